"""The step with the velocity eliminated, which halves the stencil's work. It serves soft tissue and bone."""

import math

import numpy as np
from scipy import ndimage

from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations
from patops.engines.leapfrog.stencil import one_field_kernel as kernel
from patops.engines.leapfrog.stencil.coefficients import stepped_wavenumbers
from patops.engines.leapfrog.stencil.layers import lay_out_patches, scratch_room
from patops.engines.leapfrog.stencil.layout import TILE
from patops.engines.leapfrog.stencil.scheme import StencilScheme
from patops.engines.leapfrog.wave import Box, Places, Wave
from patops.model.checks import Array


class OneFieldScheme(StencilScheme):
    """`q⁺ - 2q + q⁻ = B (∇² - V + E) q` for `q = p / √ρ`, where B is c² with its relaxations, and E the PML.

    All but E is symmetric. Its inflow acts on the second difference, and so serves only the transpose.
    """

    def __init__(self, materials: Materials, coefficients: Array, step: float, law: Relaxations, threads: int) -> None:
        domain = materials.domain
        courant = step / domain.image.spacing
        # From the rounded coefficients, so that they sum to nothing as nearly as they can.
        centre = -2 * len(domain.shape) * coefficients.astype(materials.dtype).sum(dtype=float)
        maps = [centre - _potential(materials, coefficients), (materials.sound_speed() * courant) ** 2]
        super().__init__(materials, coefficients, maps, law, threads)
        self.layers, self.layer_room = lay_out_patches(self, coefficients, materials.top_speed * courant)

    def start(self, *, transposed: bool = False, driven: bool = False) -> "OneFieldWave":
        """Return a wave at rest."""
        room = TILE**2 * self.layout.length + scratch_room(self.layers)
        return OneFieldWave(self, 1, self.layer_room, room, transposed=transposed, driven=driven)

    def places(self, columns: Array) -> Places:
        """Find these cells, with the gains between q and the pressure."""
        gains = np.sqrt(np.broadcast_to(self.materials.density(), self.layout.shape).ravel()[columns], dtype=float)
        return Places(super().places(columns).index_of, gains, gains)

    def root(self, box: Box) -> Array:
        """Return `1 / √ρ` in part of the domain."""
        return np.broadcast_to(np.asarray(self.materials.density(), self.dtype), self.layout.shape)[box] ** -0.5

    @classmethod
    def longest_step(cls, materials: Materials, coefficients: Array, _threads: int) -> float:
        """Return the leapfrog's limit, `2 / ω_max`, from a bound on the highest eigenvalue of `c² (V - ∇²)`."""
        highest = materials.domain.image.ndim * stepped_wavenumbers(coefficients, staggered=False).max() ** 2
        highest += max(np.max(_potential(materials, coefficients)), 0)
        return float(2 * materials.domain.image.spacing / materials.top_speed / math.sqrt(highest))


class OneFieldWave(Wave):
    """One run of a `OneFieldScheme`. Its `pressure` is q, and its one `velocity` q⁻; they trade places at each step."""

    scheme: OneFieldScheme

    def step(self) -> None:
        """Advance q."""
        scheme, now, before = self.scheme, self.pressure, self.velocity[0]
        launch(kernel.take_step, scheme.threads, self.transposed, scheme.tables, scheme.layers, self._work, now, before)
        self.pressure, self.velocity = before, now[None]

    def add_pressure(self, box: Box, values: Array) -> None:
        """Add to the pressure in `box`, and not to its rate of change."""
        scaled = values * self.scheme.root(box)
        for field in (self.pressure, self.velocity[0]):
            self.scheme.layout.shaped(field)[box] += scaled

    def compression(self, box: Box) -> Array:
        """Return the sum of all that B has been given, which is the pressure's adjoint."""
        return self._compression_of(self.pressure - self.velocity[0], box) * self.scheme.root(box)


def _potential(materials: Materials, coefficients: Array) -> float | Array:
    """Return `V = ∇²r / r` for `r = 1 / √ρ`, by the same stencil, so that a uniform pressure stays at rest."""
    if not materials.density_varies:
        return 0.0
    root = np.asarray(materials.density(), float) ** -0.5
    stencil = np.r_[coefficients[::-1], -2 * coefficients.sum(), coefficients]
    return sum(ndimage.correlate1d(root, stencil, axis, mode="nearest") for axis in range(root.ndim)) / root

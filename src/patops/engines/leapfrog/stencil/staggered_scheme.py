"""The step of `reference.py`, with a stencil for each derivative."""

import functools
import math

import numpy as np

from patops.engines.kernels.simd import LANES
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import LOSSLESS, Relaxations
from patops.engines.leapfrog.stencil import staggered_kernel as kernel
from patops.engines.leapfrog.stencil.layout import TILE, whole_vectors
from patops.engines.leapfrog.stencil.scheme import StencilScheme
from patops.engines.leapfrog.wave import Wave
from patops.model.checks import Array
from patops.model.medium import has_high_contrast

# Each one tightens the bound on the step, which is safe after any number.
_POWER_ITERATIONS = 8


class StaggeredScheme(StencilScheme):
    """`p += B M p`, where M is the stencil with its PML, and B the stiffness with its relaxations.

    The transpose needs no kernel of its own. M is symmetric but for a filter in time that is the identity outside
    the PML, so the source and the transducers must lie clear of it.
    """

    def __init__(self, materials: Materials, coefficients: Array, step: float, law: Relaxations, threads: int) -> None:
        domain = materials.domain
        buoyancies = [1 / materials.staggered_density(axis) for axis in range(len(domain.shape))]
        super().__init__(materials, -coefficients, [*buoyancies, materials.stiffness(step)], law, threads)
        courant = materials.top_speed * step / domain.image.spacing
        outer, length = domain.shape[:-1], self.layout.length
        edge = min(whole_vectors(domain.pml[-1].thickness + length - domain.shape[-1]), length)
        rows, places = self.tables.rows, self.layout.rows()
        # Every row has its two ends in the last axis's layers.
        rows["layers"][:, len(outer)] = 2 * edge * np.arange(len(rows))
        rows["damping"][:, len(outer)] = LANES * sum(outer)
        self.layer_room = 2 * edge * len(rows)
        for axis, n in enumerate(outer):
            damped = np.minimum(places[:, axis], n - 1 - places[:, axis]) < domain.pml[axis].thickness
            rows["layers"][:, axis] = np.where(damped, self.layer_room + length * (np.cumsum(damped) - 1), -1)
            rows["damping"][:, axis] = LANES * (sum(outer[:axis]) + places[:, axis])
            self.layer_room += length * int(damped.sum())

        def table(shift: float) -> Array:
            *across, along = (pml.damping(n, shift, courant) for pml, n in zip(domain.pml, domain.shape, strict=True))
            return np.r_[np.concatenate(across).repeat(LANES), along, np.ones(length - len(along))].astype(self.dtype)

        self.damping = kernel.Damping(table(0.0), table(0.5), edge)

    def start(self, *, transposed: bool = False, driven: bool = False) -> "StaggeredWave":
        """Return a wave at rest."""
        shape = self.layout.shape
        room = len(shape) * TILE ** (len(shape) - 1) * self.layout.length
        return StaggeredWave(self, len(shape), self.layer_room, room, transposed=transposed, driven=driven)

    @classmethod
    def longest_step(cls, materials: Materials, coefficients: Array, threads: int) -> float:
        """Return the lossless limit, from a bound on the highest frequency.

        On a chessboard of signs all the stencil's terms add up. The update is then a positive matrix, whose top
        eigenvalue is at most its largest gain on any positive vector, and power iteration tightens that bound.
        """
        crossing, shape = materials.domain.image.spacing / materials.top_speed, materials.domain.shape
        scheme = cls(materials, abs(coefficients) * (-1) ** np.arange(len(coefficients)), crossing, LOSSLESS, threads)
        for factors in scheme.damping[:2]:
            factors.fill(1)
        signs = functools.reduce(np.multiply.outer, [np.resize(np.array([1, -1], np.int8), n) for n in shape])
        vector, bound = np.ones(shape, scheme.dtype), math.inf
        for _ in range(_POWER_ITERATIONS if has_high_contrast(materials.medium) else 2):
            wave = scheme.start()
            wave.add_pressure((), signs * vector)
            wave.step()
            image = vector - signs * scheme.layout.shaped(wave.pressure)
            bound = min(bound, float((image / vector).max()))
            vector = np.maximum(image / image.max(), 1e-6)
        return 2 * crossing / math.sqrt(bound)


class StaggeredWave(Wave):
    """One run of a `StaggeredScheme`."""

    scheme: StaggeredScheme

    def step(self) -> None:
        """Advance the velocity, and then the pressure."""
        scheme = self.scheme
        launch(kernel.take_step, scheme.threads, self.driven, scheme.tables, scheme.damping, self._work, self.pressure)

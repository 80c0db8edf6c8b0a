"""The one-field stencil's update: its tables, and the fields that one run owns."""

import math

import numpy as np
from scipy import ndimage

from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations, summed_divergence_gains
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stencil import one_field_kernel as kernel
from patops.engines.stencil.laplacian import stepped_wavenumbers
from patops.engines.stencil.layers import Patches
from patops.engines.stencil.layout import CELLS_WORTH_A_THREAD, TILE, RowLayout, distinct_rows
from patops.model.checks import Array


def potential(materials: Materials, taps: Array) -> float | Array:
    """Return `V = ∇²r / r` for `r = 1 / √ρ`, by the same stencil, so that a uniform pressure stays at rest."""
    if not materials.density_varies:
        return 0.0
    root = np.asarray(materials.density(), float) ** -0.5
    stencil = np.r_[taps[::-1], -2 * taps.sum(), taps]
    return sum(ndimage.correlate1d(root, stencil, axis, mode="nearest") for axis in range(root.ndim)) / root


def longest_step(materials: Materials, taps: Array, potential: float | Array) -> float:
    """Return the leapfrog's limit, `2 / ω_max`, from a bound on the highest eigenvalue of `c² (V - ∇²)`."""
    highest = materials.domain.image.ndim * stepped_wavenumbers(taps).max() ** 2 + max(np.max(potential), 0)
    return float(2 * materials.domain.image.spacing / materials.top_speed / math.sqrt(highest))


class OneFieldScheme:
    """`q⁺ - 2q + q⁻ = B (∇² - V + E) q` for `q = p / √ρ`, where B is c² with its relaxations, and E the PML.

    All but E is symmetric. So the transpose is the same update with E transposed and the data added beside it, and
    the adjoint pressure is the sum over steps of all that B has been given, which the state implies.
    """

    def __init__(
        self, materials: Materials, taps: Array, potential: float | Array, step: float, law: Relaxations, threads: int
    ) -> None:
        domain = materials.domain
        self.dtype = dtype = materials.dtype
        self.threads = max(min(threads, math.prod(domain.shape) // CELLS_WORTH_A_THREAD), 1)
        self.layout = layout = RowLayout(domain.shape, len(taps))
        self._materials = materials
        courant = step / domain.image.spacing
        self.patches = Patches.of(domain, layout, taps, materials.top_speed * courant, dtype)
        stiffness = (materials.sound_speed() * courant) ** 2
        # From the rounded taps, so that they sum to nothing as nearly as they can.
        centre = -2 * len(domain.shape) * taps.astype(dtype).sum(dtype=float) - potential
        coefficients = [centre, stiffness * law.response(math.inf), *(stiffness * values for values in law.maps)]
        maps, self._kinds = distinct_rows(coefficients, domain.shape, dtype)
        places = layout.rows()
        rows = np.zeros(len(places), kernel.ROW)
        rows["start"] = layout.origin + places @ layout.strides[:-1]
        rows["maps"] = self._kinds[tuple(places.T)] * domain.shape[-1]
        rows["corrections"] = self.patches.corrections
        self.tables = kernel.StencilTables(
            rows,
            np.array(layout.strides, np.int64),
            taps.astype(dtype),
            maps,
            law.decays.astype(dtype),
            law.gains.astype(dtype),
            self.patches.across,
            self.patches.ends,
        )

    def start(self) -> "OneFieldWave":
        """Return a wave at rest."""
        return OneFieldWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these cells in the state, and mark their rows. A dipole's matrix must already read the pressure."""
        rows = self.tables.rows
        starts = self.layout.index(columns - columns % self.layout.shape[-1])
        rows["has_receivers"] |= np.isin(rows["start"], starts)
        gains = np.sqrt(np.broadcast_to(self._materials.density(), self.layout.shape).ravel()[columns], dtype=float)
        return TapPlaces(self.layout.index(columns), gains, gains)

    def root(self, box: Box) -> Array:
        """Return `1 / √ρ` in part of the domain."""
        return np.broadcast_to(np.asarray(self._materials.density(), self.dtype), self.layout.shape)[box] ** -0.5

    def adjoint_gains(self, box: Box) -> list[Array]:
        """Return what multiplies `q - q⁻`, and each memory, to give the adjoint of q in part of the domain."""
        tables = self.tables
        instant, *maps = (values[self._kinds[box[:-1]], box[-1]] for values in tables.maps[1:])
        weights = [gain * maps[which % len(maps)] for which, gain in enumerate(tables.gains)]
        return summed_divergence_gains(instant, weights, tables.decays)


class OneFieldWave:
    """One run of a `OneFieldScheme`. `state` is q, and trades places with q⁻ at every step."""

    def __init__(self, scheme: OneFieldScheme) -> None:
        self._scheme = scheme
        size = scheme.layout.size
        dtype = scheme.dtype
        self.state, self._before, self.inlet = aligned_zeros(3 * size, dtype).reshape(3, size)
        # Whole pages apart, so that one worker's prefetcher never takes another's lines.
        room = TILE**2 * scheme.layout.shape[-1] + scheme.patches.scratch_size + 2048
        self._work = kernel.StencilWork(
            memories=aligned_zeros(len(scheme.tables.decays) * size, dtype),
            layer_memories=aligned_zeros(scheme.patches.memory_size, dtype),
            corrections=aligned_zeros(scheme.patches.result_size, dtype),
            inlet=self.inlet,
            scratch=aligned_zeros(scheme.threads * room, dtype).reshape(-1, room),
            counters=task_counters(scheme.threads),
        )

    @property
    def pressure(self) -> Array:
        """q, which is of the pressure's size."""
        return self.state

    def advance(self) -> None:
        """Take a step."""
        self._step(transposed=False)

    def retreat(self) -> None:
        """Apply the transpose of `advance`."""
        self._step(transposed=True)

    def inject(self, box: Box, source: Array) -> None:
        """Add to the pressure in `box`, and not to its rate of change."""
        scaled = source * self._scheme.root(box)
        for field in (self.state, self._before):
            self._scheme.layout.shaped(field)[box] += scaled

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""
        self.retreat()
        scheme = self._scheme
        fields = (self.state - self._before, *self._work.memories.reshape(-1, scheme.layout.size))
        terms = zip(scheme.adjoint_gains(box), fields, strict=True)
        return sum(gain * scheme.layout.shaped(field)[box] for gain, field in terms) * scheme.root(box)

    def _step(self, *, transposed: bool) -> None:
        scheme = self._scheme
        arguments = scheme.tables, scheme.patches.layers, self._work, self.state, self._before
        launch(kernel.take_step, scheme.threads, transposed, *arguments)
        self.state, self._before = self._before, self.state

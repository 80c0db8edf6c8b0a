"""The stencil's update: its tables, and the fields that one run owns."""

import functools
import math

import numpy as np

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import LOSSLESS, Relaxations
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stencil import staggered_kernel as kernel
from patops.engines.stencil.derivative import REACH, coefficients
from patops.engines.stencil.layout import CELLS_WORTH_A_THREAD, TILE, RowLayout, distinct_rows
from patops.model.checks import Array
from patops.model.medium import has_high_contrast

# Each one tightens the bound on the step, which is safe after any number.
_POWER_ITERATIONS = 8


class StaggeredScheme:
    """`p += B M p`, where M is the stencil with its PML, and B the stiffness with its relaxations.

    The transpose needs no kernel of its own. M is symmetric but for a filter in time that is the identity outside
    the PML, where the source and the taps lie. So the adjoint pressure is the summed divergence of the same update,
    with the data added to that divergence.
    """

    def __init__(self, materials: Materials, step: float, law: Relaxations, threads: int, *, pml: bool = True) -> None:
        domain = materials.domain
        self.dtype = materials.dtype
        self.law = law
        self.layout = layout = RowLayout(domain.shape, REACH)
        self.threads = max(min(threads, math.prod(domain.shape) // CELLS_WORTH_A_THREAD), 1)
        stiffness = materials.stiffness(step)
        ndim = len(domain.shape)
        length = domain.shape[-1]
        buoyancies = [1 / materials.staggered_density(axis) for axis in range(ndim)]
        stiffnesses = [stiffness * law.response(math.inf), *(stiffness * values for values in law.maps)]
        maps, self._kinds = distinct_rows([*buoyancies, *stiffnesses], domain.shape, self.dtype)
        self._coefficients = maps[ndim:]
        courant = pml * materials.top_speed * step / domain.image.spacing
        edge = min(-(-domain.pml[-1].thickness // LANES) * LANES, length)
        rows, self.strips = self._rows([layer.thickness for layer in domain.pml], edge)
        dampings = [
            np.concatenate(
                [
                    layer.damping(n, shift, courant).repeat(LANES if axis < ndim - 1 else 1)
                    for axis, (layer, n) in enumerate(zip(domain.pml, domain.shape, strict=True))
                ]
            ).astype(self.dtype)
            for shift in (0.0, 0.5)
        ]
        self.tile_rows = TILE ** (ndim - 1)
        pitch = maps[0].size
        sizes = (ndim, length, edge, layout.size, self.tile_rows, len(law.decays), pitch * (len(law.maps) > 1), pitch)
        plan = np.array([(*sizes, (*layout.strides, 0)[:3])], kernel.PLAN)
        taps = coefficients().astype(self.dtype)
        tiny = np.sqrt([np.finfo(self.dtype).tiny])
        # The state is the pressure, the velocities and the relaxations.
        self.fields = 1 + ndim + len(law.decays)
        self.decays = law.decays.astype(self.dtype)
        self.gains = law.gains.astype(self.dtype)
        self.tables = kernel.StaggeredTables(
            plan, rows, taps, tiny, self.decays, self.gains, dampings[0], dampings[1], maps.ravel()
        )

    def start(self) -> "StaggeredWave":
        """Return a wave at rest."""
        return StaggeredWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these cells in the state. A dipole's matrix must already read the pressure."""
        return TapPlaces(self.layout.index(columns), np.ones(len(columns)), np.ones(len(columns)))

    def coefficient(self, which: int, box: Box) -> Array:
        """Return part of the instant stiffness, for zero, or else of a map of the relaxations' weights."""
        return self._coefficients[which][self._kinds[box[:-1]], box[-1]]

    def _rows(self, thicknesses: list[int], edge: int) -> tuple[Array, int]:
        """Return the kernel's table of rows, and the room that the PML's memory needs."""
        shape = self.layout.shape
        places = self.layout.rows()
        table = np.empty((len(places), kernel.COLUMNS), np.int64)
        table[:, kernel.START] = self.layout.origin + places @ self.layout.strides[:-1]
        table[:, kernel.MAPS] = self._kinds[tuple(places.T)] * shape[-1]
        room = 0
        for axis, (n, thickness) in enumerate(zip(shape, thicknesses, strict=True)):
            is_last = axis == len(shape) - 1
            along = np.zeros(len(places), int) if is_last else places[:, axis]
            damped = is_last | (along < thickness) | (along >= n - thickness)
            width = 2 * edge if is_last else shape[-1]
            table[:, kernel.DAMPING + 2 * axis] = LANES * (sum(shape[:axis]) + along)
            table[:, kernel.MEMORY + 2 * axis] = np.where(damped, room + width * (np.cumsum(damped) - 1), -1)
            room += width * int(damped.sum())
        return table, room


class StaggeredWave:
    """One run of a `StaggeredScheme`."""

    def __init__(self, scheme: StaggeredScheme) -> None:
        self._scheme = scheme
        size = scheme.layout.size
        dtype = scheme.dtype
        self.state = aligned_zeros(scheme.fields * size, dtype)
        self.inlet = aligned_zeros(size, dtype)
        self.pressure = self.state[:size]
        # Whole pages apart, so that one worker's prefetcher never takes another's lines.
        room = 3 * scheme.tile_rows * scheme.layout.shape[-1] + 2048
        scratch = aligned_zeros(scheme.threads * room, dtype).reshape(-1, room)
        self._work = kernel.StaggeredWork(
            self.state,
            aligned_zeros(scheme.strips, dtype),
            self.inlet,
            scratch,
            task_counters(scheme.threads),
        )

    def advance(self) -> None:
        """Take a step."""
        launch(kernel.take_step, self._scheme.threads, False, self._scheme.tables, self._work)

    def retreat(self) -> None:
        """Apply the transpose of `advance`."""
        launch(kernel.take_step, self._scheme.threads, True, self._scheme.tables, self._work)

    def inject(self, box: Box, source: Array) -> None:
        """Add to the pressure in `box`."""
        self._scheme.layout.shaped(self.pressure)[box] += source

    def extract(self, box: Box) -> Array:
        """Retreat, and return the divergence summed over all steps, which the pressure and the relaxations imply."""
        self.retreat()
        scheme = self._scheme
        fields = self.state.reshape(self._scheme.fields, -1)
        total = scheme.layout.shaped(self.pressure)[box]
        static = scheme.coefficient(0, box)
        for which, (decay, gain) in enumerate(zip(scheme.decays, scheme.gains, strict=True)):
            weight = gain * scheme.coefficient(1 + which % len(scheme.law.maps), box)
            total = total + weight / (1 - decay) * scheme.layout.shaped(fields[which - len(scheme.decays)])[box]
            static = static - weight
        return total / static


def longest_staggered_step(materials: Materials, threads: int) -> float:
    """Return the lossless limit, from a bound on the highest frequency.

    On a chessboard of signs all the stencil's terms add up. The update is then a positive matrix, whose top
    eigenvalue is at most its largest gain on any positive vector, and power iteration tightens that bound.
    """
    crossing = materials.domain.image.spacing / materials.top_speed
    scheme = StaggeredScheme(materials, crossing, LOSSLESS, threads, pml=False)
    signs = functools.reduce(
        np.multiply.outer, [np.resize(np.array([1, -1], np.int8), n) for n in materials.domain.shape]
    )
    vector = np.ones(materials.domain.shape, scheme.dtype)
    bound = math.inf
    for _ in range(_POWER_ITERATIONS if has_high_contrast(materials.medium) else 2):
        wave = scheme.start()
        wave.inject((), signs * vector)
        wave.advance()
        image = vector - signs * scheme.layout.shaped(wave.pressure)
        bound = min(bound, float((image / vector).max()))
        vector = np.maximum(image / image.max(), 1e-6)
    return 2 * crossing / math.sqrt(bound)

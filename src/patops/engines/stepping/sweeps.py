"""The spatial part of a step: its tables, and the fields that one run owns."""

from typing import Any

import numpy as np

from patops.engines.kernels import fftw
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.pointwise import multiply
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stepping import sweep_kernel as kernel
from patops.engines.stepping.storage import Storage
from patops.engines.stepping.whole_sweep import WholeSweep
from patops.model.checks import Array

# With fewer, a thread spends longer at the barriers than at work.
_CELLS_WORTH_A_THREAD = 2**14


class Sweeps:
    """Read-only tables for `Σ D⁻(buoyancy * Σ_steps D⁺p)` with the PML. A step of zero turns the PML off.

    The state of a run is one array: the pressure, then each axis's velocity and PML memory.
    """

    def __init__(self, materials: Materials, step: float, threads: int) -> None:
        domain = materials.domain
        dtype = materials.dtype
        self._made_from = (materials, step, threads)
        self.storage = storage = Storage(domain.shape)
        self.dtype = dtype
        self._ndim = len(domain.shape)
        self._spacing = domain.image.spacing
        self.threads = max(min(threads, storage.cells // _CELLS_WORTH_A_THREAD), 1)
        courant = materials.top_speed * step / domain.image.spacing
        self.axes = np.zeros(self._ndim, kernel.AXIS)
        self._staggered_damping = [
            pml.damping(n, 0.5, courant) for pml, n in zip(domain.pml, domain.shape, strict=True)
        ]
        self.state_size = storage.size
        origins: list[Array] = []
        tables: list[Array] = []
        for axis, (length, pml) in enumerate(zip(domain.shape, domain.pml, strict=True)):
            edge = min(-(-2 * pml.thickness // LANES) * LANES, length)
            line = fftw.ArrayLayout((length,), (1,), dtype.char.upper())
            forward, inverse = (fftw.plan(fftw.Transform(line, line, 1, sign)) for sign in (-1, 1))
            fields = {
                "length": length,
                "along": storage.strides[axis],
                "across": storage.strides[-2] if axis == self._ndim - 1 else 1,
                "edge": edge,
                "tiles": storage.cells // length // LANES,
                "origins": sum(map(len, origins)),
                "tables": sum(map(len, tables)),
                "velocity": self.state_size,
                "memory": self.state_size + storage.cells,
                "buoyancy": axis * storage.cells,
                "execute": forward.function,
                "fft": forward.handle,
                "inverse_fft": inverse.handle,
            }
            for name, value in fields.items():
                self.axes[name][axis] = value
            self.state_size += storage.cells + storage.cells // length * edge
            origins.append(storage.tile_origins(axis))
            tables.append(_line_tables(pml.damping(length, 0.0, courant), self._staggered_damping[axis]))
        self.origins = np.concatenate(origins).astype(np.int64)
        self.tables = aligned_zeros(sum(map(len, tables)), dtype)
        self.tables[:] = np.concatenate(tables)
        self.buoyancy = self._buoyancy(materials)

    def __reduce__(self) -> tuple[Any, ...]:
        # The table of axes holds addresses of this process's plans.
        return Sweeps, self._made_from

    def coefficient(self, values: float | Array) -> Array:
        """Lay out a gain as the kernel reads it: a field, or one vector if it is uniform."""
        return self.storage.field(self.dtype, values) if np.ndim(values) else np.full(LANES, values, self.dtype)

    def tap(self, columns: Array, gain: Array, *, dipole: bool) -> TapPlaces:
        """Find columns of the reception matrix in the state; `gain` scales what is written to the pressure.

        A dipole taps the velocities, whose change over a step is the gradient over the density.
        """
        storage = self.storage
        if not dipole:
            index = storage.field_index(columns)
            return TapPlaces(index, np.ones(len(index)), gain.take(index, mode="clip"))
        index = np.empty_like(columns)
        reading = np.empty(len(columns))
        writing = np.empty(len(columns))
        for axis, fields in enumerate(self.axes):
            part = columns // storage.cells == axis
            cells = columns[part] % storage.cells
            within = storage.line_index(cells, axis)
            index[part] = fields["velocity"] + within
            reading[part] = 1 / self.buoyancy.take(fields["buoyancy"] + within, mode="clip").astype(float)
            writing[part] = -1 / self._staggered_damping[axis][np.unravel_index(cells, storage.shape)[axis]]
        return TapPlaces(index, reading / self._spacing, writing / self._spacing, differenced=True)

    def _buoyancy(self, materials: Materials) -> Array:
        if not materials.density_varies:
            return self.coefficient(1.0)
        buoyancy = aligned_zeros(self._ndim * self.storage.cells, self.dtype)
        for axis, part in enumerate(np.split(buoyancy, self._ndim)):
            part[:] = self.storage.in_line_order(1 / np.asarray(materials.staggered_density(axis)), axis)
        return buoyancy


class Fields:
    """The work arrays of one run, which no other run shares."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps = sweeps
        self.state = self.inlet = aligned_zeros(sweeps.state_size, sweeps.dtype)
        self.pressure = self.state[: sweeps.storage.size]
        # Whole pages apart, so that one worker's prefetcher never takes another's lines.
        room = (kernel.PAIRS + 1) * (2 * max(sweeps.storage.shape) + kernel.GAP) + 2048
        scratch = aligned_zeros(sweeps.threads * room, sweeps.dtype).reshape(-1, room)
        self.total = sweeps.storage.field(sweeps.dtype)
        nothing = np.empty(0, sweeps.dtype)
        self.relaxing = kernel.Relaxing(nothing, nothing, nothing.reshape(0, 0), nothing.reshape(0, 0))
        self._tables = kernel.SweepTables(sweeps.axes, sweeps.origins, sweeps.tables, sweeps.buoyancy)
        self._work = kernel.SweepWork(self.state, scratch, task_counters(sweeps.threads), self.total)
        self._whole = None if sweeps.axes["execute"].all() else WholeSweep(self._tables, self.state, self.total)

    def within(self, field: Array, box: Box) -> Array:
        """View part of a scalar field, or the one value of a uniform coefficient."""
        return self.sweeps.storage.shaped(field)[box] if len(field) > LANES else field[:1]

    def inject(self, box: Box, source: Array) -> None:
        """Add to the pressure in `box`."""
        self.within(self.pressure, box)[...] += source

    def multiply(self, target: Array, left: Array, right: Array, *, add: bool = False) -> None:
        """Set `target` to a product of fields or spectra, or add the product to it. `left` may be uniform."""
        multiply(self.sweeps.threads, target, left, right, add=add)

    def sweep(self, source: Array, target: Array, gain: Array, *, transposed: bool) -> None:
        """Advance the velocities by the gradient of `source`, and add `gain` times their divergence to `target`."""
        if self._whole is not None:
            self._whole(source, target, gain, self.relaxing, transposed=transposed)
            return
        launch(
            kernel.sweep, self.sweeps.threads, transposed, self._tables, self._work, self.relaxing, source, target, gain
        )


def _line_tables(damping: Array, staggered_damping: Array) -> Array:
    k = 2 * np.pi * np.fft.fftfreq(len(damping))
    gradient = 1j * k * np.exp(0.5j * k) / len(k)
    tables = np.empty((5, len(k), 2))
    tables[kernel.GRADIENT_REAL] = gradient.real[:, None]
    tables[kernel.DIVERGENCE_REAL] = -gradient.real[:, None]
    tables[kernel.DERIVATIVE_IMAG] = gradient.imag[:, None] * (-1, 1)
    tables[kernel.DAMPING] = damping[:, None]
    tables[kernel.STAGGERED_DAMPING] = staggered_damping[:, None]
    return tables.ravel()

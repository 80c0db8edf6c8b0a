"""The derivatives of a step by FFT: their tables, and the wave that sweeps with them."""

import numpy as np

from patops.engines.kernels import fftw
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.pointwise import multiply
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import LOSSLESS, Relaxations
from patops.engines.leapfrog.spectral import sweep_kernel as kernel
from patops.engines.leapfrog.spectral.storage import Storage
from patops.engines.leapfrog.spectral.whole_sweep import WholeSweep
from patops.engines.leapfrog.wave import Places, Scheme, Wave
from patops.model.checks import Array

# The relative change in speed over which the coefficients' derivatives are taken, for a gradient.
SPEED_NUDGE = 1e-3


class Sweeps(Scheme):
    """The tables for `Σ D⁻(buoyancy * Σ_steps D⁺p)` with the PML. A step of zero turns the PML off."""

    layout: Storage
    # How many fields a step leaves on the tape of a gradient.
    tape_fields = 1

    def __init__(self, materials: Materials, step: float, threads: int, law: Relaxations = LOSSLESS) -> None:
        domain, storage = materials.domain, Storage(materials.domain.shape)
        super().__init__(materials, storage, law, threads)
        self.step = step
        courant = materials.top_speed * step / domain.image.spacing
        self.axes = np.zeros(len(domain.shape), kernel.AXIS)
        self.plans: list[list[fftw.FftPlan]] = []
        self.layer_room = 0
        self._staggered_damping: list[Array] = []
        origins: list[Array] = []
        lines: list[Array] = []
        for axis, (length, pml) in enumerate(zip(domain.shape, domain.pml, strict=True)):
            edge = min(-(-2 * pml.thickness // LANES) * LANES, length)
            across = storage.strides[-2] if axis == len(domain.shape) - 1 else 1
            sizes = length, storage.strides[axis], across, edge, storage.cells // length // LANES
            in_tables = sum(map(len, origins)), sum(map(len, lines))
            self.axes[axis] = (*sizes, *in_tables, axis * storage.size, self.layer_room, axis * storage.cells, 0, 0, 0)
            self.layer_room += storage.cells // length * edge
            line = fftw.ArrayLayout((length,), (1,), self.dtype.char.upper())
            self.plans.append([fftw.plan(fftw.Transform(line, line, 1, sign)) for sign in (-1, 1)])
            self._staggered_damping.append(pml.damping(length, 0.5, courant))
            origins.append(storage.tile_origins(axis))
            lines.append(_line_tables(pml.damping(length, 0.0, courant), self._staggered_damping[axis]))
        self.origins = np.concatenate(origins).astype(np.int64)
        self.lines = aligned_zeros(sum(map(len, lines)), self.dtype)
        self.lines[:] = np.concatenate(lines)
        self.one = self.coefficient(1.0)
        self.buoyancy = self._buoyancy() if materials.density_varies else self.one
        self.weights = np.empty((0, 0), self.dtype)

    def start(self, *, transposed: bool = False, driven: bool = False) -> "SweptWave":
        """Return a wave at rest."""
        return SweptWave(self, transposed=transposed, driven=driven)

    def coefficient(self, values: float | Array) -> Array:
        """Lay out a gain as the kernel reads it: a field, or one vector if it is uniform."""
        return self.layout.field(self.dtype, values) if np.size(values) > 1 else np.full(LANES, values, self.dtype)

    def gradient_places(self, columns: Array) -> Places:
        """Find the columns of a dipoles' matrix in the velocities, whose change over a step is -∇p / ρ."""
        storage = self.layout
        index, reading, writing = np.empty_like(columns), np.empty(len(columns)), np.empty(len(columns))
        for axis, starts in enumerate(self.axes):
            part = columns // storage.cells == axis
            cells = columns[part] % storage.cells
            within = storage.line_index(cells, axis)
            index[part] = starts["velocity"] + within
            reading[part] = -1 / self.buoyancy.take(starts["buoyancy"] + within, mode="clip").astype(float)
            writing[part] = 1 / self._staggered_damping[axis][np.unravel_index(cells, storage.shape)[axis]]
        spacing = self.materials.domain.image.spacing
        return Places(index, reading / spacing, writing / spacing, in_velocity=True)

    def _buoyancy(self) -> Array:
        buoyancy = aligned_zeros(len(self.axes) * self.layout.cells, self.dtype)
        for axis, part in enumerate(np.split(buoyancy, len(self.axes))):
            part[:] = self.layout.in_line_order(1 / np.asarray(self.materials.staggered_density(axis)), axis)
        return buoyancy


class SweptWave(Wave):
    """For a gradient, `tape` is set to fields in which the next step leaves what `correlate` needs of it."""

    scheme: Sweeps
    tape: Array | None = None

    def __init__(self, scheme: Sweeps, *, transposed: bool, driven: bool) -> None:
        room = (kernel.PAIRS + 1) * (2 * max(scheme.layout.shape) + kernel.GAP)
        super().__init__(scheme, len(scheme.axes), scheme.layer_room, room, transposed=transposed, driven=driven)
        # Addresses hold only in this process, so the scheme, which may be pickled, does not keep them.
        axes = scheme.axes.copy()
        axes[["execute", "fft", "inverse_fft"]] = [
            (fft.function, fft.handle, back.handle) for fft, back in scheme.plans
        ]
        self._tables = kernel.SweepTables(
            axes, scheme.origins, scheme.lines, scheme.buoyancy, scheme.decays, scheme.gains, scheme.weights
        )
        self._whole = None if axes["execute"].all() else WholeSweep(self._tables, self._work)

    def sweep(self, source: Array, target: Array, gain: Array) -> None:
        """Advance the velocities by the gradient of `source`, and add `gain` times what flows in to `target`."""
        if self._whole is not None:
            self._whole(source, target, gain, transposed=self.transposed)
            return
        ways = self.transposed, self.driven
        launch(kernel.sweep, self.scheme.threads, ways, self._tables, self._work, source, target, gain)

    def correlate(self, total: Array, tape: Array) -> None:
        """Add to `total` the gradient in log c of the forward step that left `tape`, of which this is the adjoint."""
        raise NotImplementedError

    def multiply(self, target: Array, left: Array, right: Array, *, add: bool = False) -> None:
        """Set `target` to a product of fields or spectra, or add the product to it. `left` may be uniform."""
        multiply(self.scheme.threads, target, left, right, add=add)


def _line_tables(damping: Array, staggered_damping: Array) -> Array:
    """Both derivatives have a minus sign, so that the kernel only adds."""
    k = 2 * np.pi * np.fft.fftfreq(len(damping))
    gradient = -1j * k * np.exp(0.5j * k) / len(k)
    tables = np.empty((5, len(k), 2))
    tables[kernel.GRADIENT_REAL] = gradient.real[:, None]
    tables[kernel.DIVERGENCE_REAL] = -gradient.real[:, None]
    tables[kernel.DERIVATIVE_IMAG] = gradient.imag[:, None] * (-1, 1)
    tables[kernel.DAMPING] = damping[:, None]
    tables[kernel.STAGGERED_DAMPING] = staggered_damping[:, None]
    return tables.ravel()

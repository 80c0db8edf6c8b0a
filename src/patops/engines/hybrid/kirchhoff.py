"""From the records on the faces to the traces of distant receivers. Lengths are in cells, and times in crossings."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from patops.engines.hybrid import kirchhoff_kernel as kernel
from patops.engines.hybrid.faces import Faces
from patops.engines.hybrid.water import water_of
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import LANES, aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.protocol import Problem
from patops.engines.uniform import green_function, wavenumbers
from patops.maps.linear import LinearMap
from patops.model.checks import Array
from patops.model.nodes import Nodes
from patops.model.time_axis import TimeAxis

# How far the band's edge rings, before a front and after it.
RINGING = 40
# The band ends softly, just beyond the grid's.
_BAND_EDGE = 1.03 * np.pi
_EDGE_WIDTH = 0.035 * np.pi
_HIGHEST = _BAND_EDGE + 2 * _EDGE_WIDTH
# A wake that outlasts the period comes round again, weaker by this many nepers.
_DAMPING = 4.5


@dataclass(frozen=True)
class Band:
    """The frequencies of a Fourier series that starts at `start`. It holds the traces until `start + period`."""

    start: float
    period: float
    damping: float

    @classmethod
    def holding(cls, nearest: float, farthest: float, record: float, end: float, *, has_wake: bool) -> "Band":
        """Return the band for a record of this length, heard over these distances until `end`."""
        start = nearest - RINGING
        period = record + farthest + RINGING - start
        if not has_wake:
            return cls(start, period, 0.0)
        period = max(period, 1.25 * (end - start))
        return cls(start, period, _DAMPING / period)

    @property
    def frequencies(self) -> Array:
        """Complex angular frequencies, in whole vectors. They lie half a step off zero, which then needs no care."""
        count = LANES * math.ceil(_HIGHEST * self.period / (2 * np.pi) / LANES)
        return 2 * np.pi * (np.arange(count) + 0.5) / self.period - 1j * self.damping

    def analysis(self, time: TimeAxis) -> Array:
        """Return the (samples, 2 * frequencies) matrix of the Fourier transform."""
        return _as_vectors(np.exp(-1j * np.outer(time.times, self.frequencies)) * time.dt)

    def synthesis(self, times: Array, *, of_slice: bool, integrated: bool) -> Array:
        """Return the (2 * frequencies, samples) matrix that sums the series, or its integral over time.

        `of_slice` turns cylindrical waves into the spherical ones of a slice one cell thick, by the ratio of the two
        Green's functions far from the source, where the distance is the time.
        """
        omega = self.frequencies
        t = np.clip(times, self.start, self.start + self.period)[:, None]
        window = special.erfc((omega - _BAND_EDGE) / _EDGE_WIDTH) / 2
        waves = 2 / self.period * window * np.exp(1j * omega * (t - self.start)) * (t == times[:, None])
        if integrated:
            waves /= 1j * omega
        if of_slice:
            path = np.maximum(t, 1)
            waves *= np.sqrt(1j * omega / (2 * np.pi * path)) * (1 - 3 / (8j * omega * path))
        return np.ascontiguousarray(_as_vectors(waves.conj()).T)


class KirchhoffIntegral(LinearMap):
    """Maps the spectra of p and ∂p/∂n on the faces to those of the channels."""

    def __init__(self, problem: Problem, faces: Faces, nodes: Nodes, band: Band, span: tuple[float, float]) -> None:
        grid = problem.grid
        omega = band.frequencies
        super().__init__((2 * len(faces.weights), 2 * len(omega)), (nodes.channels, 2 * len(omega)), problem.dtype)
        fine = kernel.ROWS_A_CELL
        first = math.floor(span[0] * fine) - 1
        radii = np.arange(first, math.ceil(span[1] * fine) + 3) / fine
        k = wavenumbers(water_of(problem.medium), grid.spacing, omega)
        shape = (len(omega) // LANES, len(radii), 2, 2, LANES)
        table = aligned_zeros(shape, problem.dtype)
        for rows, some, frequencies in zip(table, k.reshape(-1, LANES), omega.reshape(-1, LANES), strict=True):
            # Reading between two rows is a slight low-pass, which is undone here.
            both = np.stack(green_function(grid.ndim, some, radii, frequencies * band.start), axis=1)
            both /= np.sinc(some / fine / (2 * np.pi)) ** 2
            rows[:, :, 0], rows[:, :, 1] = both.real, both.imag
        places = (nodes.positions - grid.bounds[0]) / grid.spacing
        on_faces = np.column_stack([_in_3d(fine * faces.cells), _in_3d(faces.normals), faces.weights])
        receivers = np.column_stack([_in_3d(fine * places), nodes.shares])
        self._pairs = kernel.Pairs(
            np.ascontiguousarray(on_faces.T),
            np.ascontiguousarray(receivers),
            nodes.owners.astype(np.int64),
            table,
            float(first),
        )
        self._threads = problem.threads

    def _apply(self, values: Array) -> Array:
        heard = np.zeros(self.output_shape, self.dtype)
        self._integrate(values, heard, transposed=False)
        return heard

    def _apply_transpose(self, values: Array) -> Array:
        on_faces = np.zeros(self.input_shape, self.dtype)
        self._integrate(on_faces, values, transposed=True)
        return on_faces

    def _integrate(self, on_faces: Array, heard: Array, *, transposed: bool) -> None:
        threads = self._threads
        floats = aligned_zeros((threads, kernel.ROOM), self.dtype)
        work = task_counters(threads), np.zeros((threads, 16 * kernel.TILE), np.int32), floats
        shaped = on_faces.reshape(2, -1, len(self._pairs.table), 2, LANES)
        launch(kernel.integrate, threads, transposed, self._pairs, work, shaped, heard)


def _as_vectors(values: Array) -> Array:
    """Lay each complex row out as the kernel's vectors."""
    vectors = values.reshape(len(values), -1, LANES)
    return np.stack([vectors.real, vectors.imag], axis=2).reshape(len(values), -1)


def _in_3d(vectors: Array) -> Array:
    return np.pad(vectors.astype(float), ((0, 0), (0, 3 - vectors.shape[1])))

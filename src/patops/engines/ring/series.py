"""From an image to each channel's sums of waves, `Σ p0 H₀(kd)`, with no sum over pairs."""

from collections.abc import Iterator

import numpy as np

from patops.engines.kernels import fftw
from patops.engines.kernels.bump import LAG, OVERSAMPLING, WIDTH, bump_gains, bump_table
from patops.engines.kernels.dense_product import PANEL
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.protocol import Problem
from patops.engines.ring import series_kernel as kernel
from patops.engines.ring.circle import Circle
from patops.engines.ring.spectrum import MARGIN, PaddedSpectrum
from patops.engines.ring.wavenumbers import Wavenumbers, highest_order
from patops.maps.linear import Halves, LinearMap
from patops.model.checks import Array

# Circles of wavenumber this many bins apart touch no bin in common.
_APART = 1.5 * WIDTH
# The frames of a pass share the bump's weights. With more, what one circle read leaves the cache before the next.
_FRAMES_A_PASS = 2


class RingSeries(LinearMap):
    """Maps an image to (2 x wavenumbers, channels) real and imaginary parts, both filled up to whole panels."""

    def __init__(self, problem: Problem, circle: Circle, wavenumbers: Wavenumbers) -> None:
        channels, dtype, k = len(circle.angles), problem.dtype, wavenumbers.values
        super().__init__(problem.grid.shape, tuple(n + -n % PANEL for n in (2 * len(k), channels)), dtype)
        self._threads = problem.threads
        self._spectrum = PaddedSpectrum(circle.cells, dtype, problem.threads)
        orders = highest_order(k * circle.reach) + 1
        # Every smooth size from 64 on has whole vectors in each half.
        directions = np.array([fftw.smooth_size(max(2 * n, 64)) // 2 for n in orders])
        angles = np.array([fftw.smooth_size(max(OVERSAMPLING * 2 * n, kernel.LEAD)) for n in orders])
        counts = np.column_stack([directions, orders, angles, _starts(directions), _starts(orders)])
        silent = (0, -channels % LANES)
        shared = (
            *_points(k, directions, circle, self._spectrum, dtype),
            _factors(wavenumbers.series(circle.face, orders), directions, orders, angles).astype(dtype),
            np.pad(circle.angles, silent),
            np.pad(circle.gains, silent).astype(dtype),
            bump_table().astype(dtype),
        )
        self._forward, self._backward = (
            kernel.Tables(np.column_stack([counts, _plans(directions, angles, dtype, sign)]), *shared)
            for sign in (-1, 1)
        )
        self._room = max(2 * (angles.max() + 2 * kernel.LEAD), kernel.SPARE) // PANEL * PANEL + PANEL
        self._members, self._rounds = _rounds(k * min(self._spectrum.sizes) / (2 * np.pi))

    def _apply(self, values: Array) -> Array:
        return self._apply_many(values[None])[0]

    def _apply_transpose(self, values: Array) -> Array:
        return self._apply_transpose_many(values[None])[0]

    def _apply_many(self, stack: Array) -> Array:
        sums = np.zeros((len(stack), *self.output_shape), self.dtype)
        for frames, spectra in self._passes(len(stack)):
            for image, spectrum in zip(stack[frames], spectra, strict=True):
                self._spectrum.forward(image, spectrum)
            self._exchange(self._forward, spectra, sums[frames], transposed=False)
        return sums

    def _apply_transpose_many(self, stack: Array) -> Array:
        images = np.empty((len(stack), *self.input_shape), self.dtype)
        for frames, spectra in self._passes(len(stack)):
            spectra.fill(0)
            self._exchange(self._backward, spectra, stack[frames], transposed=True)
            for spectrum, image in zip(spectra, images[frames], strict=True):
                self._spectrum.backward(spectrum, image)
        return images

    def transposed_halves(self, values: Array, odd: Array) -> Halves:
        """Return the transpose of the unmarked channels' sums, and that of the marked ones'."""
        marked = np.pad(odd, (0, values.shape[1] - len(odd)))
        first, second = self._apply_transpose_many(np.stack([values * ~marked, values * marked]))
        return first, second

    def _passes(self, count: int) -> Iterator[tuple[slice, Array]]:
        """Yield the frames of each pass, with room for their spectra."""
        spectra = np.empty((min(count, _FRAMES_A_PASS), *self._spectrum.shape), self.dtype)
        for first in range(0, count, _FRAMES_A_PASS):
            yield slice(first, first + _FRAMES_A_PASS), spectra[: count - first]

    def _exchange(self, tables: kernel.Tables, spectra: Array, sums: Array, *, transposed: bool) -> None:
        shape = self._threads, kernel.FIRST_FRAME_ROW + len(sums), self._room
        scratch = aligned_zeros(shape, self.dtype)
        for groups in self._rounds:
            work = task_counters(self._threads), self._members, groups, scratch
            launch(kernel.exchange, self._threads, tables, work, spectra, sums, transposed)


def _starts(counts: Array) -> Array:
    return np.cumsum(counts) - counts


def _places(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths, laid end to end: return each item's run, and its place within it."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - _starts(counts)[runs]


def _points(k: Array, directions: Array, circle: Circle, spectrum: PaddedSpectrum, dtype: np.dtype) -> list[Array]:
    """Return the directions' `corners`, `fractions` and `phases`."""
    rings, steps = _places(directions)
    vectors = k[rings] * np.exp(1j * np.pi * steps / directions[rings])
    rows = MARGIN - LAG + spectrum.sizes[0] // 2 + vectors.real * spectrum.sizes[0] / (2 * np.pi)
    columns = MARGIN - LAG + vectors.imag * spectrum.sizes[1] / (2 * np.pi)
    # Rounded first, so that no fraction becomes a whole one.
    bins, fractions = np.divmod(np.column_stack([rows, columns]).astype(dtype), 1)
    corners = bins.astype(np.int32) @ np.array([spectrum.shape[1], 2], np.int32)
    phases = -(vectors.real * circle.middle[0] + vectors.imag * circle.middle[1])
    return [np.pad(corners, (0, kernel.RUN)), fractions, np.array([np.cos(phases), np.sin(phases)], dtype)]


def _factors(series: Array, directions: Array, orders: Array, angles: Array) -> Array:
    """Return the series with the transforms' scale and the bump undone, as (terms, 2)."""
    rings, m = _places(orders)
    cycles, places = np.unique(m / angles[rings], return_inverse=True)
    # A plane wave's order m comes with (-i)^m, and the odd ones were taken from the imaginary part.
    signs = np.array([1, -1, -1, 1])[m % 4]
    terms = series[rings, m] * signs / (2 * directions[rings] * bump_gains(cycles)[places])
    return np.column_stack([terms.real, terms.imag])


def _plans(directions: Array, angles: Array, dtype: np.dtype, sign: int) -> Array:
    def plans(half: int, count: int) -> tuple[int, ...]:
        line = fftw.ArrayLayout((count,), (1,), dtype.char.upper())
        return *fftw.guessed(fftw.of_reals(2 * half, dtype, sign)), *fftw.guessed(fftw.Transform(line, line, 1, -sign))

    return np.array(list(map(plans, directions.tolist(), angles.tolist())))


def _rounds(radii: Array) -> tuple[Array, list[Array]]:
    """Sort circles of these radii into annuli. Return their order, and the ranges of the even and the odd annuli."""
    members = np.argsort(radii, kind="stable")
    edges = np.searchsorted(radii[members], _APART * np.arange(radii.max() // _APART + 2))
    ranges = np.column_stack([edges[:-1], edges[1:]])
    # The largest go first, so that the workers finish together.
    return members, [np.ascontiguousarray(ranges[parity::2][::-1]) for parity in (0, 1)]

"""From an image to each channel's sums of waves, `Σ p0 H₀(kd)`, with no sum over pairs."""

import numpy as np

from patops.engines.kernels import fftw
from patops.engines.kernels.bump import LAG, OVERSAMPLING, WIDTH, bump_gains, bump_table
from patops.engines.kernels.dense_product import PANEL
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import launch
from patops.engines.protocol import Problem
from patops.engines.ring import series_kernel as kernel
from patops.engines.ring.circle import Circle
from patops.engines.ring.spectrum import MARGIN, PaddedSpectrum, smooth_size
from patops.engines.ring.wavenumbers import Wavenumbers, highest_order
from patops.maps.linear import Halves, LinearMap
from patops.model.checks import Array

# Circles of wavenumber this many bins apart touch no bin in common.
_APART = 1.5 * WIDTH


class RingSeries(LinearMap):
    """Maps an image to (2 x wavenumbers, channels) real and imaginary parts, both filled up to whole panels."""

    def __init__(self, problem: Problem, circle: Circle, wavenumbers: Wavenumbers) -> None:
        nodes, dtype, k = problem.direct_nodes, problem.dtype, wavenumbers.values
        super().__init__(problem.grid.shape, tuple(n + -n % PANEL for n in (2 * len(k), nodes.channels)), dtype)
        self._threads = problem.threads
        self._spectrum = PaddedSpectrum(circle.cells, dtype, problem.threads)
        orders = highest_order(k * circle.reach) + 1
        directions = np.array([smooth_size(2 * n) // 2 for n in orders])
        angles = np.array([smooth_size(max(OVERSAMPLING * 2 * n, kernel.LEAD)) for n in orders])
        counts = np.column_stack([directions, orders, angles, _starts(directions), _starts(orders)])
        shared = (
            _points(k, directions, circle, self._spectrum.sizes).astype(dtype),
            _factors(wavenumbers.series(circle.radius, orders), directions, orders, angles).astype(dtype),
            circle.angles,
            nodes.shares.astype(dtype),
            nodes.owners,
            bump_table().astype(dtype),
        )
        self._forward, self._backward = (
            kernel.Tables(np.column_stack([counts, _plans(directions, angles, dtype, sign)]), *shared)
            for sign in (-1, 1)
        )
        self._room = max(2 * (angles.max() + 2 * kernel.LEAD), kernel.SPARE) // PANEL * PANEL + PANEL
        self._members, self._rounds = _rounds(k * min(self._spectrum.sizes) / (2 * np.pi))

    def _apply(self, values: Array) -> Array:
        sums = np.zeros(self.output_shape, self.dtype)
        self._exchange(self._forward, self._spectrum.forward(values), sums, transposed=False)
        return sums

    def _apply_transpose(self, values: Array) -> Array:
        return self._apply_transpose_many(values[None])[0]

    def _apply_transpose_many(self, stack: Array) -> Array:
        images = np.empty((len(stack), *self.input_shape), self.dtype)
        spectrum = np.empty(self._spectrum.shape, self.dtype)
        for sums, image in zip(stack, images, strict=True):
            spectrum.fill(0)
            self._exchange(self._backward, spectrum, sums, transposed=True)
            self._spectrum.backward(spectrum, image)
        return images

    def transposed_halves(self, values: Array, odd: Array) -> Halves:
        """Return the transpose of the unmarked channels' sums, and that of the marked ones'."""
        marked = np.pad(odd, (0, values.shape[1] - len(odd)))
        first, second = self._apply_transpose_many(np.stack([values * ~marked, values * marked]))
        return first, second

    def _exchange(self, tables: kernel.Tables, spectrum: Array, sums: Array, *, transposed: bool) -> None:
        scratch = aligned_zeros(self._threads * 3 * self._room, self.dtype).reshape(self._threads, 3, -1)
        for groups in self._rounds:
            work = task_counters(self._threads), self._members, groups, scratch
            launch(kernel.exchange, self._threads, tables, work, spectrum, sums, transposed)


def _starts(counts: Array) -> Array:
    return np.cumsum(counts) - counts


def _places(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths, laid end to end: return each item's run, and its place within it."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - _starts(counts)[runs]


def _points(k: Array, directions: Array, circle: Circle, sizes: tuple[int, ...]) -> Array:
    rings, steps = _places(directions)
    vectors = k[rings] * np.exp(1j * np.pi * steps / directions[rings])
    rows = MARGIN - LAG + sizes[0] // 2 + vectors.real * sizes[0] / (2 * np.pi)
    columns = MARGIN - LAG + vectors.imag * sizes[1] / (2 * np.pi)
    phases = -(vectors.real * circle.middle[0] + vectors.imag * circle.middle[1])
    return np.column_stack([rows, columns, np.cos(phases), np.sin(phases)])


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

"""An image's padded Fourier transform, laid out so that the bump can read it anywhere in half the band.

No pointer is checked. The spectrum is (rows, columns) of complex numbers, as pairs of reals. Zero frequency is at the
row `MARGIN + size // 2` and the column `MARGIN`, and the margins continue it periodically. Rows are transformed first,
into the spectrum's own first rows; then columns, a `STRIP` at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import DTypeLike

from patops.engines.kernels import fftw
from patops.engines.kernels.bump import OVERSAMPLING, WIDTH, bump_gains
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import LANES, aligned_zeros, load, pointer, splat, store, transform
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

# Room for the bump, and for the few wavenumbers beyond the grid's limit.
MARGIN = 2 * WIDTH
# Complex columns: a vector of reals, twice.
STRIP = LANES


class _Tables(NamedTuple):
    """Each has an item for both axes. `lifts` undo the bump, and a plan is FFTW's function and its handle."""

    sizes: Array
    lifts: Array
    plans: Array


class PaddedSpectrum:
    """The transform, with the cell `cells // 2` as the origin, and its transpose."""

    def __init__(self, cells: tuple[int, int], dtype: DTypeLike, threads: int) -> None:
        self.sizes = rows, columns = tuple(fftw.smooth_size(max(OVERSAMPLING * n, 4 * MARGIN)) for n in cells)
        self.shape = rows + 2 * MARGIN, 2 * STRIP * math.ceil((columns // 2 + 1 + 2 * MARGIN) / STRIP)
        self._cells = cells
        self._dtype = np.dtype(dtype)
        self._threads = threads
        lifts = np.zeros((2, max(cells)), dtype)
        for lift, n, size in zip(lifts, cells, self.sizes, strict=True):
            lift[:n] = 1 / bump_gains((np.arange(n) - n // 2) / size)
        strip = fftw.ArrayLayout((rows, STRIP), (STRIP, 1), self._dtype.char.upper())

        def tables(sign: int) -> _Tables:
            transforms = fftw.Transform(strip, strip, 1, sign), fftw.of_reals(columns, dtype, sign)
            return _Tables(np.array(self.sizes), lifts, np.array([fftw.guessed(each) for each in transforms]))

        self._forward, self._backward = tables(-1), tables(1)

    def forward(self, image: Array, spectrum: Array) -> None:
        """Fill `spectrum` with that of a C-ordered image."""
        launch(_pass, self._threads, self._forward, self._scratch(), image.reshape(self._cells), spectrum, False)

    def backward(self, spectrum: Array, image: Array) -> None:
        """Fill a C-ordered image with the transpose. The spectrum is overwritten."""
        launch(_pass, self._threads, self._backward, self._scratch(), image.reshape(self._cells), spectrum, True)

    def _scratch(self) -> Array:
        room = 2 * STRIP * max(self.sizes)
        return aligned_zeros((self._threads, 2, room), self._dtype)


@helper
def _row_forward(tables: Any, scratch: Array, row: int, image: Array, spectrum: Array) -> None:
    size, cells = tables.sizes[1], image.shape[1]
    padded, waves = scratch[0], scratch[1]
    lift, lifts, values = tables.lifts[0][row], tables.lifts[1], image[row]
    middle = cells // 2
    padded[cells - middle : size - middle] = 0
    _product(padded, values[middle:], lifts[middle:], lift)
    _product(padded[size - middle :], values[:middle], lifts, lift)
    transform(tables.plans[1, 0], tables.plans[1, 1], pointer(padded, 0), pointer(waves, 0))
    line = pointer(spectrum, row * spectrum.shape[1] + 2 * MARGIN)
    for k in range(size + 2):
        line[k] = waves[k]
    spectrum[row, 2 * MARGIN + size + 2 :] = 0
    for k in range(2, 2 * MARGIN + 1, 2):
        line[-k], line[1 - k] = waves[k], -waves[k + 1]
        line[size + k], line[size + k + 1] = waves[size - k], -waves[size - k + 1]


@helper
def _row_backward(tables: Any, scratch: Array, row: int, image: Array, spectrum: Array) -> None:
    size, cells = tables.sizes[1], image.shape[1]
    padded, waves = scratch[0], scratch[1]
    line = pointer(spectrum, row * spectrum.shape[1] + 2 * MARGIN)
    for k in range(size + 2):
        waves[k] = line[k]
    for k in range(2, 2 * MARGIN + 1, 2):
        waves[k] += line[-k]
        waves[k + 1] -= line[1 - k]
        waves[size - k] += line[size + k]
        waves[size - k + 1] -= line[size + k + 1]
    # FFTW counts each wave twice, for its mirror image, but for these two.
    waves[0] *= 2
    waves[size] *= 2
    transform(tables.plans[1, 0], tables.plans[1, 1], pointer(waves, 0), pointer(padded, 0))
    lift, lifts, values = image.dtype.type(0.5) * tables.lifts[0][row], tables.lifts[1], image[row]
    middle = cells // 2
    _product(values[middle:], padded[: cells - middle], lifts[middle:], lift)
    _product(values, padded[size - middle : size], lifts, lift)


@helper
def _product(target: Array, values: Array, gains: Array, gain: Any) -> None:
    for k in range(len(values)):
        target[k] = values[k] * gains[k] * gain


@helper
def _copy_strip(target: Any, source: Any) -> None:
    store(target, 0, load(source, 0))
    store(target, LANES, load(source, LANES))


@helper
def _columns_forward(tables: Any, scratch: Array, strip: int, cells: int, spectrum: Array) -> None:
    size, pitch, width = tables.sizes[0], spectrum.shape[1], 2 * STRIP
    padded, waves, columns = pointer(scratch[0], 0), pointer(scratch[1], 0), pointer(spectrum, strip * width)
    middle = cells // 2
    scratch[0][(cells - middle) * width : (size - middle) * width] = 0
    for row in range(cells):
        _copy_strip(pointer(padded, _wrapped(row - middle, size) * width), pointer(columns, row * pitch))
    transform(tables.plans[0, 0], tables.plans[0, 1], padded, waves)
    for row in range(len(spectrum)):
        _copy_strip(pointer(columns, row * pitch), pointer(waves, _wrapped(row - MARGIN - size // 2, size) * width))


@helper
def _columns_backward(tables: Any, scratch: Array, strip: int, cells: int, spectrum: Array) -> None:
    size, pitch, width = tables.sizes[0], spectrum.shape[1], 2 * STRIP
    padded, waves, columns = pointer(scratch[0], 0), pointer(scratch[1], 0), pointer(spectrum, strip * width)
    zero = splat(waves, 0.0)
    for row in range(len(spectrum)):
        wave, given = pointer(waves, _wrapped(row - MARGIN - size // 2, size) * width), pointer(columns, row * pitch)
        for at in (0, LANES):
            store(wave, at, load(given, at) + (load(wave, at) if row >= size else zero))
    transform(tables.plans[0, 0], tables.plans[0, 1], waves, padded)
    for row in range(cells):
        _copy_strip(pointer(columns, row * pitch), pointer(padded, _wrapped(row - cells // 2, size) * width))


@helper
def _wrapped(index: int, size: int) -> int:
    return index + size if index < 0 else index


@helper
def _share(
    worker: int, workers: int, tables: Any, scratch: Array, image: Array, spectrum: Array, transposed: bool, rows: bool
) -> None:
    tasks = len(image) if rows else spectrum.shape[1] // (2 * STRIP)
    for task in range(worker * tasks // workers, (worker + 1) * tasks // workers):
        if rows and transposed:
            _row_backward(tables, scratch[worker], task, image, spectrum)
        elif rows:
            _row_forward(tables, scratch[worker], task, image, spectrum)
        elif transposed:
            _columns_backward(tables, scratch[worker], task, len(image), spectrum)
        else:
            _columns_forward(tables, scratch[worker], task, len(image), spectrum)


@parallel_kernel
def _pass(workers: int, tables: Any, scratch: Array, image: Array, spectrum: Array, transposed: bool) -> None:
    for rows in (not transposed, transposed):
        if workers == 1:
            _share(np.int64(0), workers, tables, scratch, image, spectrum, transposed, rows)
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, tables, scratch, image, spectrum, transposed, rows)

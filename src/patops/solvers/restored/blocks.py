"""The spectra of an image's blocks, which overlap by half and are tapered by a sine.

A transform this short is quickest as a product with a matrix, on a `PANEL` of blocks at once. Between the products a
panel is (cells or wavenumbers, `PANEL`), with real parts before imaginary ones. No pointer is checked.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from patops.engines.kernels.dense_product import PANEL, multiply_panel
from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, inlined_helper, serial_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer, store
from patops.engines.kernels.transposition import load_square, transposed_square
from patops.model.checks import Array


class _Layout(NamedTuple):
    """`starts` are the blocks' first cells in the padded image, and `offsets` those of a block's cells from there."""

    starts: Array
    offsets: Array
    ndim: int
    to_waves: Array
    from_waves: Array
    turn: Array
    turn_back: Array


class Blocks:
    """For images of one shape, and a `side` of whole vectors. Each wavenumber and block is one of `spectra_shape`."""

    def __init__(self, shape: tuple[int, ...], side: int, dtype: np.dtype) -> None:
        half, ndim = side // 2, len(shape)
        self._padding = [(half, half + -n % half) for n in shape]
        padded = [n + sum(padding) for n, padding in zip(shape, self._padding, strict=True)]
        counts = [n // half - 1 for n in padded]
        self.spectra_shape = (*(side,) * (ndim - 1), half + 1, *counts)
        self._inside = tuple(slice(half, half + n) for n in shape)
        starts, offsets = (
            np.ravel_multi_index(tuple(step * np.indices(sizes)), padded).ravel()
            for step, sizes in ((half, counts), (1, (side,) * ndim))
        )
        self._layout = _Layout(starts, offsets, ndim, *_matrices(side, dtype))
        self._room = 2 * math.prod(self.spectra_shape[:ndim]) * PANEL

    def powers(self, image: Array) -> Array:
        """Return the power of each wavenumber in each block."""
        powers = np.empty(self.spectra_shape, image.dtype)
        _powers(self._layout, self._scratch(image), self._padded(image).ravel(), powers.reshape(-1, self._count))
        return powers

    def filtered(self, image: Array, gains: Array) -> Array:
        """Return the image with the spectrum of each block multiplied by its gains."""
        padded = self._padded(image)
        result = np.zeros_like(padded)
        _filter(self._layout, self._scratch(image), padded.ravel(), gains.reshape(-1, self._count), result.ravel())
        return result[self._inside]

    @property
    def _count(self) -> int:
        return len(self._layout.starts)

    def _padded(self, image: Array) -> Array:
        return np.pad(np.ascontiguousarray(image), self._padding, "reflect")

    def _scratch(self, image: Array) -> Array:
        return aligned_zeros((2, self._room), image.dtype)


@functools.lru_cache(8)
def blocks_of(shape: tuple[int, ...], side: int, dtype: np.dtype) -> Blocks:
    """Return the blocks, which are made once for a study."""
    return Blocks(shape, side, dtype)


def _matrices(side: int, dtype: np.dtype) -> list[Array]:
    """Return the tapered transform of real numbers and that of complex ones, each with its inverse."""
    cells = np.arange(side)
    # The squares of overlapping sines add up to one, so gains of one give the image back.
    waves = np.exp(-2j * np.pi * np.outer(cells, cells) / side) * np.sin(np.pi * (cells + 0.5) / side)
    rising = waves[: side // 2 + 1]
    to_waves = np.vstack([rising.real, rising.imag])
    # All waves but the first and the last stand for their mirror images too.
    counts = np.tile(np.r_[1, np.full(side // 2 - 1, 2), 1], 2)
    turn = np.stack([np.vstack([waves.real, waves.imag]), np.vstack([-waves.imag, waves.real])], -1)
    turn = turn.reshape(2 * side, 2 * side)
    return [np.ascontiguousarray(each, dtype) for each in (to_waves, to_waves.T * counts / side, turn, turn.T / side)]


@helper
def _along_axis(matrix: Array, before: int, after: int, source: Any, target: Any) -> None:
    """Multiply the middle axis of (before, n, after, PANEL) values."""
    rows, columns = matrix.shape
    for i in range(before):
        for j in range(after):
            given, made = (i * columns * after + j) * PANEL, (i * rows * after + j) * PANEL
            multiply_panel(matrix, 0, rows, pointer(source, given), after * PANEL, pointer(target, made), after * PANEL)


@inlined_helper
def _rows_of(values: Any, starts: Array, first: int) -> Any:
    """Return a vector from each of eight blocks. Past the end, the last is taken again."""

    def row(k: int) -> Any:
        return load(values, starts[min(first + k, len(starts) - 1)])

    return row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)


@helper
def _spectra(layout: Any, scratch: Array, image: Array, starts: Array) -> Any:
    """Return a panel of these blocks' spectra, and the other half of the scratch."""
    here, there = pointer(scratch[0], 0), pointer(scratch[1], 0)
    for first in range(0, len(starts), LANES):
        for cell in range(0, len(layout.offsets), LANES):
            columns = transposed_square(_rows_of(pointer(image, layout.offsets[cell]), starts, first))
            for k in range(LANES):
                store(there, (cell + k) * PANEL + first, columns[k])
    side, after = layout.to_waves.shape[1], len(layout.to_waves) // 2
    _along_axis(layout.to_waves, side ** (layout.ndim - 1), 1, there, here)
    for axis in range(layout.ndim - 2, -1, -1):
        _along_axis(layout.turn, side**axis, after, here, there)
        here, there, after = there, here, after * side
    return here, there


@helper
def _add_blocks(layout: Any, here: Any, there: Any, image: Array, starts: Array) -> None:
    """Undo `_spectra`, and add the blocks to the image."""
    side = layout.to_waves.shape[1]
    for axis in range(layout.ndim - 1):
        after = len(layout.to_waves) // 2 * side ** (layout.ndim - 2 - axis)
        _along_axis(layout.turn_back, side**axis, after, here, there)
        here, there = there, here
    _along_axis(layout.from_waves, side ** (layout.ndim - 1), 1, here, there)
    for first in range(0, len(starts), LANES):
        for cell in range(0, len(layout.offsets), LANES):
            rows = transposed_square(load_square(pointer(there, cell * PANEL + first), PANEL))
            for k in range(LANES):
                if first + k < len(starts):
                    row = pointer(image, starts[first + k] + layout.offsets[cell])
                    store(row, 0, load(row, 0) + rows[k])


@serial_kernel
def _powers(layout: Any, scratch: Array, image: Array, powers: Array) -> None:
    for first in range(0, len(layout.starts), PANEL):
        starts = layout.starts[first : first + PANEL]
        spectra = _spectra(layout, scratch, image, starts)[0]
        for wave in range(len(powers)):
            real, imaginary = pointer(spectra, wave * PANEL), pointer(spectra, (len(powers) + wave) * PANEL)
            power = pointer(powers, wave * powers.shape[1] + first)
            for block in range(len(starts)):
                power[block] = real[block] ** 2 + imaginary[block] ** 2


@serial_kernel
def _filter(layout: Any, scratch: Array, image: Array, gains: Array, result: Array) -> None:
    for first in range(0, len(layout.starts), PANEL):
        starts = layout.starts[first : first + PANEL]
        spectra, spare = _spectra(layout, scratch, image, starts)
        for row in range(2 * len(gains)):
            part, gain = pointer(spectra, row * PANEL), pointer(gains, row % len(gains) * gains.shape[1] + first)
            for block in range(len(starts)):
                part[block] *= gain[block]
        _add_blocks(layout, spectra, spare, result, starts)

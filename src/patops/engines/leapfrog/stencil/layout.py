"""How fields lie in memory: rows of the last axis, with zeros around them for the stencil to read."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from patops.engines.kernels.simd import LANES, aligned_zeros
from patops.model.checks import Array

# A strip is this many neighbouring rows, and in a volume a tile is as many planes of those.
TILE = 4
# A volume is swept in even bands of at most this many rows, so that the planes which a stencil reaches stay in cache.
_BAND = 18 * TILE
# The widest vectors, which fill a cache line.
WIDEST = 16


class RowLayout:
    """Neighbouring rows, and neighbouring planes, share the zeros between them.

    A kernel takes a row's `length` in whole vectors. The cells that it adds have no stiffness, and so stay at zero.
    """

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        self.shape = shape
        self.length = whole_vectors(shape[-1])
        strides = [whole_vectors(shape[-1] + reach), 1]
        if len(shape) == 3:
            strides.insert(0, _odd_lines(strides[0] * (shape[1] + reach)))
        else:
            strides[0] = _odd_lines(strides[0])
        self.strides = tuple(strides)
        self.origin = (reach + 1) * strides[0]
        self.size = _odd_lines(2 * self.origin + shape[0] * strides[0])

    def shaped(self, field: Array) -> Array:
        """View a flat field with the grid's shape."""
        return as_strided(field[self.origin :], self.shape, [stride * field.itemsize for stride in self.strides])

    def index(self, cells: Array) -> Array:
        """Return where a field keeps these cells, given in C order."""
        return self.origin + np.dot(self.strides, np.unravel_index(cells, self.shape))

    def unpacked(self, table: Array, strips: Array, box: tuple[slice, ...]) -> Iterator[Array]:
        """Yield part of each field of (strips, vectors, fields, rows, lanes). `strips` is each one's place."""
        for which in range(table.shape[2]):
            rows = table[:, :, which].swapaxes(1, 2)[strips].reshape(*self.shape[:-1], -1)
            yield rows[..., : self.shape[-1]][box]

    def rows(self) -> Array:
        """Return each row's place along the other axes, tile by tile in the order that they are swept."""
        places = np.column_stack(np.unravel_index(np.arange(math.prod(self.shape[:-1])), self.shape[:-1]))
        tiles, across = places // TILE, self.shape[-2]
        bands = tiles[:, -1] * math.ceil(across / _BAND) * TILE // across
        return places[np.lexsort((*places.T[::-1], *tiles.T[::-1], bands))]


def whole_vectors(items: int) -> int:
    """Round up to a multiple of `LANES`."""
    return items + -items % LANES


def _odd_lines(items: int) -> int:
    """Round up to an odd number of cache lines, which spreads a stencil's taps over the cache's sets."""
    return (-(-items // WIDEST) | 1) * WIDEST


def distinct_strips(maps: Sequence[float | Array], shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, Array]:
    """Return (kinds of strip, vectors, maps, rows, lanes), and each strip's kind. Water then streams no memory."""
    in_strips = *shape[:-2], shape[-2] // TILE, TILE, shape[-1]
    strips = [np.broadcast_to(np.asarray(each, dtype), shape).reshape(in_strips) for each in maps]
    seen: dict[bytes, int] = {}
    kinds = np.empty(in_strips[:-2], np.int64)
    padded = np.zeros((len(maps), TILE, whole_vectors(shape[-1])), dtype)
    in_order = padded.reshape(len(maps), TILE, -1, LANES).transpose(2, 0, 1, 3)
    for place in np.ndindex(kinds.shape):
        padded[..., : shape[-1]] = [values[place] for values in strips]
        kinds[place] = seen.setdefault(in_order.tobytes(), len(seen))
    table = aligned_zeros((len(seen), *in_order.shape), dtype)
    for values, kind in seen.items():
        table[kind].ravel()[:] = np.frombuffer(values, dtype)
    return table, kinds

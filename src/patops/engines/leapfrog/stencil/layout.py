"""How fields lie in memory: rows of the last axis, with zeros around them for the stencil to read."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.simd import aligned_zeros
from patops.model.checks import Array

# A tile has this many rows along each axis but the last.
TILE = 4
# A volume is swept in bands of this many rows, whose planes stay in the second cache from one tile to the next.
_BAND = 4 * TILE
_CACHE_LINE = 2 * LANES


class RowLayout:
    """Neighbouring rows, and neighbouring planes, share the zeros between them."""

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        self.shape = shape
        strides = [shape[-1] + reach + -reach % LANES, 1]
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

    def rows(self) -> Array:
        """Return each row's place along the other axes, tile by tile in the order that they are swept."""
        places = np.column_stack(np.unravel_index(np.arange(math.prod(self.shape[:-1])), self.shape[:-1]))
        return places[np.lexsort((*places.T[::-1], *(places.T[::-1] // TILE), places[:, -1] // _BAND))]


def _odd_lines(items: int) -> int:
    """Round up to an odd number of cache lines, which spreads a stencil's taps over the cache's sets."""
    return (-(-items // _CACHE_LINE) | 1) * _CACHE_LINE


def distinct_rows(maps: Sequence[float | Array], shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, Array]:
    """Return (maps, kinds of row, length), and each row's kind. Water and the margins then cost no memory traffic."""
    rows = [np.broadcast_to(np.asarray(values, dtype), shape) for values in maps]
    seen: dict[bytes, int] = {}
    kinds = np.empty(shape[:-1], np.int64)
    for place in np.ndindex(kinds.shape):
        kinds[place] = seen.setdefault(b"".join([values[place].tobytes() for values in rows]), len(seen))
    distinct = np.frombuffer(b"".join(seen), dtype).reshape(len(seen), len(maps), -1)
    table = aligned_zeros(distinct.size, dtype).reshape(len(maps), len(seen), -1)
    table[...] = distinct.transpose(1, 0, 2)
    return table, kinds

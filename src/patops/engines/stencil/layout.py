"""How fields lie in memory: rows of the last axis, with zeros around them for the stencil to read."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from patops.engines.kernels.simd import LANES
from patops.engines.stencil.derivative import REACH
from patops.model.checks import Array

# A tile has this many rows along each axis but the last.
TILE = 4
_CACHE_LINE = 2 * LANES


class RowLayout:
    """Neighbouring rows, and neighbouring planes, share the zeros between them."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        strides = [shape[-1] + LANES, 1]
        if len(shape) == 3:
            strides.insert(0, _odd_lines(strides[0] * (shape[1] + REACH)))
        else:
            strides[0] = _odd_lines(strides[0])
        self.strides = tuple(strides)
        self.origin = (REACH + 1) * strides[0]
        self.size = _odd_lines(2 * self.origin + shape[0] * strides[0])

    def shaped(self, field: Array) -> Array:
        """FieldOfView a flat field with the grid's shape."""
        return as_strided(field[self.origin :], self.shape, [stride * field.itemsize for stride in self.strides])

    def index(self, cells: Array) -> Array:
        """Return where a field keeps these cells, given in C order."""
        return self.origin + np.dot(self.strides, np.unravel_index(cells, self.shape))

    def rows(self) -> Array:
        """Return each row's place along the other axes, tile by tile in the order that they are swept."""
        places = np.column_stack(np.unravel_index(np.arange(math.prod(self.shape[:-1])), self.shape[:-1]))
        return places[np.lexsort((*places.T[::-1], *(places.T[::-1] // TILE)))]


def _odd_lines(items: int) -> int:
    """Round up to an odd number of cache lines, which spreads a stencil's taps over the cache's sets."""
    return (-(-items // _CACHE_LINE) | 1) * _CACHE_LINE

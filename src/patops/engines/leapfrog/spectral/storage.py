"""How fields lie in memory."""

import math

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.simd import aligned_zeros
from patops.model.checks import Array

# Power-of-two strides would send every row to the same cache set. So would fields that lie whole pages apart.
_STAGGER = 16
_PAGE = 1024


class Storage:
    """Scalar fields lie in C order. A velocity lies in the order that its own axis is swept.

    A sweep takes tiles of `LANES` neighbouring lines, and each pair of those lines rides in the real
    and imaginary parts of one transform. So line order is (tile, pair, cell of the line, line of the pair).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.cells = math.prod(shape)
        inner = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self.strides = (inner[0] + _STAGGER, *inner[1:])
        self.size = -(-shape[0] * self.strides[0] // _PAGE) * _PAGE + 5 * _STAGGER

    def field(self, dtype: DTypeLike, values: float | Array | None = None) -> Array:
        """Return a new scalar field, flat."""
        flat = aligned_zeros(self.size, dtype)
        if values is not None:
            self.shaped(flat)[...] = values
        return flat

    def shaped(self, field: Array) -> Array:
        """View a flat scalar field with the grid's shape."""
        return field[: self.shape[0] * self.strides[0]].reshape(self.shape[0], -1)[:, :-_STAGGER].reshape(self.shape)

    def index(self, cells: Array) -> Array:
        """Return where a scalar field keeps these cells, given in C order."""
        return cells + cells // math.prod(self.shape[1:]) * _STAGGER

    def tile_origins(self, axis: int) -> Array:
        """Return where each tile of this axis starts in a scalar field."""
        starts = [
            np.arange(n) * stride
            for other, (n, stride) in enumerate(zip(self.shape, self.strides, strict=True))
            if other != axis
        ]
        return np.ravel(sum(np.meshgrid(*starts, indexing="ij", sparse=True)))[::LANES]

    def in_line_order(self, values: Array, axis: int) -> Array:
        """Rearrange a shaped array for the sweeps of this axis."""
        return np.moveaxis(values, axis, -1).reshape(-1, 2, self.shape[axis]).transpose(0, 2, 1).ravel()

    def line_index(self, cells: Array, axis: int) -> Array:
        """Return where line order keeps these cells, given in C order."""
        n = self.shape[axis]
        inner = math.prod(self.shape[axis + 1 :])
        line = cells // (n * inner) * inner + cells % inner
        return (line // 2 * n + cells // inner % n) * 2 + line % 2

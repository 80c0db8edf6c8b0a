"""Maps that act on the rows of a table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.kernels.dense_product import padded, product
from patops.maps.linear import LinearMap
from patops.model.checks import Array


class RowProduct(LinearMap):
    """Multiplies each row by one dense matrix."""

    def __init__(self, rows: int, matrix: Array, dtype: DTypeLike, threads: int) -> None:
        super().__init__((rows, len(matrix)), (rows, matrix.shape[1]), dtype)
        self._matrix = padded(matrix.astype(dtype))[None]
        self._transposed = padded(matrix.T.astype(dtype))[None]
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        return self._times(values, self._matrix, self.output_shape[1])

    def _apply_transpose(self, values: Array) -> Array:
        return self._times(values, self._transposed, self.input_shape[1])

    def _times(self, rows: Array, matrix: Array, columns: int) -> Array:
        return np.ascontiguousarray(product(np.ascontiguousarray(rows), matrix, self._threads)[0, :, :columns])


class ByRows(LinearMap):
    """Gives consecutive blocks of rows to `parts`, and puts each one's result in its own rows of the output."""

    def __init__(self, parts: Sequence[LinearMap], places: Sequence[Array]) -> None:
        self._stops = np.cumsum([part.input_shape[0] for part in parts])
        first = parts[0]
        rows = sum(len(each) for each in places)
        super().__init__((int(self._stops[-1]), first.input_shape[1]), (rows, first.output_shape[1]), first.dtype)
        self._parts = list(zip(parts, places, strict=True))

    def _apply(self, values: Array) -> Array:
        result = np.empty(self.output_shape, self.dtype)
        for (part, places), block in zip(self._parts, np.split(values, self._stops[:-1]), strict=True):
            result[places] = part._apply(block)
        return result

    def _apply_transpose(self, values: Array) -> Array:
        return np.vstack([part._apply_transpose(values[places]) for part, places in self._parts])

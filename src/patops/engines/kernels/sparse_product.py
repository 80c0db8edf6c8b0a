"""A CSR matrix times a narrow dense block, in parallel.

`result[row] = Σ entry · block[column]`, for `WIDTH` values at once. No pointer is checked: a block is C-ordered, with
`WIDTH` values for each column of the matrix, and a result with as many for each row.
"""

from typing import Any

import numpy as np
from numba import prange
from numpy.typing import DTypeLike
from scipy import sparse

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import pointer, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

WIDTH = 4 * LANES


class SparseProduct:
    """Multiplies `WIDTH` columns at once, so that each entry of the matrix is read once for all of them."""

    def __init__(self, matrix: Any, dtype: DTypeLike, threads: int) -> None:
        rows = sparse.csr_array(matrix)
        self._arrays = (rows.indptr.astype(np.int64), np.asarray(rows.indices, np.int32), np.asarray(rows.data, dtype))
        self._threads = threads

    def __call__(self, blocks: Array, results: Array) -> None:
        """Map C-ordered (blocks, columns of the matrix, WIDTH) to (blocks, rows of the matrix, WIDTH)."""
        launch(_multiply, self._threads, *self._arrays, blocks, results)


@helper
def _multiply_share(
    worker: int, workers: int, starts: Array, columns: Array, entries: Array, blocks: Array, results: Array
) -> None:
    rows = len(starts) - 1
    work = starts[rows] + rows
    column = pointer(columns, 0)
    entry = pointer(entries, 0)
    for index in range(len(blocks)):
        block = pointer(blocks, index * blocks.shape[1] * WIDTH)
        for row in range(rows):
            # Rows are shared by their entries, not their count.
            if not worker * work <= (starts[row] + row) * workers < (worker + 1) * work:
                continue
            a = b = c = d = splat(block, 0.0)
            for k in range(starts[row], starts[row + 1]):
                weight = splat(block, entry[k])
                values = pointer(block, column[k] * WIDTH)
                a = a + weight * load(values, 0)
                b = b + weight * load(values, LANES)
                c = c + weight * load(values, 2 * LANES)
                d = d + weight * load(values, 3 * LANES)
            result = pointer(results, (index * rows + row) * WIDTH)
            store(result, 0, a)
            store(result, LANES, b)
            store(result, 2 * LANES, c)
            store(result, 3 * LANES, d)


@parallel_kernel
def _multiply(workers: int, starts: Array, columns: Array, entries: Array, blocks: Array, results: Array) -> None:
    if workers == 1:
        _multiply_share(np.int64(0), workers, starts, columns, entries, blocks, results)
    else:
        for worker in prange(workers):
            _multiply_share(np.int64(worker), workers, starts, columns, entries, blocks, results)

"""Products with a matrix of waves, at half the cost of a dense one.

Over a short time, a narrow band of frequencies makes only a few different signals. So each block of the matrix has a
low rank, and is the product of two thin ones. No pointer is checked, as in `dense_product.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.dense_product import PANEL, multiply_panel
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import LANES, aligned_empty, load, pointer, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

# A block's rank exceeds the product of its band and its duration by about this much.
_EXTRA_RANK = 12
# The share of each wave's weights that may be lost. The traces then change by about a fifth of it.
_TOLERANCE = 3e-4
# A wave counts as at least this share of its band's strongest, so that no rank is spent on a silent one.
_FAINTEST = 0.1


class Factors(NamedTuple):
    """Block (i, j) is `outer[i][:, j * rank : (j + 1) * rank] @ inner[j][i * rank : (i + 1) * rank]`."""

    outer: Array
    inner: Array

    @classmethod
    def of(cls, matrix: Array, dtype: np.dtype) -> "Factors":
        """Factor a (waves, samples) matrix."""
        count = max(round(math.sqrt(min(matrix.shape) / _EXTRA_RANK)), 1)
        rows, columns = (math.ceil(n / count) for n in matrix.shape)
        whole = np.pad(matrix, [(0, count * rows - matrix.shape[0]), (0, count * columns - matrix.shape[1])])
        norms = np.linalg.norm(whole, axis=1).reshape(count, 1, rows, 1)
        scales = np.maximum(norms, _FAINTEST * norms.max(axis=2, keepdims=True)) + 1e-300
        blocks = whole.reshape(count, rows, count, columns).swapaxes(1, 2) / scales
        powers, bases = np.linalg.eigh(blocks @ blocks.swapaxes(2, 3))
        rank = max(np.sum(powers > _TOLERANCE**2, axis=2).max(), 1)
        bases = bases[..., -rank:]
        outer = (scales * bases).swapaxes(1, 2).reshape(count, rows, -1)
        inner = (bases.swapaxes(2, 3) @ blocks).swapaxes(0, 1).reshape(count, -1, columns)
        return cls(np.ascontiguousarray(outer, dtype), np.ascontiguousarray(inner, dtype))

    def transposed(self) -> "Factors":
        """Return the factors of the exact transpose."""
        return Factors(self.inner.swapaxes(1, 2).copy(), self.outer.swapaxes(1, 2).copy())

    def times(self, right: Array, rows: int, threads: int) -> Array:
        """Return the first `rows` of the product with a C-ordered (stack, n, columns), whose columns fill panels."""
        result = np.empty((len(right), rows, right.shape[2]), right.dtype)
        room = PANEL * len(self.outer) * max(*self.outer.shape[1:], self.inner.shape[2])
        scratch = aligned_empty(threads * 2 * room, right.dtype).reshape(threads, 2, room)
        launch(_multiply, threads, self, right, result, scratch)
        return result


@helper
def _copy_rows(count: int, source: Any, source_step: int, target: Any, target_step: int) -> None:
    for row in range(count):
        store(target, row * target_step, load(source, row * source_step))
        store(target, row * target_step + LANES, load(source, row * source_step + LANES))


@helper
def _multiply_share(worker: int, workers: int, factors: Any, right: Array, result: Array, scratch: Array) -> None:
    count, height, width = len(factors.outer), factors.outer.shape[1], factors.inner.shape[2]
    rank, columns, step = factors.outer.shape[2] // count, right.shape[2], np.int64(PANEL)
    panel, middle = pointer(scratch[0], 0), pointer(scratch[1], 0)
    tasks = len(right) * columns // PANEL
    for task in range(worker * tasks // workers, (worker + 1) * tasks // workers):
        item, column = divmod(task * PANEL, columns)
        _copy_rows(right.shape[1], pointer(right[item], column), columns, panel, step)
        scratch[0][right.shape[1] * PANEL : count * width * PANEL] = 0
        for j in range(count):
            for i in range(count):
                # `multiply_panel` puts a row at its own number, so the target starts that much earlier.
                given, made = pointer(panel, j * width * PANEL), pointer(middle, (i * count + j - i) * rank * PANEL)
                multiply_panel(factors.inner[j], i * rank, (i + 1) * rank, given, step, made, step)
        for i in range(count):
            given, made = pointer(middle, i * count * rank * PANEL), pointer(panel, i * height * PANEL)
            multiply_panel(factors.outer[i], np.int64(0), height, given, step, made, step)
        _copy_rows(result.shape[1], panel, step, pointer(result[item], column), columns)


@parallel_kernel
def _multiply(workers: int, factors: Any, right: Array, result: Array, scratch: Array) -> None:
    if workers == 1:
        _multiply_share(np.int64(0), workers, factors, right, result, scratch[0])
    else:
        for worker in prange(workers):
            _multiply_share(np.int64(worker), workers, factors, right, result, scratch[worker])

"""Swapping an array's last two axes, a square of vectors at a time.

No pointer is checked: source and target are C-ordered, of one type and size, and do not overlap.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load, zip_high, zip_low
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.simd import pointer, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

_VALUES_WORTH_A_KERNEL = 2**13


def transpose(source: Array, target: Array, threads: int) -> Array:
    """Fill and return a C-ordered (..., columns, rows) `target`, from (..., rows, columns)."""
    rows, columns = source.shape[-2:]
    given = source.reshape(-1, rows, columns)
    result = target.reshape(-1, columns, rows)
    if source.size < _VALUES_WORTH_A_KERNEL or target.dtype.char not in "fd":
        result[...] = given.swapaxes(1, 2)
    else:
        launch(_transpose, threads, np.require(given, target.dtype, ["C", "W"]), result)
    return target


@inlined_helper
def _zipped(rows: Any) -> Any:
    """Interleave row i with row i + 4. Three rounds of this transpose eight rows."""
    a, b, c, d, e, f, g, h = rows
    return (
        zip_low(a, e),
        zip_high(a, e),
        zip_low(b, f),
        zip_high(b, f),
        zip_low(c, g),
        zip_high(c, g),
        zip_low(d, h),
        zip_high(d, h),
    )


@inlined_helper
def transposed_square(rows: Any) -> Any:
    """Return the columns of eight vectors."""
    return _zipped(_zipped(_zipped(rows)))


@inlined_helper
def load_square(source: Any, step: int) -> Any:
    upper = load(source, 0), load(source, step), load(source, 2 * step), load(source, 3 * step)
    lower = load(source, 4 * step), load(source, 5 * step), load(source, 6 * step), load(source, 7 * step)
    return upper + lower


@helper
def _transpose_square(target: Any, target_step: int, source: Any, step: int) -> None:
    rows = transposed_square(load_square(source, step))
    for row in range(LANES):
        store(target, row * target_step, rows[row])


@helper
def _transpose_share(worker: int, workers: int, source: Array, target: Array) -> None:
    count, rows, columns = source.shape
    # Each task crosses the shorter side, so both arrays are walked in order.
    strips = (max(rows, columns) - 1) // LANES + 1
    for task in range(worker * count * strips // workers, (worker + 1) * count * strips // workers):
        first = task // strips * rows * columns
        along = task % strips * LANES
        for across in range(0, min(rows, columns), LANES):
            row, column = (along, across) if rows > columns else (across, along)
            to = pointer(target, first + column * rows + row)
            given = pointer(source, first + row * columns + column)
            if row + LANES <= rows and column + LANES <= columns:
                _transpose_square(to, rows, given, columns)
                continue
            for i in range(min(LANES, rows - row)):
                for j in range(min(LANES, columns - column)):
                    to[j * rows + i] = given[i * columns + j]


@parallel_kernel
def _transpose(workers: int, source: Array, target: Array) -> None:
    if workers == 1:
        _transpose_share(np.int64(0), workers, source, target)
    else:
        for worker in prange(workers):
            _transpose_share(np.int64(worker), workers, source, target)

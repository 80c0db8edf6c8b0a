"""Products of dense matrices, on Numba's threads. BLAS would bring a second pool, which fights the first.

Four rows meet one `PANEL` of columns in registers. No pointer is checked: the arrays are C-ordered and of one type,
and the columns fill whole panels.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import LANES, load, pointer, splat, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

PANEL = 2 * LANES
_ROWS_A_TASK = 256


def product(left: Array, right: Array, threads: int) -> Array:
    """Return `left @ right` for C-ordered (rows, n) and (stack, n, columns); `columns` is a multiple of `PANEL`."""
    result = np.empty((len(right), len(left), right.shape[2]), right.dtype)
    launch(_multiply, threads, left, right, result, np.empty((threads, PANEL * right.shape[1] + 1024), right.dtype))
    return result


def padded(values: Array) -> Array:
    """Return a C-ordered copy whose last axis is filled up with zeros to whole panels."""
    return np.ascontiguousarray(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % PANEL)]))


@helper
def _four_rows(left: Array, row: int, panel: Any, result: Any, pitch: int) -> None:
    inner = left.shape[1]
    # Past the end, the last row is done again.
    rows = row, min(row + 1, len(left) - 1), min(row + 2, len(left) - 1), min(row + 3, len(left) - 1)
    first, second = pointer(left, rows[0] * inner), pointer(left, rows[1] * inner)
    third, fourth = pointer(left, rows[2] * inner), pointer(left, rows[3] * inner)
    a = b = c = d = e = f = g = h = splat(panel, 0.0)
    for k in range(inner):
        low, high = load(panel, k * PANEL), load(panel, k * PANEL + LANES)
        a, b = a + splat(panel, first[k]) * low, b + splat(panel, first[k]) * high
        c, d = c + splat(panel, second[k]) * low, d + splat(panel, second[k]) * high
        e, f = e + splat(panel, third[k]) * low, f + splat(panel, third[k]) * high
        g, h = g + splat(panel, fourth[k]) * low, h + splat(panel, fourth[k]) * high
    for at, low, high in ((rows[0], a, b), (rows[1], c, d), (rows[2], e, f), (rows[3], g, h)):
        store(result, at * pitch, low)
        store(result, at * pitch + LANES, high)


@helper
def _multiply_share(worker: int, workers: int, left: Array, right: Array, result: Array, scratch: Array) -> None:
    stack, inner, columns = right.shape
    panels = columns // PANEL
    bands = (len(left) - 1) // _ROWS_A_TASK + 1
    panel = pointer(scratch, worker * scratch.shape[1])
    tasks = stack * bands * panels
    for task in range(worker * tasks // workers, (worker + 1) * tasks // workers):
        item = task // (bands * panels)
        band = task // panels % bands
        column = task % panels * PANEL
        source = pointer(right, item * inner * columns + column)
        for k in range(inner):
            store(panel, k * PANEL, load(source, k * columns))
            store(panel, k * PANEL + LANES, load(source, k * columns + LANES))
        for row in range(band * _ROWS_A_TASK, min((band + 1) * _ROWS_A_TASK, len(left)), 4):
            _four_rows(left, row, panel, pointer(result, item * len(left) * columns + column), columns)


@parallel_kernel
def _multiply(workers: int, left: Array, right: Array, result: Array, scratch: Array) -> None:
    if workers == 1:
        _multiply_share(np.int64(0), workers, left, right, result, scratch)
    else:
        for worker in prange(workers):
            _multiply_share(np.int64(worker), workers, left, right, result, scratch)

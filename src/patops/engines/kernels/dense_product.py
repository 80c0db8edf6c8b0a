"""Products of dense matrices, on Numba's threads. BLAS would bring a second pool, which fights the first.

Six rows meet one `PANEL` of columns in registers. No pointer is checked: the arrays are C-ordered and of one type,
and the columns fill whole panels.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.simd import LANES, aligned_empty, load, pointer, splat, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

PANEL = 2 * LANES
_ROWS_A_TASK = 264


def product(left: Array, right: Array, threads: int) -> Array:
    """Return `left @ right` for C-ordered (rows, n) and (stack, n, columns); `columns` is a multiple of `PANEL`."""
    result = np.empty((len(right), len(left), right.shape[2]), right.dtype)
    scratch = aligned_empty(threads * PANEL * right.shape[1], right.dtype).reshape(threads, -1)
    launch(_multiply, threads, left, right, result, scratch)
    return result


def padded(values: Array) -> Array:
    """Return a C-ordered copy whose last axis is filled up with zeros to whole panels."""
    return np.ascontiguousarray(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % PANEL)]))


@inlined_helper
def _add_row(sums: Any, weight: Any, low: Any, high: Any) -> Any:
    return sums[0] + weight * low, sums[1] + weight * high


@helper
def multiply_panel(left: Array, start: int, stop: int, panel: Any, step: int, result: Any, pitch: int) -> None:
    """Multiply some rows of `left` by a panel. The panel's rows are `step` apart, and the result's `pitch`."""
    inner, last = left.shape[1], stop - 1
    for row in range(start, stop, 6):
        # Past the end, the last row is done again.
        rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last), min(row + 4, last), min(row + 5, last)
        p, q, r = pointer(left, rows[0] * inner), pointer(left, rows[1] * inner), pointer(left, rows[2] * inner)
        s, t, u = pointer(left, rows[3] * inner), pointer(left, rows[4] * inner), pointer(left, rows[5] * inner)
        a = b = c = d = e = f = splat(panel, 0.0), splat(panel, 0.0)
        for k in range(inner):
            low, high = load(panel, k * step), load(panel, k * step + LANES)
            a, b = _add_row(a, splat(panel, p[k]), low, high), _add_row(b, splat(panel, q[k]), low, high)
            c, d = _add_row(c, splat(panel, r[k]), low, high), _add_row(d, splat(panel, s[k]), low, high)
            e, f = _add_row(e, splat(panel, t[k]), low, high), _add_row(f, splat(panel, u[k]), low, high)
        for at, sums in ((rows[0], a), (rows[1], b), (rows[2], c), (rows[3], d), (rows[4], e), (rows[5], f)):
            store(result, at * pitch, sums[0])
            store(result, at * pitch + LANES, sums[1])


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
        target = pointer(result, item * len(left) * columns + column)
        stop = min((band + 1) * _ROWS_A_TASK, len(left))
        multiply_panel(left, band * _ROWS_A_TASK, stop, panel, np.int64(PANEL), target, columns)


@parallel_kernel
def _multiply(workers: int, left: Array, right: Array, result: Array, scratch: Array) -> None:
    if workers == 1:
        _multiply_share(np.int64(0), workers, left, right, result, scratch)
    else:
        for worker in prange(workers):
            _multiply_share(np.int64(worker), workers, left, right, result, scratch)

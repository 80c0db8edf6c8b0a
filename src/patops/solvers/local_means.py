"""Means and sums over each cell's neighbourhood. A kernel works along the middle axis of (before, n, after) values."""

import math

import numpy as np

from patops.engines.kernels.jit import helper, inlined_helper, serial_kernel
from patops.engines.kernels.simd import converted, loader, pointer, splatter, store
from patops.engines.kernels.transposition import transpose
from patops.model.checks import Array

# Columns that go through all three passes together, and so stay in cache.
_COLUMNS = 32
_load, _splat = loader(_COLUMNS), splatter(_COLUMNS)
_DOUBLE = np.zeros(1)


def local_mean(values: Array, width: float) -> Array:
    """Three running means make a Gaussian of this standard deviation, at a cost that does not grow with it."""
    turned = np.require(values, requirements=["C", "W"])
    for n in values.shape:
        if n > 1:
            # The first axis is averaged, and then becomes the last.
            rows = turned.reshape(n, -1)
            wide = rows if rows.shape[1] >= _COLUMNS else np.pad(rows, ((0, 0), (0, _COLUMNS)))
            means = np.empty_like(wide)
            _running_means(wide, round(width), means, np.empty((2, n, _COLUMNS), rows.dtype))
            turned = transpose(means[:, : rows.shape[1]], np.empty(rows.shape[::-1], rows.dtype), 1)
    return turned.reshape(values.shape)


def mean_power(powers: Array, width: float) -> Array:
    """Return the local mean of powers with a peak of about one. It stays above zero, so that it can divide."""
    return np.maximum(local_mean(powers, width), 1e-12)


def with_neighbours(values: Array, axis: int, own_weight: int, *, wraps: bool) -> Array:
    """Return each value times its weight, plus the two beside it. An end stands for what lies beyond it, or wraps."""
    along = values.reshape(math.prod(values.shape[:axis]), -1)
    totals = np.empty_like(along)
    _add_neighbours(along, math.prod(values.shape[axis + 1 :]), values.dtype.type(own_weight), wraps, totals)
    return totals.reshape(values.shape)


@inlined_helper
def _mirrored(index: int, count: int) -> int:
    if 0 <= index < count:
        return index
    folded = index % (2 * count)
    return min(folded, 2 * count - 1 - folded)


@helper
def _running_mean(values: Array, start: int, radius: int, means: Array, place: int) -> None:
    """Average the columns from `start` on into those from `place` on. The sums are double, or they would drift."""
    count, step, given, made = len(values), values.shape[1], pointer(values, start), pointer(means, place)
    double = pointer(_DOUBLE, 0)
    sums, share = _splat(double, 0.0), _splat(double, 1 / (2 * radius + 1))
    for row in range(-radius, radius + 1):
        sums = sums + converted(double, _load(given, _mirrored(row, count) * step))
    for row in range(count):
        store(made, row * means.shape[1], converted(made, sums * share))
        entering = converted(double, _load(given, _mirrored(row + radius + 1, count) * step))
        sums = sums + (entering - converted(double, _load(given, _mirrored(row - radius, count) * step)))


@serial_kernel
def _running_means(values: Array, radius: int, means: Array, spare: Array) -> None:
    zero = np.int64(0)
    for first in range(0, values.shape[1], _COLUMNS):
        start = min(first, values.shape[1] - _COLUMNS)  # The last columns overlap those before them.
        _running_mean(values, start, radius, spare[0], zero)
        _running_mean(spare[0], zero, radius, spare[1], zero)
        _running_mean(spare[1], zero, radius, means, start)


@serial_kernel
def _add_neighbours(values: Array, step: int, weight: float, wraps: bool, totals: Array) -> None:
    # One long loop treats the rows as joined, and then their ends are done again.
    middle, before, after, total = (
        pointer(values, step),
        pointer(values, 0),
        pointer(values, 2 * step),
        pointer(totals, step),
    )
    for k in range(values.size - 2 * step):
        total[k] = weight * middle[k] + before[k] + after[k]
    last = values.shape[1] - step
    for start in range(0, values.size, values.shape[1]):
        row, total = pointer(values, start), pointer(totals, start)
        for k in range(step):
            total[k] = weight * row[k] + row[last * wraps + k] + row[min(step, last) + k]
            total[last + k] = weight * row[last + k] + row[max(last - step, 0) + k] + row[(0 if wraps else last) + k]

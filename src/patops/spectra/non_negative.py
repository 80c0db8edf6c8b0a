"""Non-negative least squares, for very many pixels and few chromophores."""

import itertools

import numpy as np
from numba import prange
from scipy.optimize import nnls

from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.threads import available, launch
from patops.model.checks import Array

# Up to here, trying every subset of the chromophores on all pixels is quicker than solving pixel by pixel.
_MOST_FOR_SUBSETS = 9
# So many pixels' sums stay in cache while every subset is tried.
_BLOCK = 256


def non_negative_amounts(matrix: Array, pixels: Array) -> Array:
    """Return the (columns, pixels) amounts. They are the best of the plain fits, on subsets, that are not negative."""
    count = matrix.shape[1]
    sizes = np.linalg.norm(matrix, axis=0)
    matrix = matrix / sizes
    if count > _MOST_FOR_SUBSETS:
        return np.column_stack([nnls(matrix, pixel, maxiter=50 * count)[0] for pixel in pixels.T]) / sizes[:, None]
    members = np.array(list(itertools.product((False, True), repeat=count))[1:])
    # Each subset's inverse of the normal equations, with zeros for the other columns.
    pairs = members[:, :, None] & members[:, None]
    inverses = np.linalg.inv(np.where(pairs, matrix.T @ matrix, np.eye(count))) * pairs
    best = np.zeros((count, pixels.shape[1]))
    room = np.empty((available(), 2 * count + 3, _BLOCK))
    launch(_best_subsets, len(room), matrix, inverses, np.ascontiguousarray(pixels, float), room, best)
    return best / sizes[:, None]


@helper
def _fit_block(first: int, matrix: Array, inverses: Array, pixels: Array, room: Array, best: Array) -> None:
    count = matrix.shape[1]
    width = min(_BLOCK, pixels.shape[1] - first)
    projections, amounts, explained, gain, least = room[:count], room[count:], room[-3], room[-2], room[-1]
    for column in range(count):
        _combine(projections[column], matrix[:, column], pixels, first, width)
    explained[:] = 0
    for subset in range(len(inverses)):
        gain[:], least[:] = 0, 0
        for column in range(count):
            _combine(amounts[column], inverses[subset, column], projections, np.int64(0), width)
            for k in range(width):
                gain[k] += amounts[column, k] * projections[column, k]
                least[k] = min(least[k], amounts[column, k])
        for k in range(width):
            if least[k] >= 0 and gain[k] >= explained[k]:
                explained[k] = gain[k]
                for column in range(count):
                    best[column, first + k] = amounts[column, k]


@helper
def _combine(total: Array, factors: Array, rows: Array, first: int, width: int) -> None:
    """Set `total` to a weighted sum of the rows, from their place `first` on."""
    total[:] = 0
    for row in range(len(factors)):
        factor, values = factors[row], rows[row, first : first + width]
        for k in range(width if factor else 0):
            total[k] += factor * values[k]


@helper
def _fit_share(
    worker: int, workers: int, matrix: Array, inverses: Array, pixels: Array, room: Array, best: Array
) -> None:
    for first in range(worker * _BLOCK, pixels.shape[1], workers * _BLOCK):
        _fit_block(first, matrix, inverses, pixels, room[worker], best)


@parallel_kernel
def _best_subsets(workers: int, matrix: Array, inverses: Array, pixels: Array, room: Array, best: Array) -> None:
    if workers == 1:
        _fit_share(np.int64(0), workers, matrix, inverses, pixels, room, best)
    else:
        for worker in prange(workers):
            _fit_share(np.int64(worker), workers, matrix, inverses, pixels, room, best)

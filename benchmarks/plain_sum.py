"""The unit of a study's times: delay-and-sum as anyone would write it in Numba, with no filter.

It takes the nearest sample and checks no bounds, in the quickest order of its loops.
"""

from collections.abc import Callable

import numba
import numpy as np

import patops as pat


@numba.njit(parallel=True, fastmath=True)
def _sum(traces: np.ndarray, places: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    image = np.zeros((len(xs), len(ys)), np.float32)
    for i in numba.prange(len(xs)):
        for receiver in range(len(traces)):
            x, y = places[receiver, 0], places[receiver, 1]
            for j in range(len(ys)):
                image[i, j] += traces[receiver, np.uint32(np.sqrt((xs[i] - x) ** 2 + (ys[j] - y) ** 2))]
    return image


def plain_sum(grid: pat.Grid, positions: np.ndarray, time: pat.TimeAxis, speed: float) -> Callable[[], np.ndarray]:
    """Return a call that sums a sinogram of these receivers into this slice."""
    axes = [axis for axis in range(grid.ndim) if grid.shape[axis] > 1]
    places, xs, ys = (
        np.ascontiguousarray(lengths / (speed * time.dt), np.float32)
        for lengths in (positions[:, axes], *(grid.axes[axis] for axis in axes))
    )
    samples = np.hypot(*places.T).max() + np.hypot(abs(xs).max(), abs(ys).max())
    traces = np.random.default_rng(0).standard_normal((len(places), int(samples) + 2), np.float32)
    return lambda: _sum(traces, places, xs, ys)

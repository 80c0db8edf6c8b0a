"""The unit of a study's times: delay-and-sum as anyone would write it in Numba, with no filter."""

from collections.abc import Callable

import numba
import numpy as np

import patops as pat


@numba.njit(parallel=True, fastmath=True)
def _sum(traces, places, xs, ys, first):
    image = np.zeros((len(xs), len(ys)), np.float32)
    for i in numba.prange(len(xs)):
        for trace, (x, y) in zip(traces, places):  # noqa: B905
            for j in range(len(ys)):
                sample = int(np.sqrt((xs[i] - x) ** 2 + (ys[j] - y) ** 2) - first)
                if 0 <= sample < len(trace):
                    image[i, j] += trace[sample]
    return image


def plain_sum(grid: pat.Grid, positions: np.ndarray, time: pat.TimeAxis, speed: float) -> Callable[[], np.ndarray]:
    """Return a call that sums a sinogram of these receivers into this slice."""
    axes = [axis for axis in range(grid.ndim) if grid.shape[axis] > 1]
    places, xs, ys = (
        np.ascontiguousarray(lengths / (speed * time.dt), np.float32)
        for lengths in (positions[:, axes], *(grid.axes[axis] for axis in axes))
    )
    traces = np.random.default_rng(0).standard_normal((len(places), time.samples), np.float32)
    return lambda: _sum(traces, places, xs, ys, np.float32(time.start / time.dt))

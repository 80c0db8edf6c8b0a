"""The unit of a study's times: delay-and-sum in ten lines of parallel Numba, with no filter and no interpolation."""

import functools
from collections.abc import Callable

import numba
import numpy as np

import patops as pat


@functools.cache
def _compiled(index: type) -> Callable[..., np.ndarray]:
    @numba.njit(parallel=True, fastmath=True)
    def summed(traces: np.ndarray, places: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        image = np.zeros((len(xs), len(ys)), np.float32)
        for i in numba.prange(len(xs)):
            for receiver in range(len(traces)):
                x, y = places[receiver, 0], places[receiver, 1]
                for j in range(len(ys)):
                    image[i, j] += traces[receiver, index(np.sqrt((xs[i] - x) ** 2 + (ys[j] - y) ** 2))]
        return image

    return summed


def plain_sum(A: pat.PhotoacousticOperator, *, tuned: bool = False) -> Callable[[], np.ndarray]:
    """Return a call that sums a sinogram of the operator's receivers into its slice.

    A `tuned` sum has an unsigned index, which spares Numba its check for a negative one.
    """
    axes = [axis for axis in range(A.grid.ndim) if A.grid.shape[axis] > 1]
    places, xs, ys = (
        np.ascontiguousarray(lengths / (A.medium.sound_speed * A.time.dt), np.float32)
        for lengths in (A.receivers.positions[:, axes], *(A.grid.axes[axis] for axis in axes))
    )
    samples = np.hypot(*places.T).max() + np.hypot(abs(xs).max(), abs(ys).max())
    traces = np.random.default_rng(0).standard_normal((len(places), int(samples) + 2), np.float32)
    return functools.partial(_compiled(np.uint32 if tuned else np.int64), traces, places, xs, ys)

"""Multiplying the spectra of rows by gains. FFTW does that about twice as fast as `scipy.fft`.

No pointer is checked. Complex numbers are pairs of reals.
"""

from typing import Any

import numpy as np
from numba import prange
from scipy import fft

from patops.engines.kernels import fftw
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import aligned_empty, pointer, transform
from patops.engines.kernels.threads import launch
from patops.model.checks import Array

# Each row of the scratch starts on a cache line.
_LINE = 16


def filtered(rows: Array, gains: Array, samples: int, threads: int, *, transposed: bool = False) -> Array:
    """Return the first `samples` of a circular convolution. `gains` has half a spectrum a row, or one for all."""
    length, dtype = 2 * (gains.shape[1] - 1), gains.real.dtype
    rows = np.require(rows, dtype, ["C", "W"])
    if not fftw.is_reachable():
        return fft.irfft(fft.rfft(rows, length) * (gains.conj() if transposed else gains))[:, :samples].copy()
    plans = np.array([fftw.guessed(fftw.of_reals(length, dtype, sign)) for sign in (-1, 1)])
    scratch = aligned_empty(threads * 2 * (length // _LINE + 1) * _LINE, dtype).reshape(threads, 2, -1)
    result = np.empty((len(rows), samples), dtype)
    launch(_filter, threads, plans, scratch, rows, gains.view(dtype), transposed, result)
    return result


@helper
def _filter_share(
    worker: int, workers: int, plans: Any, scratch: Array, rows: Array, gains: Array, transposed: bool, result: Array
) -> None:
    real, length = rows.dtype.type, gains.shape[1] - 2
    padded, waves = pointer(scratch[0], 0), pointer(scratch[1], 0)
    scale, sign = real(1 / length), real(-1 if transposed else 1)
    for row in range(worker * len(rows) // workers, (worker + 1) * len(rows) // workers):
        given, gain, made = pointer(rows[row], 0), pointer(gains[row % len(gains)], 0), pointer(result[row], 0)
        for k in range(rows.shape[1]):
            padded[k] = scale * given[k]
        scratch[0][rows.shape[1] :] = 0
        transform(plans[0, 0], plans[0, 1], padded, waves)
        for k in range(length // 2 + 1):
            a, b, c, d = waves[2 * k], waves[2 * k + 1], gain[2 * k], sign * gain[2 * k + 1]
            waves[2 * k], waves[2 * k + 1] = a * c - b * d, a * d + b * c
        transform(plans[1, 0], plans[1, 1], waves, padded)
        for k in range(result.shape[1]):
            made[k] = padded[k]


@parallel_kernel
def _filter(
    workers: int, plans: Any, scratch: Array, rows: Array, gains: Array, transposed: bool, result: Array
) -> None:
    if workers == 1:
        _filter_share(np.int64(0), workers, plans, scratch[0], rows, gains, transposed, result)
    else:
        for worker in prange(workers):
            _filter_share(np.int64(worker), workers, plans, scratch[worker], rows, gains, transposed, result)

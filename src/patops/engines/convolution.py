"""Filtering of traces by an impulse response. FFTW does that about twice as fast as `scipy.fft`.

The kernel checks no pointer. Its complex numbers are pairs of reals.
"""

from typing import Any

import numpy as np
from numba import prange
from numpy.typing import DTypeLike
from scipy import fft

from patops.engines.kernels import fftw
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import aligned_empty, pointer, transform
from patops.engines.kernels.threads import launch
from patops.maps.linear import LinearMap
from patops.model.checks import Array

# Each row of the scratch starts on a cache line.
_LINE = 16


class Convolution(LinearMap):
    """Convolves each trace with a kernel, one for all or one a channel.

    Output sample `i` is sample `i + offset` of the full convolution.
    """

    def __init__(
        self, shape: tuple[int, ...], kernel: Array, offset: int, samples: int, dtype: DTypeLike, threads: int
    ) -> None:
        super().__init__(shape, (shape[0], samples), dtype)
        full = shape[1] + kernel.shape[-1] - 1
        # Long enough that nothing wraps around into the samples that are kept.
        self._length = length = fftw.smooth_size(max(full - offset, offset + samples, shape[1], kernel.shape[-1]))
        advanced = np.exp(2j * np.pi * offset * fft.rfftfreq(length))
        self._gains = np.atleast_2d(fft.rfft(kernel, length) * advanced).astype(self.dtype.char.upper(), order="C")
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        return self._filtered(values, self.output_shape[1], transposed=False)

    def _apply_transpose(self, values: Array) -> Array:
        return self._filtered(values, self.input_shape[1], transposed=True)

    def _filtered(self, traces: Array, samples: int, *, transposed: bool) -> Array:
        """Return the first `samples` of the circular convolution."""
        gains, dtype, length = self._gains, self.dtype, self._length
        rows = np.require(traces, dtype, ["C", "W"])
        if not fftw.is_reachable():
            return fft.irfft(fft.rfft(rows, length) * (gains.conj() if transposed else gains))[:, :samples].copy()
        plans = np.array([fftw.guessed(fftw.of_reals(length, dtype, sign)) for sign in (-1, 1)])
        scratch = aligned_empty(self._threads * 2 * (length // _LINE + 1) * _LINE, dtype).reshape(self._threads, 2, -1)
        result = np.empty((len(rows), samples), dtype)
        launch(_filter, self._threads, plans, scratch, rows, gains.view(dtype), transposed, result)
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

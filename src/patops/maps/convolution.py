"""Filtering of traces by an impulse response."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from patops.maps.linear import LinearMap, by_rows
from patops.model.checks import Array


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
        self._length = fft.next_fast_len(max(full - offset, offset + samples, shape[1], kernel.shape[-1]), real=True)
        self._gains = fft.rfft(kernel, self._length).astype("F" if self.dtype.itemsize == 4 else "D")
        self._offset = offset
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        def block(traces: Array, rows: slice) -> Array:
            spectrum = fft.rfft(traces, self._length) * self._gains_of(rows)
            return fft.irfft(spectrum, self._length)[:, self._offset : self._offset + self.output_shape[1]]

        return by_rows(block, values, self.output_shape[1], self._threads)

    def _apply_transpose(self, values: Array) -> Array:
        def block(traces: Array, rows: slice) -> Array:
            spectrum = fft.rfft(np.pad(traces, ((0, 0), (self._offset, 0))), self._length)
            return fft.irfft(spectrum * self._gains_of(rows).conj(), self._length)[:, : self.input_shape[1]]

        return by_rows(block, values, self.input_shape[1], self._threads)

    def _gains_of(self, rows: slice) -> Array:
        return self._gains if self._gains.ndim == 1 else self._gains[rows]

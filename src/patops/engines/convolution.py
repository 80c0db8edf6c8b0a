"""Filtering of traces by an impulse response."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from patops.engines.kernels import fftw
from patops.engines.kernels.filtering import filtered
from patops.maps.linear import LinearMap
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
        length = fftw.smooth_size(max(full - offset, offset + samples, shape[1], kernel.shape[-1]))
        advanced = np.exp(2j * np.pi * offset * fft.rfftfreq(length))
        self._gains = np.atleast_2d(fft.rfft(kernel, length) * advanced).astype(self.dtype.char.upper(), order="C")
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        return filtered(values, self._gains, self.output_shape[1], self._threads)

    def _apply_transpose(self, values: Array) -> Array:
        return filtered(values, self._gains, self.input_shape[1], self._threads, transposed=True)

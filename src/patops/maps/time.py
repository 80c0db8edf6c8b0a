"""From the values recorded at each time step to the samples asked for."""

import math

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, sparse

from patops.maps.cosine_sum import CosineSum
from patops.maps.delta import RADIUS, interpolation_matrix
from patops.maps.linear import LinearMap, by_rows
from patops.model.checks import Array
from patops.model.time_axis import TimeAxis


class ExactTime(LinearMap):
    """Removes the leapfrog's time error: `y(t) = 2 Σ J₂ₙ(2t/Δt) yⁿ`.

    A mode that the leapfrog turns by θ a step has the true frequency `2 sin(θ/2) / Δt`. So the sum
    is a cosine transform of the record, followed by a sum of cosines at the true frequencies.

    `integrated` gives the integral from time zero. A scheme with the k-space factor is not `warped`.
    """

    def __init__(
        self,
        channels: int,
        step: float,
        time: TimeAxis,
        dtype: DTypeLike,
        threads: int,
        *,
        integrated: bool = False,
        warped: bool = True,
    ) -> None:
        # Beyond these steps the Bessel weights vanish.
        z = 2 * max(time.end, 0.0) / step
        steps = math.ceil(z / 2 + 4 * z ** (1 / 3) + 4)
        super().__init__((channels, steps), (channels, time.samples), dtype)
        self._modes = fft.next_fast_len(steps, real=True)
        angles = np.pi * (np.arange(self._modes) + 0.5) / self._modes
        frequencies = (2 * np.sin(angles / 2) if warped else angles) / step
        gains = -1j / frequencies if integrated else np.ones(self._modes)
        self._sum = CosineSum(frequencies, gains / self._modes, time, dtype)
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        def block(records: Array, _: slice) -> Array:
            # SciPy's third cosine transform counts the first value once and the others twice.
            return self._sum.apply(fft.dct(records, 3, self._modes) + records[:, :1])

        return by_rows(block, values, self.output_shape[1], self._threads)

    def _apply_transpose(self, values: Array) -> Array:
        def block(traces: Array, _: slice) -> Array:
            return fft.dct(self._sum.apply_transpose(traces), 2)[:, : self.input_shape[1]]

        return by_rows(block, values, self.input_shape[1], self._threads)


class InterpolatedTime(LinearMap):
    """Reads the k-space scheme's record at the samples' times; exactly so where they fall on steps."""

    def __init__(self, channels: int, step: float, time: TimeAxis, dtype: DTypeLike, threads: int) -> None:
        self._matrix = step_reader(time.times, step).astype(dtype)
        super().__init__((channels, self._matrix.shape[1]), (channels, time.samples), dtype)
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        return by_rows(lambda rows, _: rows @ self._matrix.T, values, self.output_shape[1], self._threads)

    def _apply_transpose(self, values: Array) -> Array:
        return by_rows(lambda rows, _: rows @ self._matrix, values, self.input_shape[1], self._threads)


def step_reader(times: Array, step: float) -> sparse.csr_array:
    """Return the matrix that interpolates from the k-space scheme's steps to `times`."""
    places = np.maximum(times, 0) / step
    matrix = interpolation_matrix(places, math.ceil(places.max()) + RADIUS + 1)
    # The source enters over two steps, so step zero holds half of it.
    matrix.data[matrix.indices == 0] *= 2
    return matrix

"""What raw traces need, as a linear map that the model's traces can go through too."""

import numpy as np
from numpy.typing import DTypeLike

from patops.maps.convolution import Convolution
from patops.maps.linear import LinearMap
from patops.model.checks import Array
from patops.model.response import zero_phase_kernel
from patops.model.time_axis import TimeAxis

_FILTER_ORDER = 4


class Conditioning(LinearMap):
    """Silences dead channels, removes each trace's mean, fades its ends, then filters it.

    The filter passes `band`. Above `level_from`, in Hz, its gain also falls as 1/√f.
    """

    def __init__(
        self,
        time: TimeAxis,
        alive: Array,
        *,
        remove_offset: bool,
        fade: int,
        band: tuple[float, float] | None,
        level_from: float | None,
        dtype: DTypeLike,
        threads: int,
    ) -> None:
        shape = (len(alive), time.samples)
        super().__init__(shape, shape, dtype)
        self._remove_offset = remove_offset
        from_end = np.minimum(np.arange(time.samples), np.arange(time.samples)[::-1]) + 1
        self._gains = (alive[:, None] * np.sin(np.pi / 2 * np.minimum(from_end / (fade + 1), 1)) ** 2).astype(dtype)
        self._filter = None
        if band or level_from:
            frequencies = np.fft.rfftfreq(2 * time.samples - 1, time.dt)
            gains = (1 + (frequencies / (level_from or np.inf)) ** 2) ** -0.25
            kernel = zero_phase_kernel(gains * _pass_band(frequencies, *band) if band else gains)
            self._filter = Convolution(shape, kernel, time.samples - 1, time.samples, dtype, threads)

    def _apply(self, values: Array) -> Array:
        traces = self._centred(values) * self._gains
        return traces if self._filter is None else self._filter._apply(traces)

    def _apply_transpose(self, values: Array) -> Array:
        traces = values if self._filter is None else self._filter._apply_transpose(values)
        return self._centred(traces * self._gains)

    def _centred(self, traces: Array) -> Array:
        return traces - traces.mean(axis=1, keepdims=True) if self._remove_offset else traces


def _pass_band(frequencies: Array, low: float, high: float) -> Array:
    """The gain of a Butterworth band-pass run forwards and backwards: a half at each edge."""
    powers = (frequencies / high) ** (2 * _FILTER_ORDER)
    return (powers / (powers + (low / high) ** (2 * _FILTER_ORDER)) if low else 1) / (1 + powers)

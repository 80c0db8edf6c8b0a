"""What raw traces need, as a linear map that the model's traces can go through too."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.convolution import Convolution
from patops.maps.linear import LinearMap
from patops.model.checks import Array
from patops.model.response import centred_kernel
from patops.model.time_axis import TimeAxis

# 48 dB an octave, forwards and backwards: steep, yet it rings for little more than a period.
_FILTER_ORDER = 4


class Conditioning(LinearMap):
    """Silences dead channels, removes each trace's mean, fades its start and its end, then filters it.

    Before the fade, `shared` of the live channels' mean is removed at each sample. `fade` counts samples.
    The filter passes `band`, times `gains` of the frequency in Hz, which may be complex.
    """

    def __init__(
        self,
        time: TimeAxis,
        alive: Array,
        *,
        remove_offset: bool = False,
        shared: Array | None = None,
        fade: tuple[int, int] = (0, 0),
        band: tuple[float, float] | None = None,
        gains: Callable[[Array], Array] | None = None,
        dtype: DTypeLike,
        threads: int,
    ) -> None:
        shape = (len(alive), time.samples)
        super().__init__(shape, shape, dtype)
        self._remove_offset = remove_offset
        self._alive = alive[:, None].astype(dtype)
        self._shared = None if shared is None else (shared / alive.sum()).astype(dtype)
        rising = np.arange(time.samples) + 1
        ramp = np.minimum(np.minimum(rising / (fade[0] + 1), rising[::-1] / (fade[1] + 1)), 1)
        self._gains = (alive[:, None] * np.sin(np.pi / 2 * ramp) ** 2).astype(dtype)
        self._filter = None
        frequencies = np.fft.rfftfreq(2 * time.samples - 1, time.dt)
        passed = (pass_band(frequencies, *band) if band else 1) * (gains(frequencies) if gains else 1)
        if np.any(passed != 1):
            kernel = centred_kernel(np.asarray(passed))
            self._filter = Convolution(shape, kernel, time.samples - 1, time.samples, dtype, threads)

    def _apply(self, values: Array) -> Array:
        traces = self._unshared(self._centred(values)) * self._gains
        return traces if self._filter is None else self._filter._apply(traces)

    def _apply_transpose(self, values: Array) -> Array:
        traces = values if self._filter is None else self._filter._apply_transpose(values)
        return self._centred(self._unshared(traces * self._gains))

    def _unshared(self, traces: Array) -> Array:
        """This is symmetric, and so its own transpose."""
        if self._shared is None:
            return traces
        return traces - self._alive * (self._shared * np.sum(self._alive * traces, axis=0))

    def _centred(self, traces: Array) -> Array:
        return traces - traces.mean(axis=1, keepdims=True) if self._remove_offset else traces


def pass_band(frequencies: Array, low: float, high: float) -> Array:
    """The gain of a Butterworth band-pass run forwards and backwards: a half at each edge."""
    powers = (frequencies / high) ** (2 * _FILTER_ORDER)
    return (powers / (powers + (low / high) ** (2 * _FILTER_ORDER)) if low else 1) / (1 + powers)

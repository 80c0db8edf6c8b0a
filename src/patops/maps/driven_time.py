"""Signals to steps and steps to samples, with no error from the step (Koene and others, 2018).

The leapfrog answers θ radians a step as the medium answers the frequency `ω = 2 sin(θ/2) / Δt`. So the steps are
driven by a signal whose spectrum at θ is the true one at ω, and the record is read at the same pairs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, special

from patops.maps.cosine_sum import CosineSum
from patops.maps.linear import LinearMap, by_rows
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium, carrying_speed
from patops.model.time_axis import TimeAxis

# The share of the band that is kept whole, to 1e-4. By the band's top as little is left.
FLAT_SHARE = 0.75
_EDGE_WIDTH = (1 - FLAT_SHARE) / 2 / 2.7
# The radians of the band's top for which its edge rings, before a pulse and after it.
_RINGING = 90


@dataclass(frozen=True)
class SignalBand:
    """The low-pass that the signals go through, and then the traces. `top` is in radians a second."""

    top: float

    @classmethod
    def carried(cls, grid: Grid, medium: Medium, time: TimeAxis) -> "SignalBand":
        """Return the band that both the samples and the grid can carry."""
        return cls(np.pi / max(time.dt, grid.spacing / carrying_speed(medium)))

    @property
    def ringing(self) -> float:
        """In seconds."""
        return _RINGING / self.top

    def gains(self, frequencies: Array) -> Array:
        """Return the gains of one pass, at real or complex angular frequencies."""
        return special.erfc((frequencies / self.top - (1 + FLAT_SHARE) / 2) / _EDGE_WIDTH) / 2


class WarpedTime(LinearMap):
    """From steps to samples: `y(t) = Re Σ gain(θ) X(θ) exp(iωt)`, where X is the steps' spectrum.

    `kind` says what the steps hold. For "pressure" and "dipole" this reads a record, and for "velocity" it integrates
    one. For "inflow" it is the transpose of driving. The steps begin before `time`, by the band's ringing.
    """

    def __init__(
        self, channels: int, step: float, time: TimeAxis, band: SignalBand, kind: str, dtype: DTypeLike, threads: int
    ) -> None:
        time = replace(time, start=band.ringing)
        steps = math.ceil((time.end + band.ringing) / step)
        super().__init__((channels, steps), (channels, time.samples), dtype)
        self._length = fft.next_fast_len(2 * steps, real=True)
        angles = 2 * np.pi * np.arange(self._length // 2) / self._length
        angles = angles[2 * np.sin(angles / 2) / step < 1.05 * band.top]
        frequencies, half_step = 2 * np.sin(angles / 2) / step, np.exp(0.5j * angles)
        # An inflow lies half a step before its pressure, and a sum of gradients half a step after.
        if kind == "inflow":
            gains = half_step * time.dt / step
        else:
            gains = half_step.real * (step / half_step if kind == "velocity" else 1)
        # Every mode but the first stands for its mirror image too.
        gains = gains * band.gains(frequencies) * np.where(angles, 2, 1) / self._length
        self._sum = CosineSum(np.tile(frequencies, 2), np.r_[gains, 1j * gains], time, dtype)
        self._modes = len(angles)
        self._integrates = kind == "velocity"
        self._threads = threads

    def _apply(self, values: Array) -> Array:
        def block(records: Array, _: slice) -> Array:
            spectrum = fft.rfft(records.cumsum(axis=1) if self._integrates else records, self._length)[:, : self._modes]
            return self._sum.apply(np.hstack([spectrum.real, spectrum.imag]))

        return by_rows(block, values, self.output_shape[1], self._threads)

    def _apply_transpose(self, values: Array) -> Array:
        def block(traces: Array, _: slice) -> Array:
            real, imag = np.hsplit(self._sum.apply_transpose(traces), 2)
            records = fft.ifft(real + 1j * imag, self._length, norm="forward")[:, : self.input_shape[1]].real
            return records[:, ::-1].cumsum(axis=1)[:, ::-1] if self._integrates else records

        return by_rows(block, values, self.input_shape[1], self._threads)

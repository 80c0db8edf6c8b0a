"""Traces together with where and when they were recorded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from patops.maps.resampling import resampled
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.response import gains_of
from patops.model.time_axis import TimeAxis, excerpt, samples_before

# Too few to have a spectrum.
_FEWEST_SAMPLES = 16
# With fewer receivers, any model explains the traces, and a median says too little. More only cost time.
FEWEST_RECEIVERS = 8
_MOST_RECEIVERS = 256


def tukey(samples: int, share: float) -> Array:
    """Return a taper that rises and falls over this share of its length, in all."""
    from_start = np.linspace(0, 1, samples)
    return np.sin(np.pi / 2 * np.minimum(np.minimum(from_start, 1 - from_start) / (share / 2), 1)) ** 2


@dataclass(frozen=True, eq=False)
class Sinogram:
    """One row a working receiver, finite and with no offset. `positions` have as many coordinates as the grid."""

    traces: Array
    positions: Array
    time: TimeAxis

    @classmethod
    def cleaned(cls, traces: Array, positions: Array, time: TimeAxis) -> "Sinogram":
        """Remove each trace's offset and any NaN, and scale the peak to one."""
        finite = np.where(np.isfinite(traces), traces, np.nan)
        finite[np.isnan(finite).all(axis=1)] = 0
        centred = np.nan_to_num(finite - np.nanmedian(finite[:, :: 1 + time.samples // 500], axis=1, keepdims=True))
        return cls((centred / (abs(centred).max() or 1)).astype(np.float32), positions, time)

    def aligned(self, kernel: Array) -> "Sinogram":
        """Undo the delay and the phase of an impulse response, and leave its magnitude."""
        length = fft.next_fast_len(self.time.samples + kernel.shape[-1], real=True)
        turned = fft.rfft(self.traces, length) * np.exp(-1j * np.angle(gains_of(kernel, length)))
        return replace(self, traces=fft.irfft(turned, length)[:, : self.time.samples].astype(np.float32))

    def analytic(self, gains: Callable[[Array], Array]) -> Array:
        """Return the complex traces that hold only the positive frequencies, each times `gains` of it in Hz."""
        samples = self.time.samples
        length = fft.next_fast_len(samples * 5 // 4 + 32)
        taper = tukey(samples, 0.02).astype(np.float32)
        passed = gains(fft.rfftfreq(length, self.time.dt)).astype(np.complex64)
        return fft.ifft(fft.rfft(self.traces * taper, length) * passed, length)[:, :samples]

    def between(self, first: int, stop: int) -> "Sinogram":
        """Keep these samples."""
        return replace(self, traces=self.traces[:, first:stop], time=excerpt(self.time, first, stop))

    def thinned(self, most: int = _MOST_RECEIVERS) -> "Sinogram":
        """Keep at most this many receivers, spread over the array with no period of their own."""
        count = len(self.traces)
        kept = np.sort(np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1)[:most])
        return self if count <= most else replace(self, traces=self.traces[kept], positions=self.positions[kept])

    def below(self, frequency: float) -> "Sinogram":
        """Keep only as many samples as this frequency needs."""
        dt = 0.38 / frequency
        if dt < 1.2 * self.time.dt:
            return self
        time = TimeAxis(int((self.time.end - self.time.start) / dt) + 1, dt, self.time.start)
        return replace(self, traces=resampled(self.traces, self.time, time.times, frequency), time=time)


def recorded_samples(sinograms: Sequence[Array]) -> tuple[int, int]:
    """Return the first sample and the stop between which any trace changes. What lies outside is a buffer's padding."""
    steps = [np.nan_to_num(np.diff(np.nan_to_num(traces, posinf=0, neginf=0))).any(axis=0) for traces in sinograms]
    changes = np.flatnonzero(np.any(steps, axis=0))
    samples = sinograms[0].shape[1]
    if len(changes) < _FEWEST_SAMPLES:
        return 0, samples
    # The step into the padding is a change too, though its far side is no sample.
    return int(changes[0] + (changes[0] > 0)), int(changes[-1] + 1 + (changes[-1] == samples - 2))


def heard_from(sinogram: Sinogram, volume: Grid, speed: float) -> Sinogram:
    """Keep the times at which sound from the image arrives, and a little more."""
    nearest, farthest = distance_range(volume, sinogram.positions)
    margin = 0.1 * (farthest.max() - nearest.min())
    return heard_between(sinogram, (nearest.min() - margin) / speed, (farthest.max() + 2 * margin) / speed)


def heard_between(sinogram: Sinogram, start: float, end: float) -> Sinogram:
    """Keep these times, unless that leaves next to nothing."""
    first, stop = samples_before(sinogram.time, start), samples_before(sinogram.time, end)
    return sinogram.between(first, stop) if stop - first >= _FEWEST_SAMPLES else sinogram

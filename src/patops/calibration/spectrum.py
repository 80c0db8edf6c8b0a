"""Which frequencies hold sound, and which only noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from patops.calibration.sinogram import Sinogram, tukey
from patops.model.checks import Array

# Stretches of the record, short enough that some fall between arrivals.
_SEGMENTS = 24
# Summing over receivers lifts sound out of noise, so a frequency counts well below a single trace's noise.
_FAINTEST_AGAINST_NOISE = 0.6
# Sound with this share of the power, which is 25 dB down, changes an image by about 5 %.
NEGLIGIBLE_POWER = 3e-3
# Wide enough to bridge the nulls in a solid's spectrum.
_SMOOTHING_OCTAVES = 0.25
_STEPS_AN_OCTAVE = 12
# Over a factor of 3 in frequency a point gains 9 times; this leaves room for the estimate's scatter.
_STEEPER_THAN_A_POINT = 30


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The mean power of the sound and of the noise, smoothed, at frequencies that rise by equal ratios."""

    frequencies: Array
    sound: Array
    noise: Array

    @property
    def audible(self) -> Array:
        """Mark the frequencies whose sound stands above the noise."""
        return self._octave_powers > NEGLIGIBLE_POWER * self._octave_powers.max()

    @property
    def peak(self) -> float:
        """The frequency whose octave holds the most sound."""
        return float(self.frequencies[self._octave_powers.argmax()])

    @property
    def top(self) -> float:
        """The highest audible frequency. If there is none: scanners sample at about four times their highest."""
        return float(self.frequencies[self.audible][-1] if self.audible.any() else self.frequencies[-1] / 2)

    @property
    def bottom(self) -> float:
        """The lowest frequency whose octave holds a fiftieth of the sound of the strongest."""
        return float(self.frequencies[np.argmax(self._octave_powers >= 0.02 * self._octave_powers.max())])

    @property
    def is_band_pass(self) -> bool:
        """Whether low frequencies are missing. A point's power rises as f², and any other absorber's more slowly."""
        low, peak = np.interp([self.peak / 3, self.peak], self.frequencies, self.sound)
        return bool(low < peak / _STEEPER_THAN_A_POINT)

    @property
    def _octave_powers(self) -> Array:
        return self.sound * self.frequencies * (self.sound > _FAINTEST_AGAINST_NOISE * self.noise)


def spectrum_of(window: Sinogram, record: Sinogram) -> Spectrum:
    """Measure the sound in `window`. The noise is what remains in the quietest stretches of the whole `record`."""
    time = window.time
    traces = window.thinned().traces
    octaves = np.log2(max(time.samples / 4, 2))
    frequencies = 0.5 / time.dt * 2 ** -np.arange(0, octaves, 1 / _STEPS_AN_OCTAVE)[::-1]
    total = _smoothed(_powers(traces, tukey(time.samples, 0.1)).mean(axis=0), time.samples, frequencies * time.dt)
    whole = record.thinned().traces
    length = min(max(whole.shape[1] // _SEGMENTS, 16), whole.shape[1])
    segments = whole[:, : whole.shape[1] // length * length].reshape(-1, length)
    # The power of noise is exponentially distributed, so its lower quartile gives its mean.
    quartile = np.percentile(_powers(segments, np.hanning(length + 2)[1:-1]), 25, axis=0) / np.log(4 / 3)
    quartile[:2] = quartile[min(2, len(quartile) - 1)]
    quartile[-1] = quartile[-2]  # At half the sampling rate a spectrum is real, and its quartile far lower.
    noise = _smoothed(quartile, length, frequencies * time.dt)
    return Spectrum(frequencies, np.maximum(total - noise, 0), noise)


def _powers(traces: Array, taper: Array) -> Array:
    centred = traces - traces.mean(axis=1, keepdims=True)
    return abs(fft.rfft(centred * taper)) ** 2 / np.sum(taper**2)


def _smoothed(powers: Array, samples: int, cycles: Array) -> Array:
    """Return the mean power around each of `cycles` a sample."""
    integral = np.r_[0, np.cumsum(powers)]
    edges = np.arange(len(powers) + 1) - 0.5
    low, high = (cycles * samples * 2 ** (side / _STEPS_AN_OCTAVE) for side in (-0.5, 0.5))
    high = np.minimum(high, edges[-1])
    means = (np.interp(high, edges, integral) - np.interp(low, edges, integral)) / (high - low)
    logs = np.log(np.maximum(means, 1e-12 * powers.max() + 1e-300))
    return np.exp(ndimage.gaussian_filter1d(logs, _SMOOTHING_OCTAVES * _STEPS_AN_OCTAVE, mode="nearest"))

"""The electrical response of a receiver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patops.model import checks
from patops.model.checks import Array

# Values at frequencies in Hz.
Gains = Callable[[Array], Array]


@dataclass(frozen=True)
class GaussianResponse:
    """A zero-phase response with a Gaussian pass band, and a gain of one at its centre.

    Args:
        center_frequency: In Hz.
        bandwidth: The full width at half the amplitude (-6 dB), as a fraction of the centre frequency.

    Raises:
        ValueError: If either is not positive, or the bandwidth is over 3, as one in per cent would be.
    """

    center_frequency: float
    bandwidth: float

    def __post_init__(self) -> None:
        checks.settle(self, center_frequency=checks.positive("center_frequency", self.center_frequency))
        checks.settle(self, bandwidth=checks.positive("bandwidth", self.bandwidth))
        if self.bandwidth > 3:
            raise ValueError(f"bandwidth is a fraction of the centre frequency, such as 0.8, not {self.bandwidth}")

    def sampled(self, dt: float) -> Array:
        """Return the impulse response at this sampling interval, with zero delay at its middle.

        Args:
            dt: Seconds between samples.

        Returns:
            An odd number of samples, which sum to the gain at zero frequency.

        Raises:
            ValueError: If the centre lies at or above half the sampling rate.
        """
        if self.center_frequency * dt >= 0.5:
            raise ValueError(f"center_frequency must be below half the sampling rate, {0.5 / dt:g} Hz")
        sigma = self.center_frequency * self.bandwidth / np.sqrt(8 * np.log(2))
        if sigma * dt < 1e-6:
            raise ValueError(
                f"center_frequency is {self.center_frequency:g} Hz, far below the sampling rate; give it in Hz"
            )
        half = int(np.ceil(4 / (sigma * dt))) + 32
        frequencies = np.fft.rfftfreq(2 * half + 1, dt)
        return centred_kernel(np.exp(-0.5 * ((frequencies - self.center_frequency) / sigma) ** 2))


@dataclass(frozen=True, eq=False)
class Magnitude:
    """Gains with a peak of one, at rising frequencies in Hz. Beyond those they stay level."""

    frequencies: Array
    gains: Array

    @classmethod
    def of(cls, kernel: Array, dt: float) -> "Magnitude":
        """Return that of an impulse response, or the mean of several."""
        length = max(kernel.shape[-1], 1024)
        gains = abs(gains_of(kernel, length)).mean(axis=0)
        return cls(np.fft.rfftfreq(length, dt), gains / gains.max())

    def __call__(self, frequencies: Array) -> Array:
        """Return the gain at any frequencies."""
        return np.interp(frequencies, self.frequencies, self.gains)

    @property
    def corner(self) -> float:
        """The frequency at which the gain reaches a half; zero if it never falls so far."""
        return float(self.frequencies[np.argmax(self.gains >= 0.5)]) if self.gains[0] < 0.5 else 0.0


def centred_kernel(gains: Array) -> Array:
    """Return the odd-length, centred impulse response that has these gains at its FFT frequencies."""
    return np.fft.fftshift(np.fft.irfft(gains, 2 * gains.shape[-1] - 1), axes=-1)


def gains_of(kernel: Array, length: int) -> Array:
    """Return a centred kernel's complex gains at the frequencies of a real FFT of this length, one row a channel."""
    padded = np.pad(np.atleast_2d(kernel), ((0, 0), (0, length - kernel.shape[-1])))
    return np.fft.rfft(np.roll(padded, -(kernel.shape[-1] // 2), axis=1))

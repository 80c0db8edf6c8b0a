"""The magnitude of the receivers' response, for those who ask for an estimate. No default divides it out."""

from dataclasses import dataclass

import numpy as np

from patops.calibration.downsampled import DownsampledProblem
from patops.calibration.spectrum import Spectrum
from patops.model.checks import Array
from patops.model.response import gains_of

# How fast an object's spectrum falls: points, vessels, and solids with sharp edges.
_OBJECT_SLOPES = (0.0, 0.75, 1.5)
# A steeper cut must explain this share more of the sound to be chosen. Tried on simulated discs and vessels.
_WORTH_A_STEEPER_CUT = 0.01


@dataclass(frozen=True, eq=False)
class Magnitude:
    """Gains with a peak of one. An estimate stays there: the fall above cannot be told from a smooth object."""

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


def estimate_magnitude(problem: DownsampledProblem, spectrum: Spectrum, phase: float) -> Magnitude:
    """Return the mildest high-pass under which a non-negative image explains the traces about as well as under any."""
    candidates = [_magnitude(spectrum, problem, slope) for slope in _OBJECT_SLOPES]
    misfits = np.array([problem.misfit(phase, candidate) for candidate in candidates])
    is_as_good = misfits - misfits.min() <= _WORTH_A_STEEPER_CUT * (1 - misfits.min())
    return candidates[int(is_as_good.argmax())]


def _magnitude(spectrum: Spectrum, problem: DownsampledProblem, slope: float) -> Magnitude:
    """Return the gains that would give this spectrum to objects whose own falls as a power of the frequency."""
    # The far field is the object's spectrum times f, or √f in 2D. A solid's own falls by √f more in a volume.
    is_volume = problem.grid.ndim == 3 and min(problem.grid.shape) > 1
    tilt = slope * (4 / 3 if is_volume else 1) - (0.5 if problem.cylindrical else 1)
    gains = np.sqrt(spectrum.sound) * spectrum.frequencies**tilt
    band = (spectrum.frequencies <= spectrum.top) & spectrum.audible
    peak = int(np.argmax(gains * band))
    rising = np.minimum.accumulate(gains[peak::-1])[::-1] / (gains[peak] or 1)
    return Magnitude(spectrum.frequencies[: peak + 1], np.r_[rising[:-1], 1.0])

"""The magnitude of the receivers' response, as the traces show it."""

import numpy as np

from patops.calibration.downsampled import DownsampledProblem
from patops.calibration.spectrum import Spectrum
from patops.model.response import Magnitude

# How fast an object's spectrum falls: points, vessels, and solids with sharp edges.
_OBJECT_SLOPES = (0.0, 0.75, 1.5)
# A steeper cut must explain this share more of the sound to be chosen. Tried on simulated discs and vessels.
_WORTH_A_STEEPER_CUT = 0.01
# A probe's band is widened by at most the reciprocal of this, since the spectrum is partly the sample's own.
_LEAST_PROBE_GAIN = 0.35


def probe_magnitude(spectrum: Spectrum) -> Magnitude:
    """Return gains that, divided out, raise the skirts of a band-pass spectrum, and so shorten its ringing."""
    amplitudes = np.sqrt(spectrum.sound)
    relative = np.minimum(amplitudes / (amplitudes * spectrum.audible).max(), 1)
    return Magnitude(spectrum.frequencies, _LEAST_PROBE_GAIN + (1 - _LEAST_PROBE_GAIN) * relative)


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

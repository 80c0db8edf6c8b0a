"""Sharpness from one side, where only small sources tell the sound speed.

A layer or a long vessel is as sharp at any speed, and a bend in one even comes to a point at a wrong speed.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from patops.calibration.backprojector import Backprojector
from patops.model.checks import Array
from patops.solvers.sharpness import Focus

# Ten of the shortest wavelengths, and surroundings 20 dB down. All of these were tried on measured hairs, and on 130
# simulations of points and vessels.
_SURROUNDINGS_CELLS = 21
_FAINTEST = 0.01
# The best speed's score must be this many times the median. Points give over 4, and most vessels under 3.
_CLEAR_LEAD = 3.5
# The share of the aperture that hears the peaks in phase. Only a point reaches the first; a bend may reach the second.
_POINT_LIKE = 0.7
_PLAUSIBLE = 0.4
# In m/s, about the best speed.
_OTHER_TRIALS = np.arange(-96, 97, 12)


def peakedness(image: Array) -> float:
    """Return the envelope's kurtosis, `Σ |I|⁴ / (Σ |I|²)²`, times how far its peaks rise above their surroundings.

    A long vessel rules the first. Against its own surroundings it counts for little, and points count for much.
    """
    power = abs(image).astype(float) ** 2
    return float(np.sum(power**2) / (np.sum(power) ** 2 or 1) * np.sum(_peaks(power)) ** 0.5)


def is_confirmed(focus: Focus, summing: Callable[[float], tuple[Backprojector, Array]]) -> bool:
    """Say whether the focus rests on a true point, or else on more than one peak.

    `summing` gives the backprojector and its profiles at a speed.
    """
    evenly = np.interp(np.linspace(focus.speeds[0], focus.speeds[-1]), focus.speeds, focus.sharpness)
    if _CLEAR_LEAD * np.median(evenly) > 1:
        return False
    backprojector, profiles = summing(focus.sound_speed)
    power = abs(backprojector.image(profiles)).astype(float) ** 2
    in_phase = backprojector.incoherent_power(profiles) * backprojector.incoherent_power(np.ones_like(profiles))
    peaks = _peaks(power)
    coherence = np.average(power / (in_phase + 1e-30), weights=peaks)
    if not _PLAUSIBLE < coherence < _POINT_LIKE:
        return bool(coherence >= _POINT_LIKE)
    elsewhere = ~ndimage.maximum_filter(peaks == peaks.max(), 3 * _SURROUNDINGS_CELLS // 2)
    images = (Backprojector.image(*summing(speed)) for speed in focus.sound_speed + _OTHER_TRIALS)
    scores = [np.sum(_peaks(abs(image).astype(float) ** 2)[elsewhere]) for image in images]
    return bool(_OTHER_TRIALS[np.argmax(scores)] == 0)


def _peaks(power: Array) -> Array:
    """Return the fourth power of each cell's contrast with its surroundings."""
    around = ndimage.uniform_filter(power, [_SURROUNDINGS_CELLS if n > 1 else 1 for n in power.shape], mode="nearest")
    return (power / (around + _FAINTEST * around.max() + 1e-300)) ** 4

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
# The best speed's score over the median. Under the first there is no focus; no vessel reaches the second.
_LEADS = (3.5, 20.0)
# The share of the aperture that hears the peaks in phase. Only a point reaches the first; a bend may reach the second.
_POINT_LIKE = 0.7
_PLAUSIBLE = 0.4
# In m/s. A peak bears the speed out if it is blurred by this much more, and by this much less.
_BLURRING_SPEED = 30.0


def peakedness(image: Array) -> float:
    """Return the envelope's kurtosis, `Σ |I|⁴ / (Σ |I|²)²`, times how far its peaks rise above their surroundings.

    A long vessel rules the first. Against its own surroundings it counts for little, and points count for much.
    """
    power = abs(image).astype(float) ** 2
    return float(np.sum(power**2) / (np.sum(power) ** 2 or 1) * np.sum(_peaks(power)) ** 0.5)


def is_confirmed(focus: Focus, summing: Callable[[float], tuple[Backprojector, Array]]) -> bool:
    """Say whether the focus rests on a true point, or else on several peaks that each bear it out.

    `summing` gives the backprojector and its profiles at a speed.
    """
    evenly = np.interp(np.linspace(focus.speeds[0], focus.speeds[-1]), focus.speeds, focus.sharpness)
    lead = 1 / (np.median(evenly) + 1e-30)
    if not _LEADS[0] < lead < _LEADS[1]:
        return bool(lead >= _LEADS[1])
    backprojector, profiles = summing(focus.sound_speed)
    power = abs(backprojector.image(profiles)).astype(float) ** 2
    in_phase = backprojector.incoherent_power(profiles) * backprojector.incoherent_power(np.ones_like(profiles))
    peaks = _peaks(power)
    coherence = power / (in_phase + 1e-30)
    if np.average(coherence, weights=peaks) >= _POINT_LIKE:
        return True
    is_witness = (peaks == ndimage.maximum_filter(peaks, 3 * _SURROUNDINGS_CELLS // 2)) & (coherence > _PLAUSIBLE)
    for speed in (focus.sound_speed - _BLURRING_SPEED, focus.sound_speed + _BLURRING_SPEED):
        other = _peaks(abs(Backprojector.image(*summing(speed))).astype(float) ** 2)
        is_witness &= _surroundings(peaks) > _surroundings(other)
    # A vessel's two edges, or its two ends, may agree by chance.
    return bool(is_witness.sum() > 2)


def _peaks(power: Array) -> Array:
    """Return the fourth power of each cell's contrast with its surroundings."""
    around = _surroundings(power)
    return (power / (around + _FAINTEST * around.max() + 1e-300)) ** 4


def _surroundings(values: Array) -> Array:
    return ndimage.uniform_filter(values, [_SURROUNDINGS_CELLS if n > 1 else 1 for n in values.shape], mode="nearest")

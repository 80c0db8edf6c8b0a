"""Which frames of a study hold sound."""

from collections.abc import Callable

import numpy as np

from patops.model.checks import Array

# Limits on cost: how many frames and wavelengths are read, and how many frames the choices then rest on.
_FRAMES_AT_FIRST = 16
_MOST_FRAMES = 512
_MOST_WAVELENGTHS = 4
_MOST_SAMPLES = 4
# Against the loudest, in power.
# That is 7 dB, more than a laser's energy varies from pulse to pulse.
_LOUD_ENOUGH = 0.2


def frames_with_sound(read: Callable[[int, int], Array], frames: int, wavelengths: int) -> list[tuple[int, int]]:
    """Return a few (frame, wavelength) places with sound, from the first such to the last that was looked at."""
    for most in (_FRAMES_AT_FIRST, _MOST_FRAMES):
        places = [(f, w) for f in _spread(frames, most) for w in _spread(wavelengths, _MOST_WAVELENGTHS)]
        loudness = np.array([loudness_of(read(*place)) for place in places]) if len(places) > 1 else np.ones(1)
        if loudness.any() or frames <= most:
            break
    loud = [place for place, power in zip(places, loudness, strict=True) if power >= _LOUD_ENOUGH * loudness.max()]
    one_a_frame = sorted(dict(reversed(loud)).items())
    return [one_a_frame[index] for index in _spread(len(one_a_frame), _MOST_SAMPLES)]


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def loudness_of(traces: Array) -> float:
    """Return the power that comes and goes, as sound does; noise is steady, and gives zero."""
    finite = np.nan_to_num(traces[:: 1 + len(traces) // 64], posinf=0, neginf=0)
    power = np.mean((finite - np.median(finite, axis=1, keepdims=True)) ** 2, axis=0)
    stretches = np.array([part.mean() for part in np.array_split(power, min(16, len(power)))])
    return float(np.maximum(stretches - 2 * stretches.min(), 0).mean())

"""Which sinograms of a study show all that it holds."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from patops.model.checks import Array

# Limits on cost: the samples that are read, which is some 600 sinograms of a mouse, and the sinograms returned.
_MOST_SAMPLES = 3e8
_MOST_SINOGRAMS = 8
# In power, against the loudest. That is 7 dB, more than a laser's energy varies from pulse to pulse.
_LOUD_ENOUGH = 0.2
# A sketch keeps the power of about this many receivers, in this many stretches of time.
_SKETCH = (64, 64)
# Power is new where it is this many times what was seen, and counts from this share of its sinogram's.
_FAR_MORE = 3.0
_NEW_SHARE = 0.002


def frames_with_sound(read: Callable[[int, int], Array], shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return (frame, wavelength) places: the first and the last loud frame, and any that show something else."""
    frames, wavelengths = shape[:2]
    if frames * wavelengths == 1:
        return [(0, 0)]
    count = int(np.clip(_MOST_SAMPLES / np.prod(shape[1:]), min(frames, 2), frames))
    places = [
        (f, w) for f in np.linspace(0, frames - 1, count).round().astype(int).tolist() for w in range(wavelengths)
    ]
    sketches = np.array([_sketch(read(*place)) for place in places])
    loudness = np.array([_loudness(sketch) for sketch in sketches])
    loud = np.flatnonzero(loudness >= _LOUD_ENOUGH * loudness.max())
    chosen = [loud[0]]
    if places[loud[-1]][0] != places[loud[0]][0]:
        chosen.append(loud[-1])
    shares = sketches / np.maximum(sketches.sum(axis=(1, 2), keepdims=True), 1e-300)
    noise = np.median(shares, axis=2, keepdims=True)
    while len(chosen) < _MOST_SINOGRAMS:
        seen = ndimage.maximum_filter1d(shares[chosen].max(axis=0), 3)
        news = np.maximum(shares - _FAR_MORE * np.maximum(seen, noise), 0).sum(axis=(1, 2)) * (loudness > 0)
        if news.max() < _NEW_SHARE:
            break
        chosen.append(news.argmax())
    return [places[index] for index in chosen]


def has_sound(traces: Array) -> bool:
    """Say whether any power comes and goes, as sound does. Noise is steady."""
    return _loudness(_sketch(traces)) > 0


def _sketch(traces: Array) -> Array:
    finite = np.nan_to_num(traces[:: 1 + len(traces) // _SKETCH[0]], posinf=0, neginf=0)
    power = (finite - np.median(finite, axis=1, keepdims=True)) ** 2
    stretches = np.array_split(power, np.clip(power.shape[1] // 16, 1, _SKETCH[1]), axis=1)
    return np.column_stack([part.mean(axis=1) for part in stretches])


def _loudness(sketch: Array) -> float:
    power = np.array([part.mean() for part in np.array_split(sketch, min(16, sketch.shape[1]), axis=1)])
    return float(np.maximum(power - 2 * power.min(), 0).mean())

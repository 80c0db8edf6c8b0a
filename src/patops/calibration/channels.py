"""Which receivers do not work."""

import numpy as np
from scipy import ndimage

from patops.calibration.sinogram import FEWEST_RECEIVERS
from patops.model.checks import Array

# An eighth of a ring of 256, which faces the same sources.
_NEIGHBOURS = 33
# For Gaussian noise the median size is 0.67 of the rms, so this is noise 11 dB above all the others' sound.
_FAR_LOUDER = 2.5


def flat_channels(traces: Array) -> list[int]:
    """Return the channels that never change or hold only NaN; none if all are so."""
    flat = (traces == traces[:, :1]).all(axis=1) | np.isnan(traces).all(axis=1)
    return [] if flat.all() else np.flatnonzero(flat).tolist()


def noisy_channels(traces: Array) -> list[int]:
    """Return the channels that at their quietest are far louder than the others are with all their sound."""
    if len(traces) < FEWEST_RECEIVERS:
        return []
    finite = np.nan_to_num(traces[:, :: 1 + traces.shape[1] // 2000], posinf=0, neginf=0)
    sizes = abs(finite - np.median(finite, axis=1, keepdims=True))
    loudness = np.sqrt(np.mean(sizes**2, axis=1))
    if not loudness.any():
        return []
    # Neighbours count too, because one part of an array may face a much brighter source.
    usual = np.maximum(np.median(loudness[loudness > 0]), ndimage.median_filter(loudness, _NEIGHBOURS, mode="mirror"))
    return np.flatnonzero(np.median(sizes, axis=1) > _FAR_LOUDER * usual).tolist()


def clipped_samples(traces: Array) -> int:
    """Count the samples that sit at a converter's limits: at an extreme value, far oftener than just inside it."""
    values = traces[np.isfinite(traces)]
    count = 0
    for side in (values, -values) if values.size else ():
        middle = np.median(side[:: 1 + side.size // 10_000])
        levels, counts = np.unique(side[side > (middle + side.max()) / 2], return_counts=True)
        if len(levels) > 3 and counts[-1] >= 4 and counts[-1] > 2 * counts[-4:-1].sum():
            count += int(counts[-1])
    return count

"""What all the channels of a flat array share: electrical pick-up, a wave from its own face, or a flat skin."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import NEGLIGIBLE_POWER, Spectrum
from patops.model.checks import Array

# Pick-up is as strong at the ends of an array as in its middle. A lit layer that ends there gives them half as much.
_RIM_SHARE = 0.04
_TAPERED = 0.75
# Within this path of the face, in metres, lie only the lens and the laser's own pick-up.
_NEAREST_SKIN = 1.5e-3
# An event is 10 dB above the quiet parts of the record.
_ABOVE_QUIET = 10.0


def pick_up_share(sinogram: Sinogram, spectrum: Spectrum, speed: float) -> Array:
    """Return, for each sample, how much of the channels' mean is pick-up: from 1 down to 0 where it may be a skin.

    A layer is known by growing fainter towards the ends of the array. One that is lit evenly far beyond them is not,
    but nothing in the body is heard before the skin. So the strongest shared event before other sound is kept too.
    """
    pulse = math.ceil(2 / spectrum.peak / sinogram.time.dt)
    shared = np.median(sinogram.traces, axis=0)

    def local(values: Array) -> Array:
        return ndimage.gaussian_filter1d(values, pulse / 2, axis=-1)

    power = local(shared**2)
    others = np.percentile(local((sinogram.traces - shared) ** 2), 90, axis=0)
    is_deep = sinogram.time.times * speed > _NEAREST_SKIN
    is_event = is_deep & _stands_out(power, is_deep) & (power > 0.1 * others)
    offsets = np.linalg.norm(sinogram.positions - sinogram.positions.mean(axis=0), axis=1)
    rim = sinogram.traces[offsets >= np.quantile(offsets, 1 - _RIM_SHARE)].mean(axis=0)
    is_layer = is_event & (local(rim * shared) < _TAPERED * power)
    has_begun = np.cumsum(is_deep & _stands_out(others, is_deep)) > 2 * pulse
    earlier = power * (is_event & ~has_begun)
    if earlier.any() and not is_layer[~has_begun].any():
        is_layer[earlier.argmax()] = True
    return 1 - local(ndimage.maximum_filter1d(is_layer.astype(float), 6 * pulse + 1))


def without_shared(sinogram: Sinogram, share: Array | float = 1.0) -> Sinogram:
    """Return the traces less this share of their median over the channels."""
    return replace(sinogram, traces=sinogram.traces - np.float32(share) * np.median(sinogram.traces, axis=0))


def _stands_out(power: Array, counted: Array) -> Array:
    if not counted.any():
        return counted
    return power > max(_ABOVE_QUIET * np.percentile(power[counted], 20), NEGLIGIBLE_POWER * power[counted].max())

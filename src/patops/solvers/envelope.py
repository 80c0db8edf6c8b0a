"""The envelope of an image that oscillates along one direction."""

import numpy as np
from scipy import fft, ndimage

from patops.model.checks import Array


def without_baseband(image: Array, direction: Array, wavelength: float) -> Array:
    """Remove what varies slowly along `direction`, against the sound's shortest wavelength in cells.

    Products of traces have a part at twice their frequency, and one near zero, whose envelope would be a long streak.
    """
    return image - ndimage.gaussian_filter(image, wavelength * abs(direction))


def envelope(image: Array, direction: Array) -> Array:
    """Return the size of the analytic image, which keeps only the waves that run along `direction`."""
    padded = [
        fft.next_fast_len(n + min(n // 2, 32)) if n > 1 and step else n
        for n, step in zip(image.shape, direction, strict=True)
    ]
    frequencies = np.meshgrid(*(fft.fftfreq(n).astype(np.float32) for n in padded), indexing="ij", sparse=True)
    axes = [axis for axis, step in enumerate(direction) if step]
    spectrum = fft.fftn(image, [padded[axis] for axis in axes], axes)
    spectrum *= 1 + np.sign(sum(float(direction[axis]) * frequencies[axis] for axis in axes))
    return abs(fft.ifftn(spectrum, axes=axes, overwrite_x=True)[tuple(map(slice, image.shape))])

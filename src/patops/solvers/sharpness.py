"""How well focused an image is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from patops.model.checks import Array

_BACKGROUND_CELLS = 6


@dataclass(frozen=True, eq=False)
class Focus:
    """What `autofocus` returns.

    Attributes:
        sound_speed: The sharpest, in m/s.
        speeds: Every speed that was tried, in rising order.
        sharpness: The score of each, with a peak of one.
    """

    sound_speed: float
    speeds: Array
    sharpness: Array


def detail(image: Array) -> Array:
    """Return an image without its smooth background."""
    values = np.squeeze(image).astype(float)
    return values - ndimage.gaussian_filter(values, _BACKGROUND_CELLS)


def sharpness(image: Array) -> float:
    """Return the detail's fourth moment, which grows as the same energy gathers in fewer cells."""
    return float(np.sum(detail(image) ** 4))

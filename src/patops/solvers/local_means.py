"""Means over each cell's neighbourhood."""

import numpy as np
from scipy import ndimage

from patops.model.checks import Array


def local_mean(values: Array, width: float) -> Array:
    """Three running means make a Gaussian of this standard deviation, at a cost that does not grow with it."""
    size = [1 if n == 1 else 2 * round(width) + 1 for n in values.shape]
    for _ in range(3):
        values = ndimage.uniform_filter(values, size)
    return values


def mean_power(powers: Array, width: float) -> Array:
    """Return the local mean of powers with a peak of about one. It stays above zero, so that it can divide."""
    return np.maximum(local_mean(powers, width), 1e-12)

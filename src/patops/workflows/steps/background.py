"""An image's broad level. A band with no lowest frequencies sinks it below zero, most of all deep in a body.

That level has the spectrum of the bright skin. In a dim vessel it would pass for the vessel's own blood.
"""

import numpy as np
from scipy import ndimage

from patops.model.checks import Array
from patops.model.grid import Grid, steps_of
from patops.workflows.steps.coarse import coarse_grid, resampled

# In metres. A vessel fills less than half of this width, and so does not move the median.
_WIDTH = 3.5e-3
_CELL = 0.5e-3


def lifted(image: Array, volume: Grid) -> Array:
    """Lift the background to zero where it is below, since nothing absorbs less than nothing."""
    if image.min() >= 0:
        return image
    coarse = coarse_grid(volume, _CELL)
    level = resampled(image, volume, coarse)
    for axis, (cells, step) in enumerate(zip(coarse.shape, steps_of(coarse), strict=True)):
        if cells > 1:
            level = ndimage.median_filter(level, int(_WIDTH / step) | 1, axes=axis)
    return image - resampled(np.minimum(level, 0), coarse, volume)

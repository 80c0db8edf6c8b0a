"""Larger cells, for what changes slowly across an image."""

import numpy as np
from scipy import ndimage

from patops.model.checks import Array
from patops.model.grid import Grid, grid_with, steps_of


def coarse_grid(volume: Grid, wanted: float) -> Grid:
    """Return cells of about the wanted size, in metres, that cover the same space."""
    shape, steps = np.array(volume.shape), np.array(steps_of(volume))
    counts = np.clip(np.rint(shape * steps / wanted), np.minimum(shape, 2), shape).astype(int)
    coarse = shape * steps / counts
    return grid_with(counts.tolist(), coarse, volume.bounds[0] + (coarse - steps) / 2 + counts // 2 * coarse)


def resampled(values: Array, old: Grid, new: Grid) -> Array:
    """Interpolate linearly, axis by axis, after averaging over any larger cell."""
    for axis, (known, wanted) in enumerate(zip(old.axes, new.axes, strict=True)):
        if len(known) != len(wanted):
            values = ndimage.uniform_filter1d(values, len(known) // len(wanted) | 1, axis, mode="nearest")
            places = np.interp(wanted, known, np.arange(len(known)))
            below = np.minimum(places.astype(int), len(known) - 2)
            shares = np.expand_dims((places - below).astype(np.float32), [each for each in range(3) if each != axis])
            values = values.take(below, axis) * (1 - shares) + values.take(below + 1, axis) * shares
    return values

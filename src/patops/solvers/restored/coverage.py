"""How evenly the receivers cover the directions from which sound can leave each cell.

A receiver measures the plane waves of the image that travel towards it. Lengths here are in cells.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.solvers.direct.surface import Surface

# Coverage is smooth, so it is summed at about this many places along each axis of a plane and of a volume.
_LATTICE = {2: 33, 3: 13}
_PAIRS_AT_ONCE = 2**20
# Weights that changed more abruptly from one receiver to the next would draw streaks.
_BLENDING_DEGREES = 12


def mean_gain(surface: Surface, grid: Grid) -> Array:
    """Return `Σ shares / r^m` for each cell, over the part of all directions that it is seen from.

    The image has m axes. On a whole ring, sphere, line or plane that sum favours no direction, so dividing by it
    inverts exactly. Under part of one, it gives the true level to what is seen, and nothing to the rest.
    """
    m = surface.ndim + 1
    knots = [axis[np.unique(np.linspace(0, len(axis) - 1, _LATTICE[m]).round().astype(int))] for axis in grid.axes]
    places = np.stack(np.meshgrid(*knots, indexing="ij"), -1)
    flat = places.reshape(-1, grid.ndim)
    parts = np.array_split(flat, math.ceil(len(flat) * len(surface.positions) / _PAIRS_AT_ONCE))
    # Near a receiver the gain has a pole, but its reciprocal is smooth.
    reciprocal = np.concatenate([1 / _gain_at(part, surface, grid.spacing) for part in parts])
    values = reciprocal.reshape(places.shape[:-1]).astype(np.float32)
    for axis, (known, wanted) in enumerate(zip(knots, grid.axes, strict=True)):
        if len(known) < len(wanted):
            values = make_interp_spline(known, values, k=1, axis=axis)(wanted).astype(np.float32)
    return 1 / values


def _gain_at(places: Array, surface: Surface, spacing: float) -> Array:
    m = surface.ndim + 1
    offsets = (places[:, None] - surface.positions) / spacing
    pitches = surface.gaps / spacing
    # Closer than its neighbours, a receiver no longer stands for its piece of the surface.
    falloff = (np.einsum("prd,prd->pr", offsets, offsets) + (pitches / 2) ** 2) ** (-m / 2)
    angles = falloff * np.einsum("prd,rd->pr", offsets, surface.normals) * (surface.shares * pitches.max() ** (m - 1))
    # From outside a closed curve, its near and far sides fill the same angle.
    angle = np.maximum(abs(angles.sum(axis=1)), abs(angles).sum(axis=1) / 2)
    # A wave and its opposite are the same wave, so half of all directions is enough.
    seen = np.clip(angle / (np.pi * (m - 1)), 1e-3, 1)
    return falloff @ surface.shares / seen


def redundancy_weights(surface: Surface, grid: Grid) -> Array:
    """Return weights, with a mean of one, that make a direction heard from both sides count as one heard from one.

    They differ from one only on an arc of more than half a turn.
    """
    centre = grid.bounds.mean(axis=0)
    if surface.ndim > 1 or is_one_sided(surface.positions, centre):
        return np.ones(len(surface.positions))
    across, along = (surface.positions - centre)[:, [axis for axis in range(grid.ndim) if axis != thin_axis(grid)]].T
    degrees = np.degrees(np.arctan2(along, across)).round().astype(int) % 360
    density = ndimage.gaussian_filter1d(np.bincount(degrees, surface.shares, 360), _BLENDING_DEGREES, mode="wrap")
    weights = density[degrees] / (density[degrees] + density[degrees - 180])
    return weights / np.average(weights, weights=surface.shares)

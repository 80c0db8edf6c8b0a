"""Sharp interfaces on a coarse grid, without the staircase.

The wave equation is linear in the compliance, 1/(ρc²), at the cells' centres, and in the density between them.
Cutting those two at the grid's limit keeps all that the grid's waves can feel of an edge, its exact place included.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from patops.model.checks import Array

# In m/s. Oils and alcohols lie above it, and lung and gases below.
SLOWEST_LIQUID = 900.0
# Soft tissues and coupling liquids lie below these, in m/s and kg/m³.
_FASTEST_LIQUID = 2000.0
_DENSEST_LIQUID = 2000.0
# A cut edge rings by 9 % of its jump. A coefficient is held above this share of its lowest true value.
_FLOOR = 0.4
# Cells over which a cut edge dies away.
RINGING = 8


@dataclass(frozen=True, eq=False)
class CoarseMaps:
    """`between` holds, for each axis, the density half a cell further along it."""

    sound_speed: Array
    density: Array
    between: tuple[Array, ...]


def is_gas(sound_speed: float | Array, density: float | Array) -> Array:
    """Mark what is too slow or too light to be a liquid: air, and lung."""
    speed, density = np.broadcast_arrays(sound_speed, density)
    # Densities may be in any unit, so they are judged against the liquids', and never against a metal's.
    liquids = density[speed < _FASTEST_LIQUID]
    liquid = min(liquids.max() if liquids.size else density.min(), _DENSEST_LIQUID)
    return np.asarray((speed < SLOWEST_LIQUID) | (density < liquid / 4))


def coarsened(sound_speed: Array, density: Array, shape: tuple[int, ...]) -> CoarseMaps:
    """Band-limit fine maps onto `shape`. Near gas, where the ringing would turn them negative, average them."""
    gas = is_gas(sound_speed, density)
    compliance = 1 / (density * sound_speed**2)
    gas = gas & ~gas.all()
    near_gas = ndimage.maximum_filter(averaged(gas, shape) > 0, 3)
    # The tissue is continued into the gas, so that the gas's edge does not ring through it.
    nearest = tuple(ndimage.distance_transform_edt(gas, None, False, True)) if gas.any() else ()

    def coarse(values: Array, shifted: int | None = None) -> Array:
        if not np.ptp(values):
            return np.full(shape, values.flat[0])
        tissue = values[nearest]
        cut = np.maximum(_band_limited(tissue, shape, shifted), _FLOOR * tissue.min())
        return np.where(near_gas, averaged(values, shape, shifted), cut) if gas.any() else cut

    centred = coarse(density)
    speed = 1 / np.sqrt(coarse(compliance) * centred)
    return CoarseMaps(speed, centred, tuple(coarse(density, axis) for axis in range(len(shape))))


def averaged(values: Array, shape: tuple[int, ...], shifted: int | None = None) -> Array:
    """Return the mean over each coarse cell, or over one that lies half a cell further along the axis `shifted`."""
    for axis, n in enumerate(shape):
        lines = np.moveaxis(values, axis, -1)
        factor = values.shape[axis] // n
        if axis == shifted:
            ahead = [
                np.minimum(np.arange(n * factor) + half, n * factor - 1) for half in (factor // 2, -(-factor // 2))
            ]
            lines = (lines[..., ahead[0]] + lines[..., ahead[1]]) / 2
        values = np.moveaxis(lines.reshape(*lines.shape[:-1], n, factor).mean(axis=-1), -1, axis)
    return values


def cut_kernel(offsets: Array) -> Array:
    """Return the filter that cuts at the grid's limit, at offsets in cells.

    It is windowed: a map extends by its edge values, so ringing that reached them would become a step.
    """
    return np.sinc(offsets) * np.cos(np.pi / 2 * np.clip(offsets / RINGING, -1, 1))


def _band_limited(values: Array, shape: tuple[int, ...], shifted: int | None) -> Array:
    for axis, n in enumerate(shape):
        count = values.shape[axis]
        factor = count // n
        near = np.arange(-RINGING * factor, (RINGING + 1) * factor)
        weights = cut_kernel((near + 0.5) / factor - (1.0 if axis == shifted else 0.5))
        rows = np.arange(n).repeat(len(near))
        columns = np.clip(rows * factor + np.tile(near, n), 0, count - 1)
        matrix = sparse.csr_array((np.tile(weights / weights.sum(), n), (rows, columns)), (n, count))
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis((matrix @ lines.reshape(count, -1)).reshape(n, *lines.shape[1:]), 0, axis)
    return values

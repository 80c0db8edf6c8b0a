"""Travel times along straight rays, through a map of speeds or a body. Only a flat layer bends them.

Beyond the image each cell of the border continues outwards, as it does for the engines that step.
"""

import numpy as np
from numba import prange

from patops.engines.green.locating import DELAY_STRIDE
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.threads import launch
from patops.model.body import ellipse_on, filled_fraction
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.layer import Layer
from patops.model.medium import Medium, border_values, water_speed


def lattice_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return how many points, `DELAY_STRIDE` cells apart, enclose each axis."""
    return tuple(1 if n == 1 else (n - 1) // DELAY_STRIDE + 2 for n in shape)


def excess_range(medium: Medium) -> tuple[float, float]:
    """Return the least and the most by which a path can take longer than in water, as fractions."""
    speeds = [
        np.max(medium.sound_speed),
        np.min(medium.sound_speed),
        *([medium.body.sound_speed] if medium.body else []),
    ]
    water = water_speed(medium)
    return water / float(max(speeds)) - 1, water / float(min(speeds)) - 1


def travel_time_delays(medium: Medium, grid: Grid, positions: Array, threads: int) -> Array:
    """Return how much later than in water sound arrives at each position from each lattice point, in cells."""
    shape = lattice_shape(grid.shape)
    water = water_speed(medium)
    body = medium.body
    ends = np.indices(shape).reshape(grid.ndim, -1).T * float(DELAY_STRIDE)
    origins = (positions - grid.bounds[0]) / grid.spacing
    delays = np.zeros((len(origins), len(ends)), np.float32)
    excess = water / medium.sound_speed - 1
    if body is not None:
        inside = water / body.sound_speed - 1
        filled = filled_fraction(body, grid, [(0, 0)] * grid.ndim)
        excess = excess * (1 - filled) + inside * filled * (body.mask is not None)
    if np.any(excess):
        extra = ((0, 0), (3 - grid.ndim, 0))
        volume = np.array(excess, np.float32, order="C").reshape((1,) * (3 - grid.ndim) + grid.shape)
        rays = np.pad(origins, extra), np.ascontiguousarray(np.pad(ends, extra))
        launch(_march, threads, volume, bool(border_values(excess).any()), *rays, delays)
    if isinstance(body, Layer):
        points = grid.bounds[0] + ends * grid.spacing
        for position, row in zip(positions, delays, strict=True):
            row += body.refracted_excess(grid, position, points, water) / grid.spacing
    elif body is not None and body.mask is None:
        # An ellipse may reach beyond the image, and its chords are known exactly.
        center, semi_axes = ellipse_on(body, grid)
        center = (center - grid.bounds[0]) / grid.spacing
        semi_axes = semi_axes / grid.spacing
        for origin, row in zip(origins, delays, strict=True):
            shares = _chords((origin - center) / semi_axes, (ends - origin) / semi_axes)
            row += inside * shares * np.linalg.norm(ends - origin, axis=1)
    return delays.reshape(-1, *shape)


def _chords(origin: Array, rays: Array) -> Array:
    """Return the fraction of each ray that lies in the unit ball."""
    squared = np.maximum(np.sum(rays**2, axis=1), 1e-30)
    middle = -np.sum(rays * origin, axis=1) / squared
    half = np.sqrt(np.maximum(middle**2 - (np.sum(origin**2) - 1) / squared, 0))
    return np.clip(middle + half, 0, 1) - np.clip(middle - half, 0, 1)


@helper
def _march_from(number: int, excess: Array, has_border: bool, origins: Array, ends: Array, delays: Array) -> None:
    """Sum the excess slowness, a cell at a time. Unless the border has some, a ray is done once it has left."""
    nx, ny, nz = excess.shape
    for end in range(len(ends)):
        x, y, z = ends[end, 0], ends[end, 1], ends[end, 2]
        dx, dy, dz = origins[number, 0] - x, origins[number, 1] - y, origins[number, 2] - z
        distance = np.sqrt(dx * dx + dy * dy + dz * dz)
        # A thin slice stands for a body that continues on both sides of it.
        dx, dy, dz = dx * (nx > 1), dy * (ny > 1), dz * (nz > 1)
        steps = int(np.sqrt(dx * dx + dy * dy + dz * dz)) + 1
        dx, dy, dz = dx / steps, dy / steps, dz / steps
        total = 0.0
        has_entered = False
        for step in range(steps):
            i, j, k = x + (step + 0.5) * dx + 0.5, y + (step + 0.5) * dy + 0.5, z + (step + 0.5) * dz + 0.5
            if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                total = total + excess[int(i), int(j), int(k)]
                has_entered = True
            elif has_border:
                total += excess[min(max(int(i), 0), nx - 1), min(max(int(j), 0), ny - 1), min(max(int(k), 0), nz - 1)]
            elif has_entered or step > nx + ny + nz + DELAY_STRIDE:
                break
        delays[number, end] = total * distance / steps


@parallel_kernel
def _march(workers: int, excess: Array, has_border: bool, origins: Array, ends: Array, delays: Array) -> None:
    if workers == 1:
        for number in range(len(origins)):
            _march_from(number, excess, has_border, origins, ends, delays)
    else:
        for shared in prange(len(origins)):
            _march_from(np.int64(shared), excess, has_border, origins, ends, delays)

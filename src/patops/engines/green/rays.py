"""Travel times through a body with a second sound speed, along straight rays."""

import numpy as np
from numba import prange

from patops.engines.green.binning_kernel import DETOUR_STRIDE
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.threads import launch
from patops.model.body import Body, ellipse_on
from patops.model.checks import Array
from patops.model.grid import Grid


def lattice_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return how many points, `DETOUR_STRIDE` cells apart, enclose each axis."""
    return tuple(1 if n == 1 else (n - 1) // DETOUR_STRIDE + 2 for n in shape)


def lengths_inside(body: Body, grid: Grid, positions: Array, threads: int) -> Array:
    """Return how many cells of the ray from each position to each lattice point lie in the body."""
    shape = lattice_shape(grid.shape)
    ends = np.indices(shape).reshape(grid.ndim, -1).T * float(DETOUR_STRIDE)
    origins = (positions - grid.bounds[0]) / grid.spacing
    lengths = np.empty((len(origins), len(ends)), np.float32)
    if body.mask is None:
        center, semi_axes = ellipse_on(body, grid)
        center, semi_axes = (center - grid.bounds[0]) / grid.spacing, semi_axes / grid.spacing
        for origin, row in zip(origins, lengths, strict=True):
            row[:] = _chords((origin - center) / semi_axes, (ends - origin) / semi_axes) * np.linalg.norm(
                ends - origin, axis=1
            )
    else:
        extra = ((0, 0), (3 - grid.ndim, 0))
        mask = np.array(body.mask).reshape((1,) * (3 - grid.ndim) + grid.shape)
        launch(_march, threads, mask, np.pad(origins, extra), np.ascontiguousarray(np.pad(ends, extra)), lengths)
    return lengths.reshape(-1, *shape)


def _chords(origin: Array, rays: Array) -> Array:
    """Return the fraction of each ray that lies in the unit ball."""
    squared = np.maximum(np.sum(rays**2, axis=1), 1e-30)
    middle = -np.sum(rays * origin, axis=1) / squared
    half = np.sqrt(np.maximum(middle**2 - (np.sum(origin**2) - 1) / squared, 0))
    return np.clip(middle + half, 0, 1) - np.clip(middle - half, 0, 1)


@helper
def _march_from(number: int, mask: Array, origins: Array, ends: Array, lengths: Array) -> None:
    nx, ny, nz = mask.shape
    for end in range(len(ends)):
        x, y, z = ends[end, 0], ends[end, 1], ends[end, 2]
        dx, dy, dz = origins[number, 0] - x, origins[number, 1] - y, origins[number, 2] - z
        distance = np.sqrt(dx * dx + dy * dy + dz * dz)
        steps, inside = int(distance) + 1, 0
        for step in range(min(steps, nx + ny + nz + DETOUR_STRIDE)):
            t = (step + 0.5) / steps
            # A thin slice stands for a body that continues on both sides of it.
            i, j, k = (x + t * dx) * (nx > 1) + 0.5, (y + t * dy) * (ny > 1) + 0.5, (z + t * dz) * (nz > 1) + 0.5
            if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                inside += mask[int(i), int(j), int(k)]
        lengths[number, end] = inside * distance / steps


@parallel_kernel
def _march(workers: int, mask: Array, origins: Array, ends: Array, lengths: Array) -> None:
    if workers == 1:
        for number in range(len(origins)):
            _march_from(number, mask, origins, ends, lengths)
    else:
        for shared in prange(len(origins)):
            _march_from(np.int64(shared), mask, origins, ends, lengths)

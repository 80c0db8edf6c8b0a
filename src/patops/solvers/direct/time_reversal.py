"""Time reversal: the recorded pressure, played backwards on the receivers' surface."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from patops.engines.leapfrog.spectral.live import LiveWave
from patops.engines.protocol import Problem
from patops.maps.resampling import resampled
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import carrying_speed
from patops.model.time_axis import TimeAxis
from patops.solvers.direct.surface import Surface


def time_reversal(problem: Problem, pressure: Array, time: TimeAxis) -> Array:
    """Hold the cells of the surface at the reversed traces, and return the field at time zero."""
    if thin_axis(problem.grid) is not None:
        raise ValueError(
            "time_reversal cannot focus on a thin slice: use backprojection, or a 2D grid (cylindrical waves)"
        )
    live = LiveWave(replace(problem, medium=replace(problem.medium, absorption=0.0), smoothing=None))
    surface, mean = Surface.through(problem.nodes, problem.grid).merged()
    cells, blend = _wall(surface, live.grid)
    instants = live.step * np.arange(math.ceil(time.end / live.step) + 1)
    highest = carrying_speed(problem.medium) / (2 * problem.grid.spacing)
    reversed_traces = resampled(mean @ pressure, time, instants[::-1], highest)
    return live.held(cells, blend, reversed_traces)


def _wall(surface: Surface, grid: Grid) -> tuple[Array, sparse.csr_array]:
    """Return the cells that the surface passes through, and how each blends its nearest channels."""
    points = (surface.positions - grid.bounds[0]) / grid.spacing
    gaps = surface.gaps / grid.spacing
    tree = KDTree(points)
    candidates = np.zeros(grid.shape, bool)
    for point, gap in zip(points, gaps + 1, strict=True):
        candidates[tuple(slice(max(math.floor(x - gap), 0), math.ceil(x + gap) + 1) for x in point)] = True
    cells = np.argwhere(candidates)
    distances, nearest = tree.query(cells, min(grid.ndim, len(points)))
    normals = surface.normals[nearest[:, 0]]
    heights = np.sum((cells - points[nearest[:, 0]]) * normals, axis=1)
    thickness = 0.5 * abs(normals).max(axis=1)
    on_wall = (-thickness < heights) & (heights <= thickness) & (distances[:, 0] <= 0.75 * gaps[nearest[:, 0]] + 0.75)
    closeness = 1 / (distances[on_wall] + 1e-3)
    closeness /= closeness.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(len(closeness)), closeness.shape[1])
    blend = sparse.csr_array((closeness.ravel(), (rows, nearest[on_wall].ravel())), shape=(len(closeness), len(points)))
    return np.ravel_multi_index(tuple(cells[on_wall].T), grid.shape), blend

"""Delay and sum, the field's baseline. Its only assumption is the travel time."""

import math

from patops.engines.protocol import Problem
from patops.model.arrangement import spanned_dimensions
from patops.model.checks import Array
from patops.model.grid import thin_axis
from patops.model.time_axis import TimeAxis
from patops.solvers.direct.spreading import Spreading
from patops.solvers.direct.surface import Surface, as_heard_at_centroids

# The usual choice of ultrasound scanners: an element hears 27° to each side.
_USUAL_F_NUMBER = 1.0


def delay_and_sum(problem: Problem, pressure: Array, time: TimeAxis, f_number: float | None = None) -> Array:
    """Return the sum of the traces at each pixel's travel times, over the number of receivers."""
    grid = problem.grid
    positions = problem.nodes.channel_means(problem.nodes.positions)
    if f_number is None:
        is_flat = 0 < spanned_dimensions(positions) < grid.ndim - (thin_axis(grid) is not None)
        f_number = _USUAL_F_NUMBER * is_flat
    normals = Surface.through(problem.nodes, grid).normals if f_number else None
    cone = 2 * f_number / math.hypot(2 * f_number, 1)
    spreading = Spreading(grid, problem.medium, positions, problem.dtype, problem.threads, normals, cone)
    pressure = as_heard_at_centroids(problem, pressure, time)
    return spreading.spread(spreading.profiles(pressure.astype(problem.dtype), time)) / len(positions)

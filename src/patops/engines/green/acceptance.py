"""Receivers that hear only within an angle of their axes."""

import numpy as np

from patops.engines.protocol import Problem
from patops.model.arrangement import fitted_normals
from patops.model.checks import Array
from patops.model.grid import thin_axis


def acceptance_cones(problem: Problem) -> Array | None:
    """Return a row for each channel: its axis, and then the cosine of the angle. None if it hears from all sides."""
    if problem.acceptance_angle is None:
        return None
    nodes, grid = problem.nodes, problem.grid
    if nodes.normals is None:
        ndim = grid.ndim - 1 - (thin_axis(grid) is not None)
        axes = fitted_normals(nodes.channel_means(nodes.positions), np.array(grid.center), ndim)
    else:
        axes = nodes.channel_means(nodes.normals)
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError("acceptance_angle needs to know which way each receiver faces; give them normals")
    return np.column_stack([axes / lengths, np.full(len(axes), np.cos(problem.acceptance_angle))])

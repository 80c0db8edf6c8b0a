"""Reducing a problem to the one kind that the box solves: pressure nodes, on a grid with no thin axis."""

from dataclasses import replace

import numpy as np

from patops.engines.protocol import Problem
from patops.engines.uniform import velocity_gain
from patops.model.grid import Grid
from patops.model.medium import Medium, cross_section
from patops.model.nodes import Nodes

# A dipole is a central difference of the fourth order, with steps of a quarter of a cell.
_OFFSETS = np.array([-2, -1, 1, 2]) / 4
_DIFFERENCE = np.array([1, -8, 8, -1]) / 3


def as_pressure(problem: Problem) -> Problem:
    """Return the problem with each dipole's node replaced by four that hear the pressure.

    For a velocity, what they hear must then be integrated over crossings.
    """
    if problem.quantity == "pressure":
        return problem
    spacing = problem.grid.spacing
    gain = velocity_gain(problem) if problem.quantity == "velocity" else 1.0

    def differenced(nodes: Nodes) -> Nodes:
        assert nodes.normals is not None
        count = len(_OFFSETS)
        positions = nodes.positions[:, None] + spacing * _OFFSETS[:, None] * nodes.normals[:, None]
        gains = np.outer(nodes.sensitivity, -0.5 * gain * count * _DIFFERENCE / spacing)
        weights = nodes.weights.repeat(count) / count
        return Nodes(positions.reshape(-1, problem.grid.ndim), None, weights, gains.ravel(), nodes.starts * count)

    return replace(
        problem, nodes=differenced(problem.nodes), direct_nodes=differenced(problem.direct_nodes), quantity="pressure"
    )


def in_plane(problem: Problem, across: int) -> Problem:
    """Return a thin slice's problem in two dimensions."""
    grid, medium = flattened(problem.grid, problem.medium, across)
    nodes, direct = (
        replace(each, positions=np.delete(each.positions, across, axis=1), normals=None)
        for each in (problem.nodes, problem.direct_nodes)
    )
    return replace(problem, grid=grid, medium=medium, nodes=nodes, direct_nodes=direct)


def flattened(grid: Grid, medium: Medium, across: int) -> tuple[Grid, Medium]:
    """Return a thin slice's grid and medium in two dimensions."""
    flat = Grid(np.delete(grid.shape, across).tolist(), grid.spacing, np.delete(grid.center, across))
    return flat, cross_section(medium, grid, across)

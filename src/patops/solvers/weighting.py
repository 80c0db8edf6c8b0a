"""Weights by frequency and by place, with which all parts of an image converge together."""

import numpy as np

from patops.maps.conditioning import Conditioning
from patops.maps.linear import Chain, LinearMap
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range, thin_axis
from patops.model.medium import Medium, carrying_speed
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.direct.spreading import Spreading

# In Hz, and a power of the frequency. Tried on the scans that benchmarks/measured.py lists as tuned on.
_LEVEL_BELOW = 1e5
_TILT = 0.28


def frequency_weights(grid: Grid, speed: float, frequencies: Array) -> Array:
    """Return gains that undo the √f with which a thin slice radiates; ones for any other grid."""
    lowest = 2 * speed / (max(grid.shape) * grid.spacing) if thin_axis(grid) is not None else np.inf
    return (1 + (frequencies / lowest) ** 2) ** -0.25


def few_step_weights(grid: Grid, frequencies: Array) -> Array:
    """Return gains for a fit that stops early. Its image depends on them, so they must not depend on the field.

    They undo a little less than a slice's √f. Fine detail then comes first, and the glow of distant clutter last.
    """
    return (1 + (frequencies / _LEVEL_BELOW) ** 2) ** (-_TILT / 2 if thin_axis(grid) is not None else 0)


def frequency_weighted(operator: PhotoacousticOperator, data: Array) -> tuple[LinearMap, Array]:
    """Return the operator and the data, both filtered by `frequency_weights`."""
    if thin_axis(operator.grid) is None:
        return operator, data
    weight = Conditioning(
        operator.time,
        np.ones(len(data), bool),
        gains=lambda frequencies: frequency_weights(operator.grid, carrying_speed(operator.medium), frequencies),
        dtype=operator.dtype,
        threads=problem_of(operator).threads,
    )
    return Chain(operator, weight), weight.forward(data)


def nearness_scale(operator: PhotoacousticOperator) -> Array | None:
    """Return factors for the cells that are heard far more loudly than most; None if there are none.

    A few cells beside the receivers would otherwise set the step for all, and the rest would hardly move.
    """
    problem = problem_of(operator)
    grid = operator.grid
    positions = problem.nodes.channel_means(problem.nodes.positions)
    nearest, farthest = distance_range(grid, positions)
    if nearest.min() > 0.2 * farthest.min():
        return None
    spreading = Spreading(grid, Medium(1.0), positions, np.float32, problem.threads)
    falloff = np.hypot(spreading.radii, 2).astype(np.float32) ** (1 - grid.ndim)
    loudness = spreading.spread(np.tile(falloff, (len(positions), 1)))
    return np.sqrt(np.minimum(1.5 * np.median(loudness) / loudness, 1)).astype(operator.dtype)

"""Weighting the misfit by frequency, so that all scales of an image converge together."""

import numpy as np

from patops.maps.conditioning import Conditioning
from patops.maps.linear import Chain, LinearMap
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import carrying_speed
from patops.operator import PhotoacousticOperator, problem_of


def levelling(grid: Grid, speed: float, frequencies: Array) -> Array:
    """Return gains that undo the √f with which a thin slice radiates; ones for any other grid."""
    lowest = 2 * speed / (max(grid.shape) * grid.spacing) if thin_axis(grid) is not None else np.inf
    return (1 + (frequencies / lowest) ** 2) ** -0.25


def levelled(operator: PhotoacousticOperator, data: Array) -> tuple[LinearMap, Array]:
    """Return the operator and the data, both filtered by `levelling`."""
    if thin_axis(operator.grid) is None:
        return operator, data
    weight = Conditioning(
        operator.time,
        np.ones(len(data), bool),
        gains=lambda frequencies: levelling(operator.grid, carrying_speed(operator.medium), frequencies),
        dtype=operator.dtype,
        threads=problem_of(operator).threads,
    )
    return Chain(operator, weight), weight.forward(data)

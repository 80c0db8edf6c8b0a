"""Weights by frequency and by place, with which all parts of an image converge together."""

import numpy as np

from patops.model.checks import Array
from patops.model.grid import distance_range, thin_axis
from patops.model.medium import Medium, carrying_speed
from patops.model.response import Gains
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.direct.spreading import Spreading

# A response is undone where its gain is at least this share of its peak. Below that there is mostly noise.
_WEAKEST_GAIN = 0.2
# Tried on measured mice and hairs. The corner is in Hz.
_FEW_STEPS_POWER = 0.28
_FEW_STEPS_CORNER = 1e5


def undone(gains: Array) -> Array:
    """Return the reciprocal of a response's gains, as far as it is safe to divide by them."""
    return 1 / np.maximum(abs(gains), _WEAKEST_GAIN)


def frequency_weights(
    operator: PhotoacousticOperator, response: Gains = np.ones_like, *, for_few_steps: bool = False
) -> Gains:
    """Return the misfit's weights, which undo a response, and the √f with which a thin slice radiates.

    A slice's fall as `f ** -power` above a corner, which is where two waves span the image. A fit of few steps is
    shaped by its weights, so there they do not depend on the field, and let fine detail come before any glow.
    """
    grid = operator.grid
    two_waves = 2 * carrying_speed(operator.medium) / (max(grid.shape) * grid.spacing)
    power, corner = (_FEW_STEPS_POWER, _FEW_STEPS_CORNER) if for_few_steps else (0.5, two_waves)
    exponent = 0 if thin_axis(grid) is None else -power / 2
    return lambda frequencies: (1 + (frequencies / corner) ** 2) ** exponent * undone(response(frequencies))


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

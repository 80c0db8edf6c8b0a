"""The methods that do not iterate, behind one call."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from patops.engines.protocol import Problem
from patops.model.checks import Array
from patops.model.medium import varying_maps
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.direct.backprojection import backprojection
from patops.solvers.direct.delay_and_sum import delay_and_sum, delay_multiply_and_sum
from patops.solvers.direct.surface import as_pressure
from patops.solvers.direct.time_reversal import time_reversal
from patops.solvers.methods import SUMS

DIRECT_METHODS: dict[str, Callable[..., Array]] = {
    "time_reversal": time_reversal,
    "backprojection": backprojection,
    "das": delay_and_sum,
    "dmas": delay_multiply_and_sum,
}


def direct_image(
    method: str, operator: PhotoacousticOperator, data: Array, f_number: float | None, coherence_factor: bool
) -> Array:
    """Return the image of (channels, samples) data."""
    extra = {"f_number": f_number, "coherence_factor": coherence_factor} if method in SUMS else {}
    problem = problem_of(operator)
    if method == "time_reversal" and problem.acceptance_angle is not None:
        raise ValueError(
            "time_reversal sends waves in every direction, so it has no acceptance_angle; use another method"
        )
    if method != "time_reversal" and operator.engine != "rays" and "sound_speed" in varying_maps(operator.medium):
        warnings.warn(
            f'{method} uses the mean sound speed; engine="rays" and time_reversal follow the map', stacklevel=3
        )
        problem = at_mean_speed(problem)
    return DIRECT_METHODS[method](problem, as_pressure(operator, data), operator.time, **extra)


def at_mean_speed(problem: Problem) -> Problem:
    """Return the problem with one speed in the place of any map."""
    return replace(problem, medium=replace(problem.medium, sound_speed=float(np.mean(problem.medium.sound_speed))))

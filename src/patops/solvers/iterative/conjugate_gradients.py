"""A few least-squares steps for `x = w u`, where w gives some cells more freedom than others."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.solvers.iterative.fit import Fit
from patops.solvers.iterative.problem import LeastSquares, inner

Tick = Callable[[], object]


@dataclass(frozen=True, eq=False)
class Steps:
    """The weights w, with each step's length α and momentum β. Under these an image is linear in the traces."""

    weights: Array
    sizes: list[tuple[float, float]]


def best_steps(fit: Fit, weights: Array, count: int, tick: Tick) -> tuple[Steps, Array]:
    """Take conjugate-gradient steps from zero, and return them with the image that they reach."""
    return _take(fit, weights, [None] * count, tick)


def repeated_steps(fit: Fit, steps: Steps, tick: Tick) -> Array:
    """Return the image under steps that other traces gave, such as a frame's mean."""
    return _take(fit, steps.weights, list(steps.sizes), tick)[1]


def _take(fit: Fit, weights: Array, given: list[tuple[float, float] | None], tick: Tick) -> tuple[Steps, Array]:
    """CGLS on `‖B w u - y‖²`: `d = g + β d`, `u += α d`. Each (α, β) is given, or else the best."""
    scale = weights if fit.scale is None else weights * fit.scale
    problem = LeastSquares(fit.operator, fit.data, fit.weights, fit.shape, fit.support, False, None, scale)
    residual = problem.target
    unknowns = direction = np.zeros(fit.shape, problem.dtype)
    previous = math.inf
    steps = []
    for step in given:
        gradient = problem.backward(residual)
        size = inner(gradient, gradient)
        momentum = size / previous if step is None else step[1]
        direction = gradient + momentum * direction
        change = problem.forward(direction)
        length = size / (inner(change, change) or math.inf) if step is None else step[0]
        unknowns = unknowns + length * direction
        residual = residual - length * change
        previous = size or math.inf
        steps.append((length, momentum))
        tick()
    return Steps(weights, steps), problem.scaled(unknowns) * problem.amplitude

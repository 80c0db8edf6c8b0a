"""The paper's iteration: a gradient step of fixed length, then projection."""

import math

import numpy as np

from patops.solvers.iterative.problem import LeastSquares, Progress, inner

# Enough to come within a few per cent of the norm. The step is halved if that proves too long.
_POWER_ITERATIONS = 8


def projected_gradient(problem: LeastSquares, progress: Progress, step: float | None) -> None:
    """Iterate `x = max(x - step Bᵀ(B x - y), 0)`, with `step = 1 / ‖B‖²` unless it is given."""
    length = 1 / _squared_norm(problem) if step is None else step
    image = progress.image
    residual = problem.forward(image) - problem.target
    first = previous = inner(residual, residual)
    while True:
        image = problem.feasible(image - length * problem.backward(residual))
        residual = problem.forward(image) - problem.target
        objective = inner(residual, residual)
        if step is None and objective > 1.001 * previous:
            length /= 2  # Power iteration can miss an isolated singular value.
        if step is not None and objective > 1e6 * max(first, 1):
            raise ValueError("step is too long, and the iteration diverges; shorten it, or leave it out")
        previous = objective
        progress.record(image, objective)


def _squared_norm(problem: LeastSquares) -> float:
    vector = problem.backward(np.random.default_rng(0).standard_normal(problem.target.shape).astype(problem.dtype))
    length = math.sqrt(inner(vector, vector))
    for _ in range(_POWER_ITERATIONS):
        if not length:
            return 1.0
        vector = problem.backward(problem.forward(vector / length))
        length = math.sqrt(inner(vector, vector))
    return length

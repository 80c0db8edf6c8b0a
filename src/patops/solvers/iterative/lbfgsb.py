"""SciPy's L-BFGS-B, with the bound x ≥ 0."""

import math

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from patops.model.checks import Array
from patops.solvers.iterative.problem import LeastSquares, Progress, inner


def lbfgsb(problem: LeastSquares, progress: Progress) -> None:
    """Minimise over the cells of the support."""
    free = np.ones(problem.shape, bool) if problem.support is None else problem.support
    energy = inner(problem.target, problem.target) or 1.0
    # L-BFGS-B's first step has length one, so the unknowns are measured in steepest-descent steps.
    descent = problem.backward(problem.target)
    unit = math.sqrt(inner(descent, descent)) / problem.curvature(descent) or 1.0

    def image_of(unknowns: Array) -> Array:
        image = np.zeros(problem.shape, problem.dtype)
        image[free] = unknowns * unit
        return image

    def value_and_gradient(unknowns: Array) -> tuple[float, Array]:
        residual = problem.forward(image_of(unknowns)) - problem.target
        return inner(residual, residual) / energy, problem.backward(residual)[free].astype(float) * (2 * unit / energy)

    def record(intermediate_result: OptimizeResult) -> None:
        progress.record(image_of(intermediate_result.x), intermediate_result.fun * energy)

    outcome = minimize(
        value_and_gradient,
        progress.image[free].astype(float) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf) if problem.nonnegative else None,
        callback=record,
        options={"maxiter": progress.iterations, "maxfun": 25 * progress.iterations, "ftol": 0, "gtol": 0, "maxcor": 5},
    )
    # SciPy stopped first: at a minimum, or else at a failed line search or its limit on evaluations.
    progress.converged = bool(outcome.success)

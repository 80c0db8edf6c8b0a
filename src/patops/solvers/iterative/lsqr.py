"""SciPy's LSQR, with damping."""

import math

import numpy as np
from scipy.sparse import linalg

from patops.model.checks import Array
from patops.solvers.iterative.problem import LeastSquares, Progress, inner

# SciPy's values of `istop` for a solution. The others are limits on the condition number and on the iterations.
_SOLVED = (0, 1, 2, 4, 5)


def lsqr(problem: LeastSquares, progress: Progress, damping: float) -> None:
    """Minimise `‖B x - y‖² + λ² ‖x - start‖²`, where λ is `damping` times the operator's gain on the data.

    SciPy's LSQR has no callback. Its iterates minimise over the vectors that it sends through B, so
    they are followed here from those vectors, at no extra application.
    """
    start = progress.image
    squared = damping**2 * problem.curvature(problem.backward(problem.target)) if damping else 0.0
    shortfall = problem.target - problem.forward(start)
    residual = shortfall.copy()
    update = np.zeros_like(start)
    direction = np.zeros_like(start)
    response = np.zeros_like(shortfall)
    stiffness = math.inf

    def observed_forward(vector: Array) -> Array:
        nonlocal residual, update, direction, response, stiffness
        basis = vector.reshape(problem.shape).astype(problem.dtype)
        traces = problem.forward(basis)
        overlap = (inner(traces, response) + squared * inner(basis, direction)) / stiffness
        direction = basis - overlap * direction
        response = traces - overlap * response
        stiffness = inner(response, response) + squared * inner(direction, direction) or math.inf
        length = (inner(residual, response) - squared * inner(update, direction)) / stiffness
        residual = residual - length * response
        update = update + length * direction
        progress.record(start + update, inner(residual, residual) + squared * inner(update, update))
        return traces

    def backward(traces: Array) -> Array:
        return problem.backward(traces).ravel()

    observed = linalg.LinearOperator((shortfall.size, start.size), observed_forward, backward, dtype=problem.dtype)
    limits = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": progress.iterations}
    reason = linalg.lsqr(observed, shortfall, math.sqrt(squared), **limits)[1]
    progress.converged = reason in _SOLVED

"""FISTA (Beck and Teboulle, 2009) with gradient restart (O'Donoghue and Candès, 2015)."""

import math

from patops.solvers.iterative.problem import LeastSquares, Progress, inner
from patops.solvers.iterative.total_variation import TotalVariation

# Each iteration first tries a longer step; a refusal costs one forward application.
_STEP_GROWTH = 0.9
_CAUTION = 1.15
_RETRIES = 20
# The first direction is flatter than those that follow. A full step along it leaves streaks that the data barely see.
_FIRST_CAUTION = 3
# The momentum is n / (n + 1 + friction). The usual 2 is the quickest way to a penalised minimum. Without a penalty
# the best image lies on the way, and overshooting it amplifies the model's error.
_FRICTION = 2
_UNPENALISED_FRICTION = 8


def fista(problem: LeastSquares, progress: Progress, tv: float) -> None:
    """Minimise `‖B x - y‖² + 2 TV(x)`. The step follows the curvature met on the way, so no norm is estimated."""
    image = ahead = progress.image
    residual = residual_ahead = problem.forward(image) - problem.target
    gradient = problem.backward(residual)
    penalty = TotalVariation(tv, problem.backward(problem.target) if image.any() else gradient) if tv else None
    curvature = _FIRST_CAUTION * problem.curvature(problem.feasible(-gradient) if not image.any() else gradient)
    run_length = 0
    while True:
        for _ in range(_RETRIES):
            trial = ahead - gradient / curvature
            trial = (
                penalty.proximal(trial, 1 / curvature, problem.nonnegative, problem.support)
                if penalty
                else problem.feasible(trial)
            )
            trial_residual = problem.forward(trial) - problem.target
            move = trial - ahead
            response = trial_residual - residual_ahead
            # Near the solution the response is only rounding, and says nothing of the curvature.
            noise = (30 * problem.rounding) ** 2 * inner(problem.target, problem.target)
            met = max(inner(response, response) - noise, 0) / (inner(move, move) or math.inf)
            if met <= 1.01 * curvature:
                break
            curvature = _CAUTION * met
        progress.record(trial, inner(trial_residual, trial_residual) + (2 * penalty(trial) if penalty else 0))

        if inner(move, trial - image) < 0:
            run_length = 0
        push = run_length / (run_length + 1 + (_FRICTION if penalty else _UNPENALISED_FRICTION))
        run_length += 1
        ahead = trial + push * (trial - image)
        residual_ahead = trial_residual + push * (trial_residual - residual)
        image = trial
        residual = trial_residual
        gradient = problem.backward(residual_ahead)
        if met:
            curvature = max(_STEP_GROWTH * curvature, min(_CAUTION * met, curvature))

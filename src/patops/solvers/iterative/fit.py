"""Running an iterative method on one set of data, with any options."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.model.checks import Array
from patops.solvers.iterative.fista import fista
from patops.solvers.iterative.lbfgsb import lbfgsb
from patops.solvers.iterative.lsqr import lsqr
from patops.solvers.iterative.problem import FinishedError, LeastSquares, Progress
from patops.solvers.iterative.projected_gradient import projected_gradient

ITERATIVE_METHODS = ("fista", "projected_gradient", "lbfgsb", "lsqr")


@dataclass(frozen=True)
class Options:
    """What trials on receivers left out can choose."""

    nonnegative: bool
    tv: float
    iterations: int


@dataclass(frozen=True, eq=False)
class Fit:
    """Checked arguments. `weights` has one entry a channel, and `step` is in the units of the weighted operator."""

    operator: LinearOperator
    data: Array
    weights: Array
    shape: tuple[int, ...]
    method: str = "fista"
    tolerance: float = 0.0
    start: Array | None = None
    support: Array | None = None
    damping: float = 0.0
    step: float | None = None
    scale: Array | None = None

    def run(
        self, options: Options, callback: Callable[[Progress], object] | None = None, left_out: Array | None = None
    ) -> Progress:
        """Iterate, without the channels marked in `left_out`. The callback may raise `StopIteration`."""
        nonnegative = options.nonnegative and self.method != "lsqr"
        problem = LeastSquares(
            self.operator, self.data, self.weights, self.shape, self.support, nonnegative, left_out, self.scale
        )
        first = (
            np.zeros(self.shape)
            if self.start is None
            else self.start / problem.scaled(np.full(self.shape, problem.amplitude))
        )
        first = problem.feasible(first.astype(problem.dtype))
        progress = Progress(problem, first, options.iterations, self.tolerance, callback)
        methods: dict[str, Callable[[], None]] = {
            "fista": lambda: fista(problem, progress, options.tv),
            "projected_gradient": lambda: projected_gradient(problem, progress, self.step),
            "lbfgsb": lambda: lbfgsb(problem, progress),
            "lsqr": lambda: lsqr(problem, progress, self.damping),
        }
        with contextlib.suppress(FinishedError):
            methods[self.method]()
        return progress

"""One entry to every method."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from patops.model import checks
from patops.model.checks import Array
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.backprojection import backprojection
from patops.solvers.fista import fista
from patops.solvers.footprint import require_room
from patops.solvers.lbfgsb import lbfgsb
from patops.solvers.lsqr import lsqr
from patops.solvers.problem import FinishedError, LeastSquares, Progress
from patops.solvers.projected_gradient import projected_gradient
from patops.solvers.surface import as_pressure
from patops.solvers.time_reversal import time_reversal

DIRECT_METHODS = {"time_reversal": time_reversal, "backprojection": backprojection}
METHODS = ("fista", "projected_gradient", "lbfgsb", "lsqr", *DIRECT_METHODS)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What `reconstruct` returns.

    Attributes:
        image: The initial pressure, in the data's units.
        objective: After each iteration, `dt * Σ weights * (A x - data)²` plus any penalty.
        iterations: How many were run; none for a direct method.
        converged: Whether the tolerance was met.
    """

    image: Array
    objective: Array
    iterations: int
    converged: bool


def reconstruct(
    A: LinearOperator,
    data: ArrayLike,
    *,
    method: str = "fista",
    iterations: int = 25,
    tolerance: float | None = 1e-4,
    nonnegative: bool = True,
    tv: float = 0.0,
    callback: Callable[[Array], object] | None = None,
    start: ArrayLike | None = None,
    support: ArrayLike | None = None,
    damping: float = 0.0,
    step: float | None = None,
) -> Reconstruction:
    """Recover the initial pressure from data.

    Args:
        A: A `PhotoacousticOperator`. The iterative methods take any real `LinearOperator`; the image
            then has the shape of `start` or `support`, or is flat.
        data: (channels, samples), or flat.
        method: `"fista"`, `"projected_gradient"`, `"lbfgsb"` or `"lsqr"`, which iterate; or
            `"time_reversal"` or `"backprojection"`, which do not.
        iterations: The most to run.
        tolerance: Stop when an iteration changes the image by less than this fraction.
        nonnegative: Keep the image at or above zero. LSQR and the direct methods are linear, and cannot.
        tv: The weight of isotropic total variation, for FISTA. It is relative: try 0.003.
        callback: Called with the image after each iteration. It may raise `StopIteration`.
        start: The first image; zero by default.
        support: A mask of the cells that may differ from zero.
        damping: For LSQR, the pull towards `start`, relative to the operator's gain: try 0.1.
        step: For projected gradient, the paper's τ. By default it follows from the operator's norm.
    """
    check_options(method, tv=tv, damping=damping, step=step)
    operator = aslinearoperator(A)
    require_room(method, tv, operator.shape[1], operator.shape[0], np.result_type(operator.dtype, np.float32).itemsize)
    traces = checks.finite_array("data", data)
    rows = getattr(operator, "output_shape", None) or traces.shape
    if traces.shape != (operator.shape[0],):
        checks.shaped("data", traces, rows if math.prod(rows) == operator.shape[0] else operator.shape[:1])
    given_shapes = [np.shape(image) for image in (start, support) if image is not None]
    shape = getattr(operator, "input_shape", None) or max([operator.shape[1:], *given_shapes], key=len)
    mask = None if support is None else _as_image("support", support, shape).astype(bool)
    if mask is not None and not mask.any():
        raise ValueError("support is empty; mark the cells that may hold a source")
    if method in DIRECT_METHODS:
        if start is not None:
            raise ValueError(f"start is for the iterative methods, not {method}")
        image = _direct(method, operator, traces.reshape(rows))
        return Reconstruction(image if mask is None else image * mask, np.empty(0), 0, True)

    if tv and len(shape) < 2:
        raise ValueError("tv needs the image's shape: give a shaped start, such as np.zeros(grid.shape)")
    scan = isinstance(operator, PhotoacousticOperator)
    weights = operator.weights * operator.time.dt if scan else getattr(operator, "misfit_weights", np.ones(1))
    problem = LeastSquares(operator, traces, weights, shape, mask, bool(nonnegative) and method != "lsqr")
    first = np.zeros(shape) if start is None else _as_image("start", start, shape) / problem.amplitude
    limits = checks.whole("iterations", iterations), checks.non_negative("tolerance", tolerance or 0)
    progress = Progress(problem, problem.feasible(first.astype(problem.dtype)), *limits, callback)
    if step is not None:
        step = 2 * step * problem.typical_weight / (operator.grid.spacing**operator.grid.ndim if scan else 1)
    methods: dict[str, Callable[[], None]] = {
        "fista": lambda: fista(problem, progress, tv),
        "projected_gradient": lambda: projected_gradient(problem, progress, step),
        "lbfgsb": lambda: lbfgsb(problem, progress),
        "lsqr": lambda: lsqr(problem, progress, damping),
    }
    with contextlib.suppress(FinishedError):
        methods[method]()
    return Reconstruction(progress.result(), np.array(progress.objective), len(progress.objective), progress.converged)


def check_options(method: str, *, tv: float, damping: float, step: float | None = None) -> None:
    """Raise if an option is out of range, or belongs to another method."""
    checks.one_of("method", method, METHODS)
    for name, value, owner in (("tv", tv, "fista"), ("damping", damping, "lsqr"), ("step", step, "projected_gradient")):
        if value is not None and checks.non_negative(name, value) and method != owner:
            raise ValueError(f"{name} is for the method {owner}, not {method}")
    if step is not None:
        checks.positive("step", step)


def _as_image(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    return checks.shaped(name, np.reshape(values, shape) if np.shape(values) == (math.prod(shape),) else values, shape)


def _direct(method: str, operator: LinearOperator, data: Array) -> Array:
    if not isinstance(operator, PhotoacousticOperator):
        raise ValueError(f"{method} needs the geometry: A must be a PhotoacousticOperator")
    return DIRECT_METHODS[method](problem_of(operator), as_pressure(operator, data), operator.time)

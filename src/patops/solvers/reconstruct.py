"""One entry to every method."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from patops.model import checks
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.operator import PhotoacousticOperator, problem_of, varied
from patops.solvers.conditioned import ConditionedModel, WeightedMisfit
from patops.solvers.direct.formulas import DIRECT_METHODS, direct_image
from patops.solvers.direct.surface import as_pressure
from patops.solvers.iterative.fit import ITERATIVE_METHODS, Fit, Options
from patops.solvers.iterative.held_out import FEWEST_CHANNELS, choose_options
from patops.solvers.methods import METHODS, SUMS, require_room
from patops.solvers.solver import SolverParameters, solver_for
from patops.solvers.weighting import frequency_weights

# A limit on cost, twice the default.
_MOST_AUTOMATIC_ITERATIONS = 50


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What `reconstruct` returns.

    Attributes:
        image: The initial pressure, in the data's units.
        objective: After each iteration, `dt * Σ weights * (A x - data)²` plus any penalty. Only the iterative
            methods keep it.
        iterations: How many were run; none for a direct method.
        converged: Whether the tolerance was met, or an exact minimum reached.
        nonnegative: Whether the image was kept at or above zero.
        tv: The weight of total variation that was used.
        held_out_error: Where an option was `"auto"`, the relative error on the receivers left out of its trials.
    """

    image: Array
    objective: Array
    iterations: int
    converged: bool
    nonnegative: bool = False
    tv: float = 0.0
    held_out_error: float | None = None


def reconstruct(
    A: LinearOperator,
    data: ArrayLike,
    *,
    method: str = "fista",
    iterations: int | Literal["auto"] = 25,
    tolerance: float | None = 1e-4,
    nonnegative: bool | Literal["auto"] = True,
    tv: float | Literal["auto"] = 0.0,
    callback: Callable[[Array], object] | None = None,
    start: ArrayLike | None = None,
    support: ArrayLike | None = None,
    damping: float = 0.0,
    step: float | None = None,
    weighted: bool = False,
    f_number: float | None = None,
    coherence_factor: bool = False,
) -> Reconstruction:
    """Recover the initial pressure from data.

    The iterative methods minimise `dt Σ weights (A x - data)²`, with any constraint and penalty.

    `iterations`, `nonnegative` and `tv` may each be `"auto"`. Trial fits then leave out a fifth of the receivers,
    and the value that predicts those best is used on all of them.

    Args:
        A: A `PhotoacousticOperator`. The iterative methods take any real `LinearOperator`; the image
            then has the shape of `start` or `support`, or is flat.
        data: (channels, samples), or flat.
        method: `"fista"`, `"projected_gradient"`, `"lbfgsb"` or `"lsqr"`, which iterate; or
            `"time_reversal"`, `"backprojection"`, `"das"` (delay and sum) or `"dmas"` (delay, multiply and sum),
            which do not. For measured traces there
            is `"restored"`, a denoised linear inverse whose values can be measured, and `"reweighted"`, which gives
            up that for contrast. Both are signed, and take no `callback` or `tolerance`.
        iterations: The most to run. `"auto"` runs at most 50. `"restored"` needs at most three, and with 0 is a
            single pass. `"reweighted"` always takes eleven.
        tolerance: Stop when an iteration changes the image by less than this fraction.
        nonnegative: Keep the image at or above zero. LSQR and the direct methods are linear, and cannot.
        tv: The weight of isotropic total variation, for FISTA. It is relative: try 0.003.
        callback: Called with the image after each iteration. It may raise `StopIteration`.
        start: The first image; zero by default.
        support: A mask of the cells that may differ from zero.
        damping: For LSQR, the pull towards `start`, relative to the operator's gain: try 0.1.
        step: For projected gradient, the paper's τ. By default it follows from the operator's norm.
        weighted: Weight the fit as the command does, so that it needs far fewer iterations: a thin slice's misfit
            by 1/√f, and the steps of cells beside the receivers by their distance.
        f_number: For delay and sum, the least ratio of a pixel's depth to the aperture that hears it. By default
            it is 1 for a flat array, and otherwise 0, which sets no limit. `"dmas"` takes it too.
        coherence_factor: Weight either of those by how well the receivers agree on each pixel, from 0 to 1.

    Returns:
        The image, with the grid's shape, and how the iterations went.

    Raises:
        ValueError: If a shape is wrong, the data are not finite, or an option belongs to another method.

    Examples:
        >>> grid, ring = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(64, 4e-3)
        >>> A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, pat.TimeAxis(200, 25e-9))
        >>> data = A.forward(2 * pat.phantoms.gaussian(grid, 0.3e-3))
        >>> print(pat.reconstruct(A, data).image.max().round(1))
        2.0
    """
    check_options(method, tv=tv, damping=damping, step=step, f_number=f_number, coherence_factor=coherence_factor)
    operator = aslinearoperator(A)
    require_room(
        method, bool(tv), operator.shape[1], operator.shape[0], np.result_type(operator.dtype, np.float32).itemsize
    )
    traces = checks.finite_array("data", data)
    rows = getattr(operator, "output_shape", None) or traces.shape
    if traces.shape != (operator.shape[0],):
        checks.shaped("data", traces, rows if math.prod(rows) == operator.shape[0] else operator.shape[:1])
    given_shapes = [np.shape(image) for image in (start, support) if image is not None]
    shape = getattr(operator, "input_shape", None) or max([operator.shape[1:], *given_shapes], key=len)
    mask = None if support is None else _as_image("support", support, shape).astype(bool)
    if mask is not None and not mask.any():
        raise ValueError("support is empty; mark the cells that may hold a source")
    if method not in ITERATIVE_METHODS:
        if start is not None:
            raise ValueError(f"start is for the iterative methods, {', '.join(ITERATIVE_METHODS)}, not {method}")
        scan = _with_geometry(method, operator)
        if method in DIRECT_METHODS:
            image, steps = direct_image(method, scan, traces.reshape(rows), f_number, coherence_factor), 0
        else:
            image, steps = _guided(method, scan, traces.reshape(rows), iterations)
        return Reconstruction(image if mask is None else image * mask, np.empty(0), steps, True)

    if tv and len(shape) < 2:
        raise ValueError("tv needs the image's shape: give a shaped start, such as np.zeros(grid.shape)")
    weights = _misfit_weights(operator, len(traces.reshape(rows)) if len(rows) == 2 else 1)
    if step is not None:
        cell = operator.grid.spacing**operator.grid.ndim if isinstance(operator, PhotoacousticOperator) else 1
        step = 2 * step * float(weights.mean()) / cell
    scale = None
    if weighted:
        scan = _with_geometry("weighted", operator)
        weighted_fit = WeightedMisfit(ConditionedModel(scan), frequency_weights(scan)).fit(traces.reshape(rows))
        operator, traces = weighted_fit.operator, weighted_fit.data
        scale = None if damping else weighted_fit.scale
    first = None if start is None else _as_image("start", start, shape)
    limit = checks.non_negative("tolerance", tolerance or 0)
    fit = Fit(operator, traces, weights, shape, method, limit, first, mask, damping, step, scale)
    options, error = _settled(fit, nonnegative, tv, iterations)
    progress = fit.run(options, callback and (lambda latest: callback(latest.result())))
    outcome = np.array(progress.objective), len(progress.objective), progress.converged
    return Reconstruction(progress.result(), *outcome, progress.problem.nonnegative, options.tv, error)


def _misfit_weights(operator: LinearOperator, channels: int) -> Array:
    """Return what each channel counts for in the misfit."""
    return operator.weights * operator.time.dt if isinstance(operator, PhotoacousticOperator) else np.ones(channels)


def check_options(
    method: str,
    *,
    tv: float | str | None,
    damping: float,
    step: float | None = None,
    f_number: float | None = None,
    coherence_factor: bool = False,
) -> None:
    """Raise if an option is out of range, or belongs to another method."""
    checks.one_of("method", method, tuple(METHODS))
    for name, value, owners in (
        ("tv", None if _is_auto(tv) else tv, ("fista",)),
        ("damping", damping, ("lsqr",)),
        ("step", step, ("projected_gradient",)),
        ("f_number", f_number, SUMS),
        ("coherence_factor", float(bool(coherence_factor)), SUMS),
    ):
        if value is not None and checks.non_negative(name, value) and method not in owners:
            raise ValueError(f"{name} is for the method {' or '.join(owners)}, not {method}")
    if step is not None:
        checks.positive("step", step)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _settled(fit: Fit, nonnegative: Any, tv: Any, iterations: Any) -> tuple[Options, float | None]:
    """Return the options with each "auto" chosen, and the error that chose them."""
    stop = _is_auto(iterations)
    most = _most_iterations(iterations)
    sign = None if _is_auto(nonnegative) else bool(nonnegative)
    weight = None if _is_auto(tv) else float(tv or 0)
    if sign is not None and weight is not None and not stop:
        return Options(sign, weight, most), None
    if len(fit.weights) < FEWEST_CHANNELS:
        raise ValueError(
            f'"auto" leaves receivers out, so it needs data shaped (channels, samples), with {FEWEST_CHANNELS} '
            "channels or more; give iterations, nonnegative and tv as values"
        )
    validation = choose_options(fit, sign, weight, most, stop=stop)
    return validation.options, validation.error


def _as_image(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    return checks.shaped(name, np.reshape(values, shape) if np.shape(values) == (math.prod(shape),) else values, shape)


def _with_geometry(user: str, operator: LinearOperator) -> PhotoacousticOperator:
    if not isinstance(operator, PhotoacousticOperator):
        raise ValueError(f"{user} needs the geometry: A must be a PhotoacousticOperator")
    return operator


def _most_iterations(iterations: Any, least: int = 1) -> int:
    return _MOST_AUTOMATIC_ITERATIONS if _is_auto(iterations) else checks.whole("iterations", iterations, least)


def _guided(method: str, operator: PhotoacousticOperator, data: Array, iterations: Any) -> tuple[Array, int]:
    """Return the image of "restored" or "reweighted", and the steps that it took."""
    if method == "restored" and operator.quantity != "pressure":
        operator, data = varied(operator, quantity="pressure", impulse_response=None), as_pressure(operator, data)
    parameters = SolverParameters(method, _most_iterations(iterations, least=0))
    one_sided = is_one_sided(problem_of(operator).nodes.positions, operator.grid.center)
    solver = solver_for(ConditionedModel(operator), parameters, one_sided=one_sided)
    steps = itertools.count()
    return solver.solve(data, solver.operator, lambda: next(steps)), next(steps)

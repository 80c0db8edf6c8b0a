"""Every method behind one interface, for any number of sinograms under one model."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from scipy.sparse.linalg import LinearOperator

from patops.model.checks import Array
from patops.solvers.conditioned import ConditionedModel, WeightedMisfit
from patops.solvers.direct.formulas import DIRECT_METHODS, direct_image
from patops.solvers.iterative.conjugate_gradients import Tick
from patops.solvers.iterative.fit import Fit, Options
from patops.solvers.iterative.reweighted import Reweighted
from patops.solvers.restored.restored import Restored
from patops.solvers.weighting import frequency_weights


@dataclass(frozen=True)
class SolverParameters:
    """A method with its options; the names are those of the settings."""

    method: str
    iterations: int
    tolerance: float = 0.0
    nonnegative: bool = False
    tv: float = 0.0
    damping: float = 0.0
    f_number: float | None = None
    coherence_factor: bool = False


class Solver(Protocol):
    """Turns recorded traces into an image. `tick` is called about once an iteration.

    Attributes:
        operator: What it applies. Each call is given this, or a stand-in that serves several calls in one pass.
        is_guided: Whether it adapts to the traces, and so has a guide: under that, its image is linear in them.
            A frame's wavelengths all follow the guide of their mean, so that their ratios hold.
    """

    operator: Any
    is_guided: bool

    def solve(self, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the image of traces that are their own guide."""

    def guide(self, traces: Array, operator: LinearOperator, tick: Tick) -> Any:
        """Return the guide alone, or None."""

    def follow(self, guide: Any, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the image under the guide that other traces gave."""


def solver_for(model: ConditionedModel, parameters: SolverParameters, *, one_sided: bool) -> Solver:
    """Return the solver of a method. `one_sided` says whether the image is seen as a probe's is."""
    if parameters.method == "restored":
        return Restored(model, parameters.iterations)
    if parameters.method == "reweighted":
        return Reweighted(model, one_sided=one_sided)
    return (Direct if parameters.method in DIRECT_METHODS else Iterative)(model, parameters)


class _Unguided:
    """Images each sinogram on its own."""

    is_guided = False

    def solve(self, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        return self.follow(None, traces, operator, tick)

    def guide(self, traces: Array, operator: LinearOperator, tick: Tick) -> None:
        return None

    def follow(self, guide: None, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        raise NotImplementedError


class Direct(_Unguided):
    """A formula, which applies no operator."""

    operator = None

    def __init__(self, model: ConditionedModel, parameters: SolverParameters) -> None:
        self._model = model
        self._parameters = parameters

    def follow(self, guide: None, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the image."""
        data = self._model.for_formulas(traces)
        given = self._parameters
        return direct_image(given.method, self._model.operator, data, given.f_number, given.coherence_factor)


class Iterative(_Unguided):
    """A least-squares fit, with any constraint and penalty."""

    def __init__(self, model: ConditionedModel, parameters: SolverParameters) -> None:
        self._parameters = parameters
        self._misfit = WeightedMisfit(model, frequency_weights(model.operator, model.filters.gains))
        self.operator = self._misfit.operator

    def fit(self, traces: Array, operator: LinearOperator | None = None) -> Fit:
        """Return the problem that is solved."""
        given = self._parameters
        fit = self._misfit.fit(traces, operator)
        scale = None if given.damping else fit.scale
        return replace(fit, method=given.method, tolerance=given.tolerance, damping=given.damping, scale=scale)

    def follow(self, guide: None, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the image."""
        given = self._parameters
        options = Options(given.nonnegative, given.tv, given.iterations)
        return self.fit(traces, operator).run(options, lambda _: tick()).result()

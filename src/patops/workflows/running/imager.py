"""From raw traces to an image, by a plan that can be sent to another process."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.engines import memory
from patops.maps.linear import FRAMES_AT_ONCE
from patops.model.checks import Array
from patops.solvers.envelope import envelope
from patops.solvers.footprint import bytes_needed
from patops.solvers.iterative.fit import Options
from patops.solvers.reconstruct import DIRECT_METHODS, reconstruct
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.parameters import Parameters
from patops.workflows.running.lockstep import in_lockstep


class Imager:
    """Builds the operator once, unless planning already has, for any number of sinograms."""

    def __init__(self, plan: Parameters, model: ConditionedModel | None = None) -> None:
        self.plan = plan
        self.model = model or ConditionedModel(plan.setup)

    def __call__(self, traces: Array, callback: Callable[[object], object] | None = None) -> Array:
        """Return the image, as (x, y, z). `callback` is called after each iteration."""
        return self._finished(self._solved(traces, self.model.filtered, callback))

    @property
    def group_size(self) -> int:
        """How many sinograms are worth imaging together, and fit in memory."""
        solver = self.plan.solver
        operator = self.model.operator
        if solver.method in DIRECT_METHODS or operator.engine not in ("green", "rays"):
            return 1
        each = bytes_needed(solver.method, solver.tv > 0, operator.shape[1], operator.shape[0], 4)
        return FRAMES_AT_ONCE if 3 * FRAMES_AT_ONCE * each < memory.free() else 1

    def together(self, sinograms: Sequence[Array], tick: Callable[[], object]) -> list[Array]:
        """Return the images that each would give alone. `tick` is called about once an iteration."""
        if len(sinograms) == 1:
            return [self(sinograms[0], lambda _: tick())]
        solvers = [functools.partial(self._solved, traces) for traces in sinograms]
        return [self._finished(image) for image in in_lockstep(self.model.filtered, solvers, tick)]

    def _solved(
        self, traces: Array, operator: LinearOperator, callback: Callable[[object], object] | None = None
    ) -> Array:
        solver = self.plan.solver
        if solver.method in DIRECT_METHODS:
            data = self.model.conditioned(traces)
            return reconstruct(self.model.operator, data, method=solver.method, f_number=solver.f_number).image
        fit = replace(self.model.fit(traces, solver), operator=operator)
        return fit.run(Options(solver.nonnegative, solver.tv, solver.iterations), callback).result()

    def _finished(self, solved: Array) -> Array:
        plan = self.plan
        image = solved.reshape(self.plan.setup.view.volume.shape)
        return (envelope(image, plan.depth) if plan.envelope and plan.depth is not None else image).astype(np.float32)

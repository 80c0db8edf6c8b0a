"""From raw traces to an image, by a plan that can be sent to another process."""

from collections.abc import Callable

import numpy as np

from patops.model.checks import Array
from patops.solvers.envelope import envelope
from patops.solvers.iterative.fit import Options
from patops.solvers.reconstruct import DIRECT_METHODS, reconstruct
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.plan import Plan


class Imager:
    """Builds the operator once, unless planning already has, for any number of sinograms."""

    def __init__(self, plan: Plan, model: ConditionedModel | None = None) -> None:
        self.plan, self.model = plan, model or ConditionedModel(plan.setup)

    def __call__(self, traces: Array, callback: Callable[[object], object] | None = None) -> Array:
        """Return the image, as (x, y, z). `callback` is called after each iteration."""
        plan, solver = self.plan, self.plan.solver
        if solver.method in DIRECT_METHODS:
            data = self.model.conditioned(traces)
            image = reconstruct(self.model.operator, data, method=solver.method, f_number=solver.f_number).image
        else:
            options = Options(solver.nonnegative, solver.tv, solver.iterations)
            image = self.model.fit(traces, solver).run(options, callback).result()
        image = image.reshape(plan.setup.view.volume.shape)
        return (envelope(image, plan.depth) if plan.envelope and plan.depth is not None else image).astype(np.float32)

"""From raw traces to an image, by a plan that can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from patops.maps.conditioning import Conditioning
from patops.maps.linear import Chain
from patops.model.checks import Array
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis, excerpt
from patops.operator import PhotoacousticOperator
from patops.solvers.reconstruct import DIRECT_METHODS, reconstruct
from patops.workflows.preprocessing import Preprocessing
from patops.workflows.view import View


@dataclass(frozen=True)
class Plan:
    """Everything that decides an image, apart from the traces. `solver` holds keywords of `reconstruct`."""

    view: View
    medium: Medium
    receivers: Receivers
    time: TimeAxis
    response: Array | None
    preprocessing: Preprocessing
    engine: Any
    threads: int | None
    solver: dict[str, Any]


class _ConditionedModel(Chain):
    """The model's traces go through what the data went through, so no filter can bias the image."""

    def __init__(self, operator: PhotoacousticOperator, conditioning: Conditioning) -> None:
        super().__init__(operator, conditioning)
        self.misfit_weights = operator.weights * operator.time.dt


class Imager:
    """Builds the operator once, for any number of sinograms."""

    def __init__(self, plan: Plan) -> None:
        self.plan, steps = plan, plan.preprocessing
        time = excerpt(plan.time, steps.first, steps.stop)
        # Measured traces are already band-limited; smoothing the image too would only slow the solver.
        self.operator = operator = PhotoacousticOperator(
            plan.view.grid,
            plan.medium,
            plan.receivers,
            time,
            smoothing=None,
            engine=plan.engine,
            impulse_response=plan.response,
            threads=plan.threads,
        )
        self._alive = ~np.isin(np.arange(len(plan.receivers)), steps.dead_channels)
        self._conditioning = Conditioning(
            time,
            self._alive,
            remove_offset=steps.remove_offset,
            fade=steps.fade,
            band=steps.band,
            dtype=operator.dtype,
            threads=operator._problem.threads,
        )

    def kept(self, traces: Array) -> Array:
        """Return the part of the traces that counts, which must be finite."""
        steps = self.plan.preprocessing
        kept = np.where(self._alive[:, None], traces[:, steps.first : steps.stop], 0.0)
        broken = np.flatnonzero(~np.isfinite(kept).all(axis=1))
        if broken.size:
            listed = ",".join(map(str, broken[:8])) + ",..." * (broken.size > 8)
            raise ValueError(f"the data contain NaN or infinity; repair them, or add --dead-channels {listed}")
        return kept

    def conditioned(self, traces: Array) -> Array:
        """Return the traces as the solver sees them."""
        steps, kept = self.plan.preprocessing, self.kept(traces)
        if steps.remove_offset:
            kept -= kept.mean(axis=1, keepdims=True)  # Single precision would lose a small signal on a large offset.
        return self._conditioning.forward(steps.sign * kept)

    def __call__(self, traces: Array, callback: Callable[[Array], object] | None = None) -> Array:
        """Return the image, as (x, y, z)."""
        direct = self.plan.solver["method"] in DIRECT_METHODS
        model = self.operator if direct else _ConditionedModel(self.operator, self._conditioning)
        image = reconstruct(model, self.conditioned(traces), callback=callback, **self.plan.solver).image
        return image.reshape(self.plan.view.volume.shape).astype(np.float32)

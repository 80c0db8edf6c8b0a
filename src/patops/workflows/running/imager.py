"""From raw traces to an image, by a plan that can be sent to another process."""

from collections.abc import Callable

import numpy as np

from patops.maps.conditioning import Conditioning
from patops.maps.linear import Chain
from patops.model.checks import Array
from patops.model.grid import thin_axis
from patops.model.time_axis import excerpt
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.footprint import require_room
from patops.solvers.reconstruct import DIRECT_METHODS, reconstruct
from patops.workflows.planning.plan import Plan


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
        require_room(
            plan.solver["method"], plan.solver["tv"], plan.view.grid.size, len(plan.receivers) * time.samples, 4
        )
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
        self._direct = plan.solver["method"] in DIRECT_METHODS
        # A thin slice radiates as √f. Undoing that in the misfit lets broad features converge as fast as fine ones.
        grid = plan.view.grid
        lowest = 2 * float(np.mean(plan.medium.sound_speed)) / (max(grid.shape) * grid.spacing)
        self._conditioning, self._levelling = (
            Conditioning(
                time,
                self._alive,
                remove_offset=steps.remove_offset,
                fade=steps.fade,
                band=steps.band,
                level_from=level_from,
                dtype=operator.dtype,
                threads=problem_of(operator).threads,
            )
            for level_from in (None, None if thin_axis(grid) is None else lowest)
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
        """Return the traces as a direct method takes them."""
        return self._conditioning.forward(self._centred(traces))

    def __call__(self, traces: Array, callback: Callable[[Array], object] | None = None) -> Array:
        """Return the image, as (x, y, z)."""
        if self._direct:
            result = reconstruct(self.operator, self.conditioned(traces), **self.plan.solver)
        else:
            model, data = (
                _ConditionedModel(self.operator, self._levelling),
                self._levelling.forward(self._centred(traces)),
            )
            result = reconstruct(model, data, callback=callback, **self.plan.solver)
        return result.image.reshape(self.plan.view.volume.shape).astype(np.float32)

    def _centred(self, traces: Array) -> Array:
        steps, kept = self.plan.preprocessing, self.kept(traces)
        # Single precision would lose a small signal on a large offset.
        return steps.sign * (kept - kept.mean(axis=1, keepdims=True) if steps.remove_offset else kept)

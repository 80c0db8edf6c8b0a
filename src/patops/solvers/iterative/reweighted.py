"""Reweighted least squares: a picture of high contrast, whose values are not in proportion to the pressure.

A few conjugate-gradient steps give an image much like delay-and-sum's. The fit is then made again with more freedom
wherever the last image's variance exceeds that of its surroundings. That moves energy out of arcs and side lobes into
their sources, but also out of whatever is faint beside something bright.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.model.checks import Array
from patops.solvers.conditioned import ConditionedModel, WeightedMisfit
from patops.solvers.iterative.conjugate_gradients import Steps, Tick, best_steps, repeated_steps
from patops.solvers.local_means import mean_power
from patops.solvers.weighting import frequency_weights

# The steps of each pass. More begin to fit the clutter.
PASSES = (3, 4, 4)
# In the band's shortest wavelengths: the widths of the variance after each pass, and that of its surroundings.
_WIDTHS = (8.0, 2.4)
_SURROUNDINGS = 16.0
# The weight is this power of the ratio of variances. A view from one side leaves stronger arcs, and needs the larger.
_POWER = 0.25
_ONE_SIDED_POWER = 0.5


class Reweighted:
    """A `Solver` whose guide is the last pass's steps."""

    is_guided = True

    def __init__(self, model: ConditionedModel, *, one_sided: bool) -> None:
        self._misfit = WeightedMisfit(model, frequency_weights(model.operator, model.magnitude, for_few_steps=True))
        self._wavelength = model.shortest_wavelength
        self._power = _ONE_SIDED_POWER if one_sided else _POWER
        self.operator = self._misfit.operator

    def solve(self, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the last pass's image."""
        return self._passes(traces, operator, tick)[1]

    def guide(self, traces: Array, operator: LinearOperator, tick: Tick) -> Steps:
        """Return the last pass's steps."""
        return self._passes(traces, operator, tick)[0]

    def follow(self, guide: Steps, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Repeat the last pass."""
        return repeated_steps(self._misfit.fit(traces, operator), guide, tick)

    def _passes(self, traces: Array, operator: LinearOperator, tick: Tick) -> tuple[Steps, Array]:
        fit = self._misfit.fit(traces, operator)
        weights: Array = np.ones(fit.shape, np.float32)
        for count, width in zip(PASSES, (*_WIDTHS, None), strict=True):
            steps, image = best_steps(fit, weights, count, tick)
            if width is not None and image.any():
                variance = mean_power((image / abs(image).max()) ** 2, width * self._wavelength) + 1e-12
                weights = (variance / mean_power(variance, _SURROUNDINGS * self._wavelength)) ** self._power
        return steps, image

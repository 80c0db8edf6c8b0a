"""`image = S + denoise(B (y - A S))`, as radio astronomers restore theirs.

B is the linear inverse. S is a short fit that gathers the arcs and side lobes of bright sources back into them.
Whatever S misses comes back through B at its own level, so a faint source is not sunk by a bright one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.maps.linear import Halves
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.operator import problem_of
from patops.solvers.conditioned import ConditionedModel, WeightedMisfit
from patops.solvers.iterative.conjugate_gradients import Steps, Tick, best_steps, repeated_steps
from patops.solvers.iterative.fit import Fit
from patops.solvers.local_means import mean_power
from patops.solvers.restored.denoising import Denoiser, sum_and_difference
from patops.solvers.restored.inverse import LinearInverse
from patops.solvers.weighting import frequency_weights

# More steps begin to fit the clutter.
_STEPS = 3
# In the band's shortest wavelengths: the widths over which a source's power is taken, and that of its surroundings.
# With wider surroundings, a bright source would keep a faint neighbour from being fitted as it is alone.
_WIDTH = 2.0
_SURROUNDINGS = 8.0
# A cell is half trusted where its power is this many times the noise around it. Tried on measured hairs.
_HALF_TRUSTED = 3.0
_LEAST_FREEDOM = 1e-3


def steps_needed(model: ConditionedModel) -> int:
    """Return the steps of the fit: none for points that surround the image, where B alone is the inverse."""
    problem = problem_of(model.operator)
    nodes = problem.direct_nodes
    positions = nodes.channel_means(nodes.positions)[model.alive]
    # The transpose blurs by an aperture a second time, and only a fit undoes that.
    has_apertures = len(nodes.positions) > nodes.channels
    return _STEPS if has_apertures or is_one_sided(positions, problem.grid.bounds.mean(axis=0)) else 0


@dataclass(frozen=True, eq=False)
class Restoration:
    """All that the method took from one sinogram. Under it, an image is linear in the traces."""

    steps: Steps | None
    denoiser: Denoiser


class Restored:
    """A `Solver` whose fit takes at most `iterations` steps."""

    is_guided = True

    def __init__(self, model: ConditionedModel, iterations: int) -> None:
        self.operator = model.operator
        self.iterations = min(iterations, steps_needed(model))
        self._inverse = LinearInverse(model)
        self._wavelength = model.shortest_wavelength
        if self.iterations:
            weights = frequency_weights(model.operator, model.magnitude, for_few_steps=True)
            self._misfit = WeightedMisfit(model, weights)

    def guide(self, traces: Array, operator: LinearOperator, tick: Tick) -> Restoration:
        """Return what the method takes from these traces."""
        return self._parts(traces, operator, tick)[0]

    def solve(self, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Return the image of traces that are their own guide."""
        guide, fitted, (even, odd) = self._parts(traces, operator, tick)
        return fitted + guide.denoiser(even + odd)

    def follow(self, guide: Restoration, traces: Array, operator: LinearOperator, tick: Tick) -> Array:
        """Repeat the fit's steps and the denoiser's gains."""
        inverse = self._inverse
        filtered = inverse.filtered(traces)
        if guide.steps is None:
            return guide.denoiser(inverse.image(filtered, operator))
        fitted = repeated_steps(self._fit(traces, operator), guide.steps, tick)
        return fitted + guide.denoiser(inverse.image(filtered - inverse.predicted(fitted, operator), operator))

    def _parts(self, traces: Array, operator: LinearOperator, tick: Tick) -> tuple[Restoration, Array, Halves]:
        """Fit where the halves of the linear image agree. Return the guide, the fit, and the halves of the rest."""
        inverse = self._inverse
        filtered = inverse.filtered(traces)
        halves = inverse.halves(filtered, operator)
        steps, fitted = None, np.zeros((), filtered.dtype)
        if self.iterations:
            steps, fitted = best_steps(self._fit(traces, operator), self._weights(*halves), self.iterations, tick)
            halves = inverse.halves(filtered - inverse.predicted(fitted, operator), operator)
        return Restoration(steps, Denoiser.of_halves(*halves, after_a_fit=steps is not None)), fitted, halves

    def _fit(self, traces: Array, operator: LinearOperator) -> Fit:
        return self._misfit.fit(traces, self._misfit.filtering @ operator)

    def _weights(self, even: Array, odd: Array) -> Array:
        """Free the cells at which the halves agree on more power than their surroundings have."""
        total, difference = sum_and_difference(even, odd)
        narrow, wide = _WIDTH * self._wavelength, _SURROUNDINGS * self._wavelength
        power = mean_power(total**2, narrow)
        trust = power / (power + _HALF_TRUSTED * mean_power(difference**2, wide))
        return np.sqrt(trust**2 * power / mean_power(power, wide) + _LEAST_FREEDOM)

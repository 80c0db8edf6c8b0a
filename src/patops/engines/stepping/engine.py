"""Putting the stepping engine together."""

import functools
import math

from patops.engines import memory
from patops.engines.leapfrog.domain import fit_domain, step_cost
from patops.engines.leapfrog.engine import LeapfrogEngine, spread_of
from patops.engines.leapfrog.propagation import Propagation
from patops.engines.leapfrog.scheme import Scheme
from patops.engines.leapfrog.taps import Taps
from patops.engines.protocol import Problem, Stages
from patops.engines.stepping.filtered_scheme import FilteredScheme
from patops.engines.stepping.fused_scheme import FusedScheme
from patops.engines.stepping.gradient import speed_gradient, tape_bytes
from patops.engines.stepping.stability import kspace_step, stable_step
from patops.maps.time import ExactTime, InterpolatedTime
from patops.model.checks import Array
from patops.model.medium import has_high_contrast, is_absorbing, varying_maps


class SteppingEngine(LeapfrogEngine):
    """The paper's Algorithm 1, with spectral derivatives."""

    def __init__(self, problem: Problem) -> None:
        kinds = {"dipole": problem.quantity == "dipole", "high_contrast": has_high_contrast(problem.medium)}
        domain = fit_domain(problem.grid, problem.nodes.positions, spread_of(problem), problem.pml, **kinds)
        super().__init__(problem, domain)
        self._kspace = problem.time_correction == "kspace"
        self._filtered = self._kspace or is_absorbing(problem.medium)

    def unsupported_reason(self) -> str | None:
        """Stepping honours every option, but its filters serve the whole grid."""
        return "needs one absorption_power" if "absorption_power" in varying_maps(self.problem.medium) else None

    def is_faithful(self) -> bool:
        """Stepping is the reference."""
        return True

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        return self._seconds(step_cost(self.domain.shape) * (3 if self._filtered else 1))

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return self._bytes(7 + 14 * self._filtered)

    @functools.cached_property
    def step(self) -> float:
        """Seconds between steps."""
        if self._kspace:
            return kspace_step(self.materials, self.problem.time.dt, self.problem.threads)
        return stable_step(self.materials, self.problem.threads)

    def scheme(self, *, differentiable: bool = False) -> FusedScheme | FilteredScheme:
        """Precompute the update."""
        if not self._filtered:
            return FusedScheme(self.materials, self.step, self.problem.threads)
        return FilteredScheme(
            self.materials, self.step, self.problem.threads, kspace=self._kspace, apart=differentiable
        )

    def build(self) -> Stages:
        """Precompute the stages."""
        problem = self.problem
        resampling = InterpolatedTime if self._kspace else ExactTime
        temporal = resampling(problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads)
        return Stages(self.source(), self._propagation(self.scheme(), temporal.input_shape), temporal)

    def speed_gradient(self, propagation: Propagation, source: Array, weights: Array) -> Array:
        """Return the gradient of `sum(weights * propagation(source))`, for the stage that `build` made."""
        tape = tape_bytes(math.prod(self.domain.shape), propagation.steps, self.problem.dtype.itemsize)
        memory.require(self.memory() + tape, "the gradient in the speed", "use a coarser spacing or a shorter record")
        if is_absorbing(self.problem.medium):
            propagation = self._propagation(self.scheme(differentiable=True), propagation.output_shape)
        return speed_gradient(propagation, self.materials, source, weights)

    def _propagation(self, scheme: Scheme, shape: tuple[int, ...]) -> Propagation:
        taps = Taps(self.reception, scheme, dipole=self.problem.quantity == "dipole")
        return Propagation(scheme, taps, self.box, shape)

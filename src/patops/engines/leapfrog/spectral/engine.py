"""Putting the stepping engine together."""

import functools
import math

from patops.engines import accuracy, cost, memory
from patops.engines.absorption import not_causal_reason
from patops.engines.accuracy import Pulse, tolerance_of
from patops.engines.leapfrog.domain import fit_domain
from patops.engines.leapfrog.engine import LeapfrogEngine
from patops.engines.leapfrog.loop import Propagation
from patops.engines.leapfrog.relaxation import LOSSLESS, RelaxationFit, Relaxations
from patops.engines.leapfrog.spectral.filtered_scheme import FilteredScheme
from patops.engines.leapfrog.spectral.gradient import speed_gradient
from patops.engines.leapfrog.spectral.relaxing_scheme import RelaxingScheme
from patops.engines.leapfrog.spectral.stability import kspace_step, stable_step
from patops.engines.leapfrog.spectral.sweeps import Sweeps
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.leapfrog.wave import Scheme
from patops.engines.protocol import Problem
from patops.model.checks import Array
from patops.model.medium import is_absorbing, varying_maps

# This engine is the others' reference, so its relaxations are fitted closely unless that would shorten the step.
_FIT_TOLERANCE = 3e-3


class SteppingEngine(LeapfrogEngine):
    """The paper's Algorithm 1, with spectral derivatives on staggered grids:

        uⁿ⁺¹ᐟ² = uⁿ⁻¹ᐟ² - Δt ∇pⁿ / ρ,    pⁿ⁺¹ = pⁿ - Δt ρc² ∇·uⁿ⁺¹ᐟ²

    It is the reference for the other engines. Causal absorption turns ρc² into relaxations. Any other, or the k-space
    factor, needs filters over the whole grid.
    """

    is_exact = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, fit_domain(problem))
        self._kspace = problem.time_correction == "kspace"
        self.is_filtered = self._kspace or not_causal_reason(problem.medium) is not None
        self._relaxes = is_absorbing(problem.medium) and not self.is_filtered

    def unsupported_reason(self) -> str | None:
        """Stepping honours every option, but its filters serve the whole grid."""
        if self.is_filtered and "absorption_power" in varying_maps(self.problem.medium):
            return 'takes a map of absorption_power only up to 2, with dispersion=True and time_correction="exact"'
        return None

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell: of the PML, the receivers, the step and the law."""
        problem = self.problem
        errors = [self._echo(), accuracy.reading_error(problem), accuracy.ROUNDING]
        if self._kspace:
            errors.append(accuracy.kspace_error(problem, self.materials.top_speed * self.step / problem.grid.spacing))
        if self._relaxes:
            errors.append(self._relaxed[1].error)
        elif is_absorbing(problem.medium):
            errors += [accuracy.fractional_error(problem), accuracy.launch_error(problem)]
        return math.hypot(*errors)

    def band_edge_error(self) -> float:
        """Estimate what the PML reflects of the shortest waves."""
        return max(layer.reflection(self.problem) for layer in set(self.domain.pml))

    def work(self) -> cost.Work:
        """Count the operations of one application."""
        sweep = cost.sweep_work(self.domain.shape)
        relaxing = math.prod(self.domain.shape) * self._relaxes
        return self._work({"sweep": sweep, "sweep_relaxing": relaxing, "grid_filter": sweep * self.is_filtered})

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return self._bytes(7 + 14 * self.is_filtered + 9 * self._relaxes)

    @functools.cached_property
    def step(self) -> float:
        """Seconds between steps."""
        if self._kspace:
            return kspace_step(self.materials, self.problem.time.dt, self.problem.threads)
        return self._relaxed[0] if self._relaxes else stable_step(self.materials, self.problem.threads)

    @property
    def law(self) -> Relaxations:
        """The relaxations that stand for causal absorption."""
        return self._relaxed[1] if self._relaxes else LOSSLESS

    @functools.cached_property
    def _fit(self) -> RelaxationFit:
        tolerance = min(_FIT_TOLERANCE, (self.problem.accuracy or 1) / 4)
        return RelaxationFit(self.materials, Pulse.of(self.problem), tolerance, 0.9 * (tolerance_of(self.problem) or 0))

    @functools.cached_property
    def _relaxed(self) -> tuple[float, Relaxations]:
        return self._fit.within(stable_step(self.materials, self.problem.threads, lossless=True))

    def scheme(self, *, differentiable: bool = False) -> Sweeps:
        """Precompute the update."""
        materials, step, threads = self.materials, self.step, self.problem.threads
        if self.is_filtered:
            return FilteredScheme(materials, step, threads, kspace=self._kspace, apart=differentiable)
        return RelaxingScheme(materials, step, threads, self.law, self._fit if self._relaxes else None)

    def sensor(self, scheme: Scheme) -> Transducers:
        """Return the receivers. Dipoles are read from the velocities."""
        assert isinstance(scheme, Sweeps)
        return Transducers(self.reception, scheme, scheme.gradient_places if self.problem.hears_gradient else None)

    def speed_gradient(self, propagation: Propagation, source: Array, weights: Array) -> Array:
        """Return the gradient of `sum(weights * propagation(source))`, for the stage that `build` made."""
        tape = 2 * math.sqrt(12 * propagation.steps) * math.prod(self.domain.shape) * self.problem.dtype.itemsize
        memory.require(self.memory() + tape, "the gradient in the speed", "use a coarser spacing or a shorter record")
        if is_absorbing(self.problem.medium) and self.is_filtered:
            scheme = self.scheme(differentiable=True)
            propagation = Propagation(scheme, propagation.source, self.sensor(scheme), propagation.steps)
        return speed_gradient(propagation, source, weights)

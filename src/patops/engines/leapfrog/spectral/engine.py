"""Putting the stepping engine together."""

import functools
import math

from patops.engines import memory
from patops.engines.absorption import PowerLaw
from patops.engines.accuracy import WAVENUMBERS, Pulse, reading_error, tolerance_of
from patops.engines.leapfrog.domain import fit_domain, step_cost
from patops.engines.leapfrog.engine import LeapfrogEngine, spread_of
from patops.engines.leapfrog.loop import InitialPressure, Propagation
from patops.engines.leapfrog.relaxation import LOSSLESS, RelaxationFit, Relaxations, not_causal_reason
from patops.engines.leapfrog.spectral.filtered_scheme import FilteredScheme
from patops.engines.leapfrog.spectral.gradient import speed_gradient
from patops.engines.leapfrog.spectral.relaxing_scheme import RelaxingScheme
from patops.engines.leapfrog.spectral.stability import kspace_step, stable_step
from patops.engines.leapfrog.spectral.sweeps import Sweeps
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.protocol import Problem, Stages
from patops.maps.time import ExactTime, InterpolatedTime
from patops.model.checks import Array
from patops.model.medium import carrying_speed, has_high_contrast, is_absorbing, varying_maps

# This engine is the others' reference, so its relaxations are fitted closely unless that would shorten the step.
_FIT_TOLERANCE = 3e-3
# Single precision's rounding, over some thousand steps.
_ROUNDING = 1e-5


class SteppingEngine(LeapfrogEngine):
    """The paper's Algorithm 1, with spectral derivatives on staggered grids:

        uⁿ⁺¹ᐟ² = uⁿ⁻¹ᐟ² - Δt ∇pⁿ / ρ,    pⁿ⁺¹ = pⁿ - Δt ρc² ∇·uⁿ⁺¹ᐟ²

    It is the reference for the other engines. Causal absorption turns ρc² into relaxations. Any other, or the k-space
    factor, needs filters over the whole grid.
    """

    is_exact = True

    def __init__(self, problem: Problem) -> None:
        kinds = {"dipole": problem.quantity == "dipole", "high_contrast": has_high_contrast(problem.medium)}
        domain = fit_domain(
            problem.grid, problem.nodes.positions, spread_of(problem), problem.pml, **kinds, accuracy=problem.accuracy
        )
        super().__init__(problem, domain)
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
        errors = [self._echo(), reading_error(problem), _ROUNDING]
        if self._kspace:
            # The factor is exact at the highest speed. In the slowest tissue, (c Δt k)² / 24 of the difference is left.
            courant = self.materials.top_speed * self.step / problem.grid.spacing
            left = (1 - (carrying_speed(problem.medium) / self.materials.top_speed) ** 2) * courant**2 / 24
            errors.append(Pulse.of(problem).smoothed().dispersion_error(WAVENUMBERS - left * WAVENUMBERS**3))
        if self._relaxes:
            errors.append(self._relaxed[1].error)
        elif is_absorbing(problem.medium):
            # Fractional Laplacians reach round the periodic grid, and err by up to the strength itself.
            errors.append(PowerLaw(problem.medium, problem.grid.spacing).typical_strength / 2)
        return math.hypot(*errors)

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        return self._seconds(step_cost(self.domain.shape) * (3 if self.is_filtered else 1.25 if self._relaxes else 1))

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

    def build(self) -> Stages:
        """Precompute the stages."""
        problem = self.problem
        resampling = InterpolatedTime if self._kspace else ExactTime
        temporal = resampling(problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads)
        return Stages(self.source(), self._propagation(self.scheme(), temporal.input_shape[1]), temporal)

    def speed_gradient(self, propagation: Propagation, source: Array, weights: Array) -> Array:
        """Return the gradient of `sum(weights * propagation(source))`, for the stage that `build` made."""
        tape = 2 * math.sqrt(12 * propagation.steps) * math.prod(self.domain.shape) * self.problem.dtype.itemsize
        memory.require(self.memory() + tape, "the gradient in the speed", "use a coarser spacing or a shorter record")
        if is_absorbing(self.problem.medium) and self.is_filtered:
            propagation = self._propagation(self.scheme(differentiable=True), propagation.steps)
        return speed_gradient(propagation, source, weights)

    def _propagation(self, scheme: Sweeps, steps: int) -> Propagation:
        sensor = Transducers(
            self.reception, scheme, scheme.gradient_places if self.problem.quantity == "dipole" else None
        )
        return Propagation(scheme, InitialPressure(self.box), sensor, steps)

"""Putting the stencil engine together, with the shortest reach and the thinnest PML that the tolerance allows."""

import functools
import math

import numpy as np

from patops.engines import accuracy, cost
from patops.engines.absorption import not_causal_reason
from patops.engines.accuracy import Pulse, tolerance_of
from patops.engines.leapfrog.domain import Domain, Pml, spread_of, tiled_domain
from patops.engines.leapfrog.engine import LeapfrogEngine
from patops.engines.leapfrog.relaxation import LOSSLESS, RelaxationFit, Relaxations
from patops.engines.leapfrog.stencil.coefficients import (
    GRADIENT_REACH,
    REACHES,
    fitted,
    on_pressure,
    stepped_wavenumbers,
)
from patops.engines.leapfrog.stencil.layers import patch_width
from patops.engines.leapfrog.stencil.layout import TILE
from patops.engines.leapfrog.stencil.one_field_scheme import OneFieldScheme
from patops.engines.leapfrog.stencil.staggered_scheme import StaggeredScheme
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.leapfrog.wave import Scheme
from patops.engines.protocol import Problem
from patops.maps.delta import RADIUS
from patops.model.checks import Array
from patops.model.medium import gas_cells, is_absorbing

# The share of the stability limit that is used.
_SAFETY = 0.99
# For a lossless medium with no accuracy given, where this engine is used only by name.
_USUAL_TOLERANCE = 0.01
# The errors add in squares. These shares of the tolerance go to the relaxations, and to each axis's PML.
_FOR_RELAXATIONS = 0.4
_FOR_A_LAYER = 0.25
# Above this power a close fit costs a shorter step, so the relaxations get more.
_FRICTION_POWER = 1.6
_FOR_FRICTION = 0.85
# One field is stable for bone in water, and not sure to be beyond.
_MOST_DENSITY_RATIO = 2.5
# The layers to choose from: each thickness fills a patch of whole vectors.
_LAYERS = (Pml(10, 2.4, 2.5), Pml(18, 2.8, 3), *(Pml(n, 3.0, 3) for n in range(26, 131, 8)))
# The main lobes of the source and of the receivers' delta stay out of the PML.
_CLEARANCE = 2


class StencilEngine(LeapfrogEngine, accuracy.RoundBand):
    """Time stepping with finite differences, and relaxations for the absorption. With r = 1 / √ρ it steps

        pⁿ⁺¹ = 2pⁿ - pⁿ⁻¹ + Δt² ρc² r (∇²(r pⁿ) - pⁿ ∇²r)

    Beside gas, and for emitters, it steps the stepping engine's staggered equations instead. A stencil moves short
    waves at slightly the wrong speed, so its error grows with the path.
    """

    is_exact = False

    def __init__(self, problem: Problem) -> None:
        medium = problem.medium
        self._tolerance = tolerance_of(problem) or _USUAL_TOLERANCE
        self._pulse = Pulse.of(problem)
        is_friction = np.max(medium.absorption_power) > _FRICTION_POWER
        share = _FOR_FRICTION if is_friction else _FOR_RELAXATIONS
        self._for_relaxations = self._tolerance * share * is_absorbing(medium)
        has_gas = gas_cells(medium) is not None or np.max(medium.density) > _MOST_DENSITY_RATIO * np.min(medium.density)
        self._is_staggered = bool(has_gas) or problem.emitters is not None
        self._kind = StaggeredScheme if self._is_staggered else OneFieldScheme
        super().__init__(problem, _domain(problem, self._tolerance, staggered=self._is_staggered))

    def unsupported_reason(self) -> str | None:
        """Say what a local, causal update cannot do."""
        if self.problem.threshold is not None:
            return "cannot hold the long tails that threshold leaves"
        if self.problem.time_correction != "exact":
            return "has no k-space factor"
        return not_causal_reason(self.problem.medium)

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell."""
        # Fitting the relaxations takes a while, so their share stands in where it can decide nothing.
        if not self._for_relaxations or self._error_with(self._planned, 0.0) >= self._tolerance:
            return self._error_with(self._planned, self._for_relaxations)
        return self._error_with(self._coefficients, self._stable[1].error)

    def work(self) -> cost.Work:
        """Count the operations of one application. The staggered scheme passes twice over the cells."""
        ndim, cells = self.problem.grid.ndim, math.prod(self.domain.shape) * (1 + self._is_staggered)
        taps, relaxing = (
            cells * ndim * len(self._planned),
            math.prod(self.domain.shape) * is_absorbing(self.problem.medium),
        )
        return self._work({"stencil_tap": taps, "stencil_relaxing": relaxing, f"stencil_cell_{ndim}d": cells})

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return self._bytes(8 + 7 * is_absorbing(self.problem.medium))

    def scheme(self) -> Scheme:
        """Precompute the update."""
        return self._kind(self.materials, self._coefficients, *self._stable, self.problem.threads)

    @property
    def step(self) -> float:
        """Seconds between steps."""
        return self._stable[0]

    def sensor(self, scheme: Scheme) -> Transducers:
        """Return the receivers. Dipoles take their own gradient of the pressure."""
        if self.problem.hears_gradient:
            return Transducers(on_pressure(self.reception, self.domain.shape, self.problem.grid.spacing), scheme)
        return Transducers(self.reception, scheme)

    def _dispersion_error(self, pulse: Pulse, coefficients: Array) -> float:
        return pulse.dispersion_error(stepped_wavenumbers(coefficients, staggered=self._is_staggered))

    def _error_with(self, coefficients: Array, of_relaxations: float) -> float:
        of_taps = self._dispersion_error(self._pulse, coefficients)
        return math.hypot(of_taps, of_relaxations, self._fixed_error, accuracy.band_error(self.problem))

    def _longest_step(self, coefficients: Array) -> float:
        return _SAFETY * self._kind.longest_step(self.materials, coefficients, self.problem.threads)

    @functools.cached_property
    def _fixed_error(self) -> float:
        """What no longer reach would mend."""
        reflection = max(
            accuracy.stencil_reflection(layer.thickness) if layer in _LAYERS else layer.reflection(self.problem)
            for layer in self.domain.pml
        )
        of_edges = accuracy.edge_error(self.problem.medium, staggered=self._is_staggered)
        return math.hypot(self._echo(), reflection, accuracy.reading_error(self.problem), of_edges)

    @functools.cached_property
    def _planned(self) -> Array:
        """The fewest coefficients within their share of the tolerance; or else those that serve a smoother source."""
        left = self._tolerance**2 - self._for_relaxations**2 - self._fixed_error**2
        allowed = math.sqrt(max(left, self._tolerance**2 / 16))
        for pulse in (self._pulse, self._pulse.smoothed()):
            for reach in REACHES:
                coefficients = fitted(pulse, reach, staggered=self._is_staggered)
                if self._dispersion_error(pulse, coefficients) <= allowed:
                    return coefficients
        return coefficients

    @functools.cached_property
    def _step_limit(self) -> float:
        return self._longest_step(self._planned)

    @functools.cached_property
    def _stable(self) -> tuple[float, Relaxations]:
        """A step just under the limit, and the relaxations for it."""
        if not is_absorbing(self.problem.medium):
            return self._step_limit, LOSSLESS
        fit = RelaxationFit(self.materials, self._pulse, _FOR_RELAXATIONS * self._tolerance, self._for_relaxations)
        step, law = fit.within(self._step_limit)
        return step, fit.without_faint_cells(law)

    @functools.cached_property
    def _coefficients(self) -> Array:
        """Fewer than planned, if the relaxations left some of their share and the step stays stable."""
        of_relaxations = self._stable[1].error
        if of_relaxations >= self._for_relaxations:
            return self._planned
        for reach in REACHES[: REACHES.index(len(self._planned))]:
            fewer = fitted(self._pulse, reach, staggered=self._is_staggered)
            is_enough = self._error_with(fewer, of_relaxations) <= self._tolerance
            if is_enough and self._longest_step(fewer) >= self._step_limit:
                return fewer
        return self._planned


def _domain(problem: Problem, tolerance: float, *, staggered: bool) -> Domain:
    """Return the domain, with each axis's layer thickened until its echo is within the tolerance."""
    grid = problem.grid
    positions = problem.positions
    allowed = _FOR_A_LAYER * tolerance
    choices = [layer for layer in _LAYERS if accuracy.stencil_reflection(layer.thickness) <= allowed] or _LAYERS[2:]
    choices = choices if problem.pml is None else [Pml(problem.pml, 2.0, 4)]
    # The delta, and a dipole's derivative, must end within the domain; so must the smoothed source.
    reach = RADIUS + problem.hears_gradient * (GRADIENT_REACH + 1)
    overlap = 0 if staggered else choices[0].thickness
    clearance = max(_CLEARANCE, reach - overlap)
    spread = max(min(spread_of(problem), _CLEARANCE), spread_of(problem) - overlap)
    chosen = np.zeros(grid.ndim, int)
    while True:
        layers = [choices[which] for which in chosen]
        least = [2 * patch_width(layer.thickness, along_rows=True) for layer in layers]
        domain = tiled_domain(grid, positions, spread, clearance, layers, least, TILE)
        echoing = (domain.echoes(problem) > allowed) & (chosen < len(choices) - 1)
        if not echoing.any():
            return domain
        chosen += echoing

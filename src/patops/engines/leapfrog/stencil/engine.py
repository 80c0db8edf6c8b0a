"""Putting the stencil engine together, with the shortest reach and the thinnest PML that the tolerance allows."""

import functools
import math

import numpy as np

from patops.engines.accuracy import Pulse, reading_error, tolerance_of
from patops.engines.leapfrog.domain import Domain, Pml, tiled_domain
from patops.engines.leapfrog.engine import LeapfrogEngine, spread_of
from patops.engines.leapfrog.loop import InitialPressure, Propagation
from patops.engines.leapfrog.relaxation import LOSSLESS, RelaxationFit, Relaxations, not_causal_reason
from patops.engines.leapfrog.stencil import coefficients
from patops.engines.leapfrog.stencil.layers import patch_width
from patops.engines.leapfrog.stencil.layout import TILE
from patops.engines.leapfrog.stencil.one_field_scheme import OneFieldScheme
from patops.engines.leapfrog.stencil.staggered_scheme import StaggeredScheme
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.leapfrog.wave import Scheme
from patops.engines.protocol import Problem, Stages
from patops.maps.delta import RADIUS
from patops.maps.time import ExactTime
from patops.model.checks import Array
from patops.model.medium import Medium, gas_cells, is_absorbing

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
# The layers to choose from: each thickness fills a patch of whole vectors. Each is taken to reflect this much of a
# smoothed cell head on; tests/engines/test_tolerance.py holds the estimates that follow against the truth.
_LAYERS = {Pml(10, 2.4, 2.5): 3e-3, Pml(18, 2.8, 3): 6e-4, **{Pml(n, 3.0, 3): 3e-4 for n in range(26, 131, 8)}}
# The main lobes of the source and of the receivers' delta stay out of the PML.
_CLEARANCE = 2
# A stencil and the FFT are taken to disagree about an edge by this share of its rms contrast.
_EDGE_ERROR = 0.1
# On one thread: for each tap of a cell, each cell, and each relaxation.
_SECONDS = {2: (6e-11, 5e-10, 3e-10), 3: (1e-10, 1.5e-9, 6e-10)}
_STAGGERED_SECONDS = {2: 4e-9, 3: 7e-9}


class StencilEngine(LeapfrogEngine):
    """Time stepping with finite differences, and relaxations for the absorption. With r = 1 / √ρ it steps

        pⁿ⁺¹ = 2pⁿ - pⁿ⁻¹ + Δt² ρc² r (∇²(r pⁿ) - pⁿ ∇²r)

    Beside gas it steps the stepping engine's staggered equations instead. A stencil moves short waves at slightly
    the wrong speed, so its error grows with the path.
    """

    is_exact = False

    def __init__(self, problem: Problem) -> None:
        medium = problem.medium
        self._tolerance = tolerance_of(problem) or _USUAL_TOLERANCE
        self._pulse = Pulse.of(problem)
        is_friction = np.max(medium.absorption_power) > _FRICTION_POWER
        self._for_relaxations = self._tolerance * (_FOR_FRICTION if is_friction else _FOR_RELAXATIONS)
        self._is_staggered = gas_cells(medium) is not None or np.max(medium.density) > _MOST_DENSITY_RATIO * np.min(
            medium.density
        )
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
        stepped = coefficients.stepped_wavenumbers(self._taps, staggered=self._is_staggered)
        error = math.hypot(self._pulse.dispersion_error(stepped), self._fixed_error)
        # Fitting the relaxations takes a while, so their share stands in where it can decide nothing.
        if is_absorbing(self.problem.medium):
            error = math.hypot(error, self._stable[1].error if error < self._tolerance else self._for_relaxations)
        return error

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        ndim = self.problem.grid.ndim
        for_tap, for_cell, for_relaxation = _SECONDS[ndim]
        each = for_tap * len(self._taps) + for_cell + 2 * for_relaxation * is_absorbing(self.problem.medium)
        return self._seconds((_STAGGERED_SECONDS[ndim] if self._is_staggered else each) * math.prod(self.domain.shape))

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return self._bytes(8 + 7 * is_absorbing(self.problem.medium))

    def scheme(self) -> Scheme:
        """Precompute the update."""
        return self._kind(self.materials, self._taps, *self._stable, self.problem.threads)

    @property
    def step(self) -> float:
        """Seconds between steps."""
        return self._stable[0]

    def build(self) -> Stages:
        """Precompute the stages."""
        problem = self.problem
        reception = self.reception
        if problem.quantity == "dipole":
            reception = coefficients.on_pressure(reception, self.domain.shape, problem.grid.spacing)
        scheme = self.scheme()
        temporal = ExactTime(problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads)
        propagation = Propagation(
            scheme, InitialPressure(self.box), Transducers(reception, scheme), temporal.input_shape[1]
        )
        return Stages(self.source(), propagation, temporal)

    @functools.cached_property
    def _fixed_error(self) -> float:
        """What no longer reach would mend."""
        reflection = max(_LAYERS.get(layer, 0.0) for layer in self.domain.pml)
        return math.hypot(self._echo(), reflection, reading_error(self.problem), _edge_error(self.problem.medium))

    @functools.cached_property
    def _taps(self) -> Array:
        """The fewest that meet the tolerance. If none do, they serve the smoother sources for which a stencil can."""
        relaxations = self._for_relaxations * is_absorbing(self.problem.medium)
        allowed = math.sqrt(max(self._tolerance**2 - relaxations**2 - self._fixed_error**2, self._tolerance**2 / 16))
        for pulse in (self._pulse, self._pulse.smoothed()):
            for reach in coefficients.REACHES:
                taps = coefficients.fitted(pulse, reach, staggered=self._is_staggered)
                if (
                    pulse.dispersion_error(coefficients.stepped_wavenumbers(taps, staggered=self._is_staggered))
                    <= allowed
                ):
                    return taps
        return taps

    @functools.cached_property
    def _stable(self) -> tuple[float, Relaxations]:
        """A step just under the limit, and the relaxations for it."""
        limit = _SAFETY * self._kind.longest_step(self.materials, self._taps, self.problem.threads)
        if not is_absorbing(self.problem.medium):
            return limit, LOSSLESS
        return RelaxationFit(
            self.materials, self._pulse, _FOR_RELAXATIONS * self._tolerance, self._for_relaxations
        ).within(limit)


def _domain(problem: Problem, tolerance: float, *, staggered: bool) -> Domain:
    """Return the domain, with each axis's layer thickened until its echo is within the tolerance."""
    grid = problem.grid
    positions = problem.nodes.positions
    allowed = _FOR_A_LAYER * tolerance
    choices = [layer for layer, reflection in _LAYERS.items() if reflection <= allowed] or list(_LAYERS)[2:]
    choices = choices if problem.pml is None else [Pml(problem.pml, 2.0, 4)]
    # The delta, and a dipole's derivative, must end within the domain; so must the smoothed source.
    reach = RADIUS + (problem.quantity == "dipole") * (coefficients.GRADIENT_REACH + 1)
    overlap = 0 if staggered else choices[0].thickness
    clearance = max(_CLEARANCE, reach - overlap)
    spread = max(min(spread_of(problem), _CLEARANCE), spread_of(problem) - overlap)
    chosen = np.zeros(grid.ndim, int)
    while True:
        layers = [choices[which] for which in chosen]
        least = [2 * patch_width(layer.thickness, along_rows=True) for layer in layers]
        domain = tiled_domain(grid, positions, spread, clearance, layers, least, TILE)
        echoing = (domain.echo(positions, of_edge=True) > allowed) & (chosen < len(choices) - 1)
        if not echoing.any():
            return domain
        chosen += echoing


def _edge_error(medium: Medium) -> float:
    """Estimate the error from edges in the density, by the curvature that the roughest line of cells meets."""
    density = np.log(np.squeeze(medium.density))
    along_lines = [np.sum(np.diff(density, 2, axis) ** 2, axis).max() for axis in range(density.ndim)]
    return _EDGE_ERROR * math.sqrt(max(along_lines, default=0.0))

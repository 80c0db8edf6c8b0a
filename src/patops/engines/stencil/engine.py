"""Putting the stencil engine together."""

import functools
import math

import numpy as np

from patops.engines.absorption import PowerLaw
from patops.engines.leapfrog.domain import clear_domain
from patops.engines.leapfrog.engine import LeapfrogEngine, spread_of
from patops.engines.leapfrog.propagation import Propagation
from patops.engines.leapfrog.taps import Taps
from patops.engines.protocol import Problem, Stages
from patops.engines.stencil.derivative import REACH, on_pressure
from patops.engines.stencil.layout import TILE
from patops.engines.stencil.relaxation import LOSSLESS, RelaxationFit, Relaxations
from patops.engines.stencil.scheme import StencilScheme
from patops.maps.delta import RADIUS
from patops.maps.time import ExactTime
from patops.model.medium import has_high_contrast, is_absorbing

_SAFETY = 0.99
# Relaxations launch a wave a fifth of the strength apart from the other engines, though all start at p0.
_STRONGEST = 0.015
_POWER_ITERATIONS = 8
_SECONDS_A_CELL = {2: 4e-9, 3: 7e-9}


class StencilEngine(LeapfrogEngine):
    """The same update as stepping's, made local: a short stencil for the derivatives, and relaxations for the loss."""

    def __init__(self, problem: Problem) -> None:
        reach = RADIUS + (problem.quantity == "dipole") * (REACH + 1)
        positions = problem.nodes.positions
        super().__init__(problem, clear_domain(problem.grid, positions, spread_of(problem), reach, problem.pml, TILE))

    def unsupported_reason(self) -> str | None:
        """Say what a local, causal update cannot do."""
        medium = self.problem.medium
        if self.problem.threshold is not None:
            return "cannot hold the long tails that threshold leaves"
        if self.problem.time_correction != "exact":
            return "has no k-space factor"
        if is_absorbing(medium) and np.max(medium.absorption_power) > 2:
            return "needs an absorption_power of at most 2"
        if is_absorbing(medium) and not medium.dispersion and np.min(medium.absorption_power) < 2:
            return "absorbs causally, so it needs dispersion=True"
        return None

    def is_faithful(self) -> bool:
        """It is close only for a smoothed source in soft tissue. A dipole would stress its short waves."""
        problem = self.problem
        medium = self.problem.medium
        if (
            not problem.smoothing
            or problem.quantity == "dipole"
            or not is_absorbing(medium)
            or has_high_contrast(medium)
        ):
            return False
        return PowerLaw(medium, problem.grid.spacing).typical_strength < _STRONGEST and self._stable[1].is_close

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        return self._seconds(_SECONDS_A_CELL[self.problem.grid.ndim] * math.prod(self.domain.shape))

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return self._bytes(8 + 7 * is_absorbing(self.problem.medium))

    def build(self) -> Stages:
        """Precompute the stages."""
        problem = self.problem
        step, law = self._stable
        reception = self.reception
        if problem.quantity == "dipole":
            reception = on_pressure(reception, self.domain.shape, problem.grid.spacing)
        scheme = StencilScheme(self.materials, step, law, problem.threads)
        temporal = ExactTime(problem.nodes.channels, step, problem.time, problem.dtype, problem.threads)
        propagation = Propagation(scheme, Taps(reception, scheme, dipole=False), self.box, temporal.input_shape)
        return Stages(self.source(), propagation, temporal)

    @functools.cached_property
    def _stable(self) -> tuple[float, Relaxations]:
        """Return a step just under the limit, where the mode that changes sign every step feels the relaxations."""
        limit = step = _SAFETY * self._lossless_limit()
        if not is_absorbing(self.problem.medium):
            return step, LOSSLESS
        fit = RelaxationFit(self.materials)
        step = 0.97 * limit
        while True:
            law = fit.at(step)
            allowed = limit / math.sqrt(max(float(np.max(law.response(-1))), 1))
            if step <= allowed:
                return step, law
            step = 0.99 * allowed * math.sqrt(allowed / step)

    def _lossless_limit(self) -> float:
        """Bound the highest frequency from above.

        On a chessboard of signs all the stencil's terms add up. The update is then a positive matrix, whose top
        eigenvalue is at most its largest gain on any positive vector, and power iteration tightens that bound.
        """
        crossing = self.problem.grid.spacing / self.materials.top_speed
        scheme = StencilScheme(self.materials, crossing, LOSSLESS, self.problem.threads, pml=False)
        signs = functools.reduce(
            np.multiply.outer, [np.resize(np.array([1, -1], np.int8), n) for n in self.domain.shape]
        )
        vector = np.ones(self.domain.shape, scheme.dtype)
        bound = math.inf
        for _ in range(_POWER_ITERATIONS if has_high_contrast(self.problem.medium) else 2):
            wave = scheme.start()
            wave.inject((), signs * vector)
            wave.advance()
            image = vector - signs * scheme.layout.shaped(wave.pressure)
            bound = min(bound, float((image / vector).max()))
            vector = np.maximum(image / image.max(), 1e-6)
        return 2 * crossing / math.sqrt(bound)

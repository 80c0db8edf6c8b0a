"""The medium, extended over the domain."""

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.stepping.domain import Domain
from patops.model.body import filled_fraction
from patops.model.checks import Array
from patops.model.medium import Medium, top_speed


class Materials:
    """Maps are made on demand and not kept; a uniform property stays a number."""

    def __init__(self, medium: Medium, domain: Domain, dtype: DTypeLike) -> None:
        self.medium, self.domain, self.dtype = medium, domain, np.dtype(dtype)
        self.top_speed = top_speed(medium)
        self.density_varies = bool(np.ptp(medium.density))

    def sound_speed(self) -> float | Array:
        """Return the speed in m/s."""
        speed, body = self._extended(self.medium.sound_speed), self.medium.body
        if body is None:
            return speed
        filled = filled_fraction(body, self.domain.image, self.domain.margins)
        return (1 / ((1 - filled) / speed + filled / body.sound_speed)).astype(self.dtype)

    def density(self) -> float | Array:
        """Return the density relative to the highest: only contrast matters."""
        return self._extended(self.medium.density) / float(np.max(self.medium.density))

    def staggered_density(self, axis: int) -> float | Array:
        """Return the relative density half a cell further along `axis`."""
        density = self.density()
        if isinstance(density, float):
            return density
        ahead = np.minimum(np.arange(density.shape[axis]) + 1, density.shape[axis] - 1)
        return (density + density.take(ahead, axis)) / 2

    def absorption(self) -> float | Array:
        """Return the absorption in dB/(MHzʸ cm)."""
        return self._extended(self.medium.absorption)

    def stiffness(self, step: float) -> float | Array:
        """Return ρc² in units of the grid and the step."""
        return self.density() * (self.sound_speed() * (step / self.domain.image.spacing)) ** 2

    def _extended(self, values: float | Array) -> float | Array:
        if not np.ptp(values):
            return float(np.max(values))
        return np.pad(np.asarray(values, self.dtype), self.domain.margins, "edge")

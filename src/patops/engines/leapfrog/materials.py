"""The medium, extended over the domain."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.leapfrog.domain import Domain
from patops.model.body import band_limited_fraction, filled_fraction
from patops.model.checks import Array
from patops.model.medium import Medium, density_between, top_speed

# How far a band-limited edge overshoots, as a share of its jump.
_OVERSHOOT = 0.09


class Materials:
    """Maps are made on demand and not kept; a uniform property stays a number."""

    def __init__(self, medium: Medium, domain: Domain, dtype: DTypeLike) -> None:
        self.medium = medium
        self.domain = domain
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.top_speed = top_speed(medium)
        self.density_varies = bool(np.ptp(medium.density))
        self._body_rings = False
        if medium.body is not None and medium.body.mask is None:
            speeds = np.array([np.min(medium.sound_speed), np.max(medium.sound_speed), medium.body.sound_speed])
            lowest = speeds.max() ** -2 - _OVERSHOOT * np.ptp(speeds**-2)
            self._body_rings = bool(lowest > speeds.max() ** -2 / 2)
            self.top_speed = float(lowest**-0.5) if self._body_rings else self.top_speed

    def sound_speed(self) -> float | Array:
        """Return the speed in m/s. A body is blended in by its compliance, in which the equations are linear."""
        speed = self._extended(self.medium.sound_speed)
        body = self.medium.body
        if body is None:
            return speed
        fraction = band_limited_fraction if self._body_rings else filled_fraction
        filled = fraction(body, self.domain.image, self.domain.margins)
        return (((1 - filled) / speed**2 + filled / body.sound_speed**2) ** -0.5).astype(self.dtype)

    def density(self) -> float | Array:
        """Return the density relative to the highest: only contrast matters."""
        return self._extended(self.medium.density) / float(np.max(self.medium.density))

    def staggered_density(self, axis: int) -> float | Array:
        """Return the relative density half a cell further along `axis`."""
        density = self.density()
        if isinstance(density, float):
            return density
        ahead = np.minimum(np.arange(density.shape[axis]) + 1, density.shape[axis] - 1)
        mean = (density + density.take(ahead, axis)) / 2
        known = density_between(self.medium, axis)
        if known is not None:
            margins = [(0, 0) if other == axis else margin for other, margin in enumerate(self.domain.margins)]
            inside = (slice(None),) * axis + (self.domain.around_image(0)[axis],)
            mean[inside] = np.pad(known, margins, "edge") / np.max(self.medium.density)
        return mean

    def absorption(self) -> float | Array:
        """Return the absorption in dB/(MHzʸ cm)."""
        return self._extended(self.medium.absorption)

    def absorption_power(self) -> float | Array:
        """Return the power of frequency in the absorption."""
        return self._extended(self.medium.absorption_power)

    def stiffness(self, step: float) -> float | Array:
        """Return ρc² in units of the grid and the step."""
        return self.density() * (self.sound_speed() * (step / self.domain.image.spacing)) ** 2

    def folded(self, values: Array) -> Array:
        """Apply the transpose of extending a map by its edge values."""
        for axis, (n, (before, _)) in enumerate(zip(self.domain.image.shape, self.domain.margins, strict=True)):
            values = np.add.reduceat(values, np.r_[0, before + 1 : before + n], axis)
        return values

    def _extended(self, values: float | Array) -> float | Array:
        if not np.ptp(values):
            return float(np.max(values))
        return np.pad(np.asarray(values, self.dtype), self.domain.margins, "edge")

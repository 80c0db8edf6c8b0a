"""The analytic image: a delay-and-sum of the analytic traces, from which the choices are read."""

import numpy as np

from patops.calibration.sinogram import Sinogram
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.time_axis import TimeAxis
from patops.solvers.direct.spreading import Spreading

# Steeper rays cross more of a probe's lens, and come to a focus at a lower speed than the tissue's.
_WIDEST_ANGLE = np.radians(45)


class Backprojector:
    """Makes `I(x) = Σ_j s_j(τ_j(x))`, where s_j is the analytic trace of receiver j and τ_j its travel time."""

    def __init__(
        self, grid: Grid, medium: Medium, sinogram: Sinogram, threads: int, facing: Array | None = None
    ) -> None:
        """If the receivers face one way, they hear only within `_WIDEST_ANGLE` of it."""
        normals = None if facing is None else np.tile(facing, (len(sinogram.positions), 1))
        cone = 0.0 if facing is None else np.cos(_WIDEST_ANGLE)
        self._spreading = Spreading(grid, medium, sinogram.positions, np.float32, threads, normals, cone)

    def profiles(self, analytic: Array, time: TimeAxis) -> Array:
        """Return the traces by distance instead of time."""
        real, imaginary = (self._spreading.profiles(part, time) for part in (analytic.real, analytic.imag))
        return real + 1j * imaginary

    def image(self, profiles: Array) -> Array:
        """Return the complex image."""
        real, imaginary = (
            self._spreading.spread(np.ascontiguousarray(part)) for part in (profiles.real, profiles.imag)
        )
        return real + 1j * imaginary

    def incoherent_power(self, profiles: Array) -> Array:
        """Return `Σ_j |s_j|²`, which is what `|I|²` would be if the receivers added up by chance."""
        return self._spreading.spread(abs(profiles) ** 2)


def agreement_sums(image: Array) -> tuple[complex, float]:
    """Return Σ I² and Σ |I|². Half the angle of the first is how far the image's phase is turned from real."""
    values = image.astype(complex, copy=False).ravel()
    return complex(np.sum(values * values)), float(np.sum(values.real**2 + values.imag**2))


def agreement(image: Array) -> float:
    """Return |Σ I²| / Σ |I|². Views from opposite sides give 1 if they coincide, and less as they move apart."""
    agreeing, energy = agreement_sums(image)
    return abs(agreeing) / (energy or 1)


def roll_off(share: Array) -> Array:
    """Return a gain that falls smoothly to nothing as `share` of the highest frequency reaches one."""
    return np.exp(-((share / 0.8) ** 4))

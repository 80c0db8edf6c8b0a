"""What an engine's error is measured on: one cell, after the smoothing and the response, over the longest path.

Lengths are in cells, and wavenumbers in radians a cell. An error is the norm of the difference from the true traces,
over their norm.
"""

from dataclasses import dataclass

import numpy as np

from patops.engines.absorption import strength_of
from patops.engines.protocol import Problem
from patops.maps.delta import RADIUS, windowed_sinc
from patops.maps.smoothing import blackman
from patops.model.checks import Array
from patops.model.grid import distance_range
from patops.model.medium import carrying_speed, is_absorbing, top_speed

WAVENUMBERS = np.pi * (np.arange(256) + 0.5) / 256
# The law of absorption in tissue is itself known no better.
ABSORBING_ACCURACY = 0.02


def tolerance_of(problem: Problem) -> float | None:
    """Return the error that is allowed; None if the engine must solve the grid's equations without approximation."""
    return problem.accuracy or (ABSORBING_ACCURACY if is_absorbing(problem.medium) else None)


@dataclass(frozen=True, eq=False)
class Pulse:
    """The far field of one cell.

    Attributes:
        spectrum: Its amplitude at `WAVENUMBERS`, before any absorption.
        path: The farthest that it travels to a receiver within the record.
        least_loss: Nepers a cell at `WAVENUMBERS`, where the medium absorbs least.
    """

    spectrum: Array
    path: float
    least_loss: Array

    @classmethod
    def of(cls, problem: Problem) -> "Pulse":
        """Return the pulse in the slowest tissue, where its waves are shortest."""
        grid = problem.grid
        medium = problem.medium
        slowest, fastest = carrying_speed(medium), top_speed(medium)
        # A wave keeps its frequency, so one that starts in fast tissue is shortened in slow.
        at_source = WAVENUMBERS * slowest / fastest
        spectrum = at_source ** ((grid.ndim - 1) / 2 + (problem.quantity == "dipole"))
        if problem.smoothing:
            spectrum = spectrum * blackman(at_source)
        for frequencies, gains in problem.filters:
            spectrum = spectrum * np.interp(WAVENUMBERS * slowest / (2 * np.pi * grid.spacing), frequencies, gains)
        farthest = distance_range(grid, problem.nodes.positions)[1].max()
        path = max(min(farthest, problem.time.end * fastest) / grid.spacing, 1.0)
        power = float(np.min(medium.absorption_power))
        strength = strength_of(float(np.percentile(medium.absorption, 10)), slowest, power, grid.spacing)
        return cls(spectrum + 1e-12 * (spectrum.max() or 1), float(path), strength / 2 * WAVENUMBERS**power)

    def smoothed(self) -> "Pulse":
        """Return the pulse with no more near the grid's limit than a smoothed source has."""
        smooth = blackman(WAVENUMBERS) * WAVENUMBERS
        return Pulse(np.minimum(self.spectrum, 4 * self.spectrum.max() * smooth), self.path, self.least_loss)

    def arrivals(self, loss: Array | None = None) -> list[tuple[float, Array]]:
        """Return the longest path and a shorter one, each with the spectrum that is left after it, of unit norm."""
        nepers = self.least_loss if loss is None else loss
        left = [(path, self.spectrum * np.exp(-path * (nepers - nepers.min()))) for path in (self.path, self.path / 4)]
        return [(path, spectrum / np.linalg.norm(spectrum)) for path, spectrum in left]

    def dispersion_error(self, stepped: Array) -> float:
        """Return `‖S (exp(iL(k̃ - k)) - 1)‖ / ‖S‖`, where an engine moves each of `WAVENUMBERS` as if it were k̃."""
        return max(
            float(np.linalg.norm(spectrum * 2 * np.sin(np.minimum(abs(stepped - WAVENUMBERS) * path, np.pi) / 2)))
            for path, spectrum in self.arrivals()
        )


def reading_error(problem: Problem) -> float:
    """Return the error of the windowed sinc between cells. Waves at the grid's limit have no place there to be read."""
    places = (problem.nodes.positions[:64] - problem.grid.bounds[0]) / problem.grid.spacing
    fractions = (places.ravel() + 0.5 * (problem.quantity == "dipole")) % 1
    offsets = np.arange(1 - RADIUS, RADIUS + 1) - fractions[:, None]
    gains = np.einsum("po,pok->pk", windowed_sinc(offsets), np.exp(1j * offsets[:, :, None] * WAVENUMBERS))
    spectrum = np.minimum(Pulse.of(problem).smoothed().arrivals()[1][1], blackman(WAVENUMBERS) / 6)
    return float(np.sqrt(np.mean(np.sum(abs((gains - 1) * spectrum) ** 2, axis=1))))

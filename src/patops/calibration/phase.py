"""The phase by which the receivers turn each frequency, where nobody has said what it is.

An initial pressure is real. So where opposite views meet, the analytic image of one band is a real image times
`exp(iφ)`, and `½ arg Σ I²` gives φ up to a half turn. From one side no views meet, and φ is the turn that makes the
image most skewed, since absorbers are never negative.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patops.calibration.backprojector import Backprojector, agreement, agreement_sums
from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import Spectrum
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import Medium, water_speed

# Bands are half an octave apart, and overlap.
_STEP_OCTAVES = 0.5
_WIDTH_OCTAVES = 0.35
# Below this agreement the phase of a band is chance. Tried on two measured mice and a phantom.
_LEAST_AGREEMENT = 0.08
# A band needs this many waves across the image for its sum to be more than a few speckles.
_FEWEST_WAVES = 3
# Below this skewness an image is as much negative as positive, as noise is, and no turn is made.
_LEAST_SKEWNESS = 0.15


@dataclass(frozen=True, eq=False)
class PhaseCurve:
    """Phases in radians at rising frequencies in Hz. Between them it is linear in log f, and beyond them level."""

    frequencies: Array
    phases: Array

    def __call__(self, frequencies: Array) -> Array:
        """Return the phase at any frequencies."""
        return np.interp(np.log(np.maximum(frequencies, 1)), np.log(self.frequencies), self.phases)


def estimate_phase(
    sinogram: Sinogram, grid: Grid, medium: Medium, spectrum: Spectrum, threads: int
) -> PhaseCurve | None:
    """Return the receivers' phase under spherical waves, up to a half turn; None if the traces do not show it."""
    highest = min(spectrum.top, water_speed(medium) / (2 * grid.spacing))
    lowest = _FEWEST_WAVES * water_speed(medium) / (max(grid.shape) * grid.spacing)
    sinogram = sinogram.below(highest)
    backprojector = Backprojector(grid, medium, sinogram, threads)

    def image(gains: Callable[[Array], Array]) -> Array:
        # A point sends the derivative of its pulse. Without that quarter turn, ideal receivers give a real image.
        return backprojector.image(backprojector.profiles(sinogram.analytic(lambda f: -1j * gains(f)), sinogram.time))

    centres, doubled = [], []
    octaves = np.arange(0, np.log2(highest / lowest), _STEP_OCTAVES)
    for centre in () if is_one_sided(sinogram.positions, grid.center) else lowest * 2**octaves:
        band = image(functools.partial(_band, centre))
        if agreement(band) > _LEAST_AGREEMENT and np.interp(centre, spectrum.frequencies, spectrum.audible) > 0.5:
            centres.append(centre)
            doubled.append(np.angle(agreement_sums(band)[0]))
    if centres:
        return PhaseCurve(np.array(centres), np.unwrap(doubled) / 2)
    # In a volume the sum has lost a further power of f, which is put back.
    tilt = 0.0 if thin_axis(grid) is not None else 1.0
    turns = np.radians(np.arange(0, 360, 5))
    skewnesses = _skewnesses(image(lambda f: (f / highest) ** tilt * (f > lowest / _FEWEST_WAVES)), turns)
    if skewnesses.max() < _LEAST_SKEWNESS:
        return None
    return PhaseCurve(np.array([spectrum.peak]), turns[[skewnesses.argmax()]])


def _band(centre: float, frequencies: Array) -> Array:
    return np.exp(-0.5 * (np.log2(np.maximum(frequencies, 1) / centre) / _WIDTH_OCTAVES) ** 2)


def _skewnesses(image: Array, turns: Array) -> Array:
    """Return the skewness of `Re(I exp(-iφ))` for each φ, from the moments of I."""
    values = (image - image.mean()).astype(complex).ravel()
    back = np.exp(-1j * turns)
    second = (np.mean(abs(values) ** 2) + (np.mean(values**2) * back**2).real) / 2
    third = ((np.mean(values**3) * back**3).real + 3 * (np.mean(values * abs(values) ** 2) * back).real) / 4
    return third / np.maximum(second, 1e-300) ** 1.5

"""A uniform medium, where each wavenumber moves on its own. Lengths are in cells, and times in cell crossings."""

import numpy as np

from patops.engines.absorption import PowerLaw
from patops.engines.protocol import Problem
from patops.maps.smoothing import blackman
from patops.model.checks import Array
from patops.model.medium import Medium, is_absorbing, varying_maps, water_speed
from patops.model.time_axis import TimeAxis

# Without smoothing, this share of the grid's band is kept whole. The rest fades, so that a pulse rings briefly.
FLAT_BAND = 0.9
# A bound on what benchmarks/accuracy.py finds against closed forms.
_QUADRATURE_ERROR = 3e-4
# The middle of a smoothed source's band, in radians a cell.
_MIDDLING = 1.0


def unsupported_by_uniform(problem: Problem, maps_allowed: tuple[str, ...] = ()) -> str | None:
    """Say which option only an engine that takes time steps can honour."""
    if varying := [name for name in varying_maps(problem.medium) if name not in maps_allowed]:
        return f"needs a uniform medium, but {' and '.join(varying)} varies"
    if problem.threshold is not None:
        return "has no delta for threshold to cut"
    if problem.pml is not None:
        return "has no pml"
    if problem.time_correction != "exact":
        return "takes no time steps for time_correction to correct"
    return None


def in_crossings(problem: Problem) -> TimeAxis:
    """Return the samples' times."""
    crossing = problem.grid.spacing / water_speed(problem.medium)
    return TimeAxis(problem.time.samples, problem.time.dt / crossing, problem.time.start / crossing)


def band_window(k: Array, smoothing: str | None) -> Array:
    """Return the share of each wavenumber in the source, which falls to nothing at the grid's limit."""
    if smoothing:
        return blackman(k)
    return np.cos(np.pi / 2 * np.clip((k / np.pi - FLAT_BAND) / (1 - FLAT_BAND), 0, 1)) ** 2


def fastest(problem: Problem) -> float:
    """Return a bound on the group speed, over the nominal speed."""
    if not is_absorbing(problem.medium):
        return 1.0
    k = np.linspace(0.01, np.pi, 64)
    return max(1.01 * float(np.gradient(_complex_frequencies(problem, k)[0], k).max()), 1.0)


def motion(problem: Problem, k: Array, times: Array) -> Array:
    """Return the (times, wavenumbers) pressures of waves that start at one, with the medium at rest."""
    if not is_absorbing(problem.medium):
        return np.cos(np.outer(times, k))
    frequency, decay = _complex_frequencies(problem, k)
    lead = np.arctan2(decay, frequency)
    t = times[:, None]
    return np.exp(-decay * t) * np.cos(frequency * t + lead) / np.cos(lead)


def _complex_frequencies(problem: Problem, k: Array) -> tuple[Array, Array]:
    law = PowerLaw(problem.medium, problem.grid.spacing)
    stiffness = 1 + law.typical_strength * law.stiffening(k)
    decay = law.typical_strength * law.friction(k) * k**2 / 2
    # An overdamped mode is gone before it travels, so it is enough to keep it finite.
    return np.sqrt(np.maximum(k**2 * stiffness - decay**2, 1e-6 * k**2)), decay


def uniform_error(problem: Problem) -> float:
    """Estimate the error of a sum over plane waves, whatever the path."""
    error = _QUADRATURE_ERROR * (3 if problem.quantity == "dipole" else 1)
    return error + launch_difference(problem)


def launch_difference(problem: Problem) -> float:
    """Return how far the two models of absorption part at the source, in the medium that fills most of the image.

    Here each wave has one complex frequency, and starts at p0. With relaxations, part of p0 relaxes where it lies,
    and the wave starts at p0 times the group speed over the phase speed.
    """
    given = problem.medium
    speed, absorption, power = (
        float(np.median(each)) for each in (given.sound_speed, given.absorption, given.absorption_power)
    )
    if not absorption:
        return 0.0
    medium = Medium(
        speed, 1.0, absorption, power, dispersion=given.dispersion, reference_frequency=given.reference_frequency
    )
    frequencies = _MIDDLING * np.array([0.99, 1.01], complex)
    k = PowerLaw(medium, problem.grid.spacing).wavenumbers(frequencies)
    return float(abs(k.mean() / _MIDDLING / (np.diff(k) / np.diff(frequencies))[0] - 1))

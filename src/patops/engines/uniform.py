"""A uniform medium, where each wavenumber moves on its own. Lengths are in cells, and times in cell crossings."""

import functools

import numpy as np
from scipy import interpolate, special

from patops.engines.absorption import PowerLaw, not_causal_reason
from patops.engines.protocol import Problem
from patops.maps.smoothing import blackman
from patops.model.checks import Array
from patops.model.medium import Medium, is_absorbing, varying_maps, water_density, water_speed
from patops.model.time_axis import TimeAxis

# Without smoothing, this share of the grid's band is kept whole. The rest fades, so that a pulse rings briefly.
FLAT_BAND = 0.9
# A Hankel function without its phase is this smooth in log r.
_HANKEL_POINTS = 48
# The radians of a wave after which what did not travel with it has relaxed away.
_RELAXED = 100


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
    return max(1.01 * float(np.gradient(_complex_frequencies(problem, k).real, k).max()), 1.0)


def motion(problem: Problem, k: Array, times: Array) -> Array:
    """Return the (times, wavenumbers) pressures of waves that start at one, with the medium at rest.

    Under a causal law a wave takes only a part of that start, the group speed over the phase speed. The rest relaxes
    where it lies. For a velocity the result is the integral over time, times `velocity_gain`.
    """
    is_velocity = problem.quantity == "velocity"
    if not is_absorbing(problem.medium):
        phases = np.outer(times, k)
        return np.sin(phases) * (velocity_gain(problem) / k) if is_velocity else np.cos(phases)
    lower, omega, higher = _complex_frequencies(problem, np.outer([0.99, 1, 1.01], k))
    amplitude = omega / omega.real if not_causal_reason(problem.medium) else (higher - lower) / (0.02 * omega)
    start, power = 1.0, float(np.max(problem.medium.absorption_power))
    if is_velocity:
        amplitude, start, power = 1j * amplitude / omega, 0.0, power - 1
    t = times[:, None]
    waves = abs(amplitude) * np.exp(omega.imag * t) * np.cos(omega.real * t - np.angle(amplitude))
    rows, columns = np.nonzero(t * k < _RELAXED)
    waves[rows, columns] += (start - amplitude.real[columns]) * np.interp(times[rows] * k[columns], *_relaxing(power))
    return velocity_gain(problem) * waves if is_velocity else waves


def velocity_gain(problem: Problem) -> float:
    """Return what turns the integral of a dipole's trace, over crossings, into the velocity into its face."""
    return -2 * problem.grid.spacing / (water_speed(problem.medium) * water_density(problem.medium))


def _complex_frequencies(problem: Problem, k: Array) -> Array:
    """Return ω for waves `exp(i (kx - ωt))`."""
    law = _law(problem.medium, problem.grid.spacing)
    stiffness = 1 + law.typical_strength * law.stiffening(k)
    decay = law.typical_strength * law.friction(k) * k**2 / 2
    # An overdamped mode is gone before it travels, so it is enough to keep it finite.
    return np.sqrt(np.maximum(k**2 * stiffness - decay**2, 1e-6 * k**2)) - 1j * decay


@functools.lru_cache(maxsize=1)
def _law(medium: Medium, spacing: float) -> PowerLaw:
    """A table asks for the same law many times, and solving it takes a while."""
    return PowerLaw(medium, spacing)


@functools.cache
def _relaxing(power: float) -> tuple[Array, Array]:
    """Return phases kt, and `∫ xʸ exp(-x kt) / (1 + x²)² dx` over its value at zero: the law's branch cut."""
    phases, x = np.r_[0, np.geomspace(1e-3, _RELAXED, 300)], np.geomspace(1e-6, 1e4, 200)
    fading = np.exp(-np.outer(phases, x)) @ (x ** (power + 1) / (1 + x**2) ** 2)
    return phases, fading / fading[0]


def wavenumbers(water: Medium, spacing: float, frequencies: Array) -> Array:
    """Return k for waves `exp(i (ωt - kr))`, at complex angular frequencies ω."""
    if not is_absorbing(water):
        return frequencies
    return PowerLaw(water, spacing).wavenumbers(frequencies.conj()).conj()


def green_function(ndim: int, k: Array, radii: Array, head_start: Array) -> tuple[Array, Array]:
    """Return G and ∂G/∂r as (radii, wavenumbers), times `exp(i head_start)`, without which G might underflow."""
    r = radii[:, None]
    phase = np.exp(1j * (head_start - k * r))
    if ndim == 3:
        green = phase / (4 * np.pi * r)
        return green, -(1j * k + 1 / r) * green
    few = np.geomspace(radii[0], radii[-1], _HANKEL_POINTS)
    zeroth, first = (interpolate.CubicSpline(few, special.hankel2e(n, k * few[:, None]))(radii) for n in (0, 1))
    return -0.25j * zeroth * phase, 0.25j * k * first * phase

"""Choosing the time step."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq

from patops.engines.absorption import PowerLaw
from patops.engines.kernels.pointwise import multiply
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.spectral.filtered_scheme import FilteredScheme, Loss
from patops.engines.leapfrog.spectral.sweeps import Sweeps
from patops.model.checks import Array
from patops.model.medium import is_absorbing

# The paper's, and k-Wave's default.
_KSPACE_COURANT = 0.3
_LANCZOS_ITERATIONS = 24
# Lanczos approaches the highest frequency from below, to within half a percent.
_LANCZOS_ALLOWANCE = 1.01
# The share of the stability limit that is used; the rest covers the PML, which the limit leaves out.
_SAFETY = 0.985


def stable_step(materials: Materials, threads: int, *, lossless: bool = False) -> float:
    """Return a step just under the leapfrog's limit, `2 / ω_max`: with fractional Laplacians, or as if `lossless`."""
    crossing = materials.domain.image.spacing / materials.top_speed
    highest = np.pi * math.sqrt(materials.domain.image.ndim)
    if materials.density_varies:
        sweeps = Sweeps(materials, 0.0, threads)
        stiffness = sweeps.coefficient(materials.stiffness(crossing))
        highest = math.sqrt(_top_eigenvalue(sweeps, lambda x, y: multiply(sweeps.threads, y, stiffness, x)))
    courant = 2 / highest
    if is_absorbing(materials.medium) and not lossless:
        courant = _absorbing_courant(materials, highest)
        if materials.density_varies:
            # A mode that clings to a seam holds all wavenumbers, so no plane wave stands for it. Friction's
            # share of its stiffness falls only in proportion to the step.
            courant *= min(1.0, 4 / _loaded_eigenvalue(materials, _SAFETY * courant * crossing, threads) / _SAFETY)
    # Rounded down, so that the last bits of an FFT cannot change the step from one run to the next.
    return float(crossing * 2 ** (math.floor(256 * math.log2(_SAFETY * courant)) / 256))


def kspace_step(materials: Materials, dt: float | None, threads: int) -> float:
    """Return the data's own step, divided until it is small enough; without data, the longest allowed."""
    limit = min(_KSPACE_COURANT * materials.domain.image.spacing / materials.top_speed, stable_step(materials, threads))
    return limit if dt is None else dt / math.ceil(dt / limit - 1e-6)


def _absorbing_courant(materials: Materials, highest: float) -> float:
    """Return the limit for plane waves in the cells that absorb most."""
    medium = materials.medium
    corner = np.pi * math.sqrt(materials.domain.image.ndim)
    law = PowerLaw(medium, materials.domain.image.spacing)
    k = np.linspace(0.05, 1, 20) * corner
    friction, dispersion = map(np.max, law.local_strengths(medium.absorption, medium.sound_speed))

    def excess(trial: float) -> float:
        change, level = law.leapfrog_terms(k, trial * law.typical_speed / materials.top_speed)
        steady = friction * level + dispersion * law.stiffening(k)
        # The mode that changes sign every step feels friction as added stiffness; slow modes must keep some.
        load = np.maximum(2 * friction * change + steady, 0)
        softening = -friction * level / np.maximum(1 + dispersion * np.minimum(law.stiffening(k), 0), 0.05)
        return float(max(np.max((trial * highest * k / corner) ** 2 * (1 + load)) / 4, 1.1 * softening.max())) - 1

    return 2 / highest if excess(2 / highest) <= 0 else brentq(excess, 2e-6 / highest, 2 / highest)


def _loaded_eigenvalue(materials: Materials, step: float, threads: int) -> float:
    """Return (ω_max Δt)² as the mode that changes sign every step feels the losses."""
    scheme = FilteredScheme(materials, step, threads, kspace=False)
    scheme.losses = [
        loss if loss.before is None else Loss(loss.weight, loss.now - loss.before, None) for loss in scheme.losses
    ]
    wave = scheme.start()

    def respond(change: Array, target: Array) -> None:
        target.fill(0)
        wave.respond(change, target)

    return _top_eigenvalue(Sweeps(materials, 0.0, threads), respond)


def _top_eigenvalue(sweeps: Sweeps, stiffen: Callable[[Array, Array], None]) -> float:
    """Return the top eigenvalue of a symmetric stiffness times minus the sweep.

    That product is symmetric when lengths are measured with the stiffness. Three-term Lanczos keeps four fields,
    where ARPACK keeps twenty.
    """
    wave, storage, dtype = sweeps.start(), sweeps.layout, sweeps.dtype
    minus_one = sweeps.coefficient(-1.0)
    current = storage.field(dtype, np.random.default_rng(0).standard_normal(storage.shape, np.float32))
    previous = storage.field(dtype)
    diagonal = []
    beside = []
    for _ in range(_LANCZOS_ITERATIONS):
        for part in wave.state:
            part.fill(0)
        stiffen(current, wave.pressure)
        length = math.sqrt(max(np.einsum("i,i", current, wave.pressure, dtype=float), 0))
        if not length:
            break
        beside.append(length)
        current /= length
        wave.pressure /= length
        previous *= -length
        wave.sweep(wave.pressure, previous, minus_one)
        diagonal.append(float(np.einsum("i,i", previous, wave.pressure, dtype=float)))
        previous -= np.multiply(current, diagonal[-1], out=wave.pressure)
        current, previous = previous, current
    return _LANCZOS_ALLOWANCE**2 * float(eigvalsh_tridiagonal(diagonal, beside[1:])[-1])

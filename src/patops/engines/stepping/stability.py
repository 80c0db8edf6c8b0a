"""Choosing the time step."""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq

from patops.engines.absorption import PowerLaw
from patops.engines.stepping.materials import Materials
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.medium import is_absorbing

_KSPACE_COURANT = 0.3
_LANCZOS_ITERATIONS = 24
# Lanczos approaches the highest frequency from below, to within half a percent.
_LANCZOS_ALLOWANCE = 1.01
_SAFETY = 0.985


def stable_step(materials: Materials, threads: int) -> float:
    """Return a step just under the leapfrog's limit, `2 / ω_max`."""
    spacing = materials.domain.image.spacing
    crossing = spacing / materials.top_speed
    corner = np.pi * math.sqrt(materials.domain.image.ndim)
    highest = _LANCZOS_ALLOWANCE * _highest_frequency(materials, threads) if materials.density_varies else corner
    courant = 2 / highest
    if is_absorbing(materials.medium):
        law = PowerLaw(materials.medium, spacing)
        strength = np.max(law.strength(materials.medium.absorption, materials.top_speed))
        k = np.linspace(0.05, 1, 20) * corner

        def excess(trial: float) -> float:
            # The mode that changes sign every step feels dispersion and friction as added stiffness.
            change, level = law.leapfrog_terms(k, trial * law.typical_speed / materials.top_speed)
            load = strength * (2 * change + level + law.stiffening(k))
            return float(np.max((trial * highest * k / corner) ** 2 * (1 + np.maximum(load, 0)))) - 4

        if excess(courant) > 0:
            courant = brentq(excess, courant * 1e-6, courant)
    # Rounded down, so that the last bits of an FFT cannot change the step from one run to the next.
    return float(crossing * 2 ** (math.floor(256 * math.log2(_SAFETY * courant)) / 256))


def kspace_step(materials: Materials, dt: float | None, threads: int) -> float:
    """Return the data's own step, divided until it is small enough; without data, the longest allowed."""
    limit = min(_KSPACE_COURANT * materials.domain.image.spacing / materials.top_speed, stable_step(materials, threads))
    return limit if dt is None else dt / math.ceil(dt / limit - 1e-6)


def _highest_frequency(materials: Materials, threads: int) -> float:
    """Return ω_max in radians a cell crossing. Three-term Lanczos keeps three fields, where ARPACK keeps twenty."""
    sweeps = Sweeps(materials, 0.0, threads)
    storage, dtype, fields = sweeps.storage, sweeps.dtype, Fields(sweeps)
    root = storage.field(dtype, np.sqrt(materials.stiffness(materials.domain.image.spacing / materials.top_speed)))
    current = storage.field(dtype, np.random.default_rng(0).standard_normal(storage.shape, np.float32))
    previous = storage.field(dtype)
    diagonal, beside = [], []
    for _ in range(_LANCZOS_ITERATIONS):
        beside.append(math.sqrt(np.einsum("i,i", current, current, dtype=float)))
        current /= beside[-1]
        previous *= -beside[-1]
        fields.state[:] = 0
        np.multiply(root, current, out=fields.pressure)
        fields.sweep(fields.pressure, previous, root, transposed=False)
        diagonal.append(float(np.einsum("i,i", previous, current, dtype=float)))
        previous -= np.multiply(current, diagonal[-1], out=fields.pressure)
        current, previous = previous, current
    return math.sqrt(-eigvalsh_tridiagonal(diagonal, beside[1:])[0])

"""Exact pressures of Gaussian sources, computed without the package."""

import numpy as np
from scipy import special


def relative_error(found, truth):
    return np.linalg.norm(np.asarray(found, float) - truth) / np.linalg.norm(truth)


def pressure(positions, times, sigma, center, speed=1500.0):
    """Return (positions, times) for a Gaussian of height one, in as many dimensions as `center` has."""
    r = np.linalg.norm(np.asarray(positions) - center, axis=1)[:, None] / sigma
    path = speed * np.asarray(times) / sigma
    if len(center) == 3:
        waves = sum(x * np.exp(-(x**2) / 2) for x in (r - path, r + path)) / (2 * r)
    else:
        nodes, weights = special.roots_legendre(int(2.5 * (r.max() + path.max())) + 50)
        k = 4 * (nodes + 1)
        waves = (special.j0(k * r) * 4 * weights * k * np.exp(-(k**2) / 2)) @ np.cos(np.outer(k, path))
    return waves * (path > -1e-9)


def dipole(positions, normals, times, sigma, center, speed=1500.0):
    """Return -½ normal·∇p, by a central difference far finer than the source."""
    nudge = 1e-4 * sigma
    ahead, behind = (pressure(positions + s * nudge * normals, times, sigma, center, speed) for s in (1, -1))
    return -0.5 * (ahead - behind) / (2 * nudge)

"""The staggered derivative, as a short stencil."""

import functools

import numpy as np
from scipy import sparse

from patops.maps.smoothing import blackman
from patops.model.checks import Array

# Pairs of taps. Six leave a smoothed image of thin vessels 4e-3 off, and eight half of that.
REACH = 8


@functools.cache
def coefficients() -> Array:
    """Return c for `Σ c[j] (p[i + 1 + j] - p[i - j])`, fitted to the true derivative where a smoothed source lives."""
    k = np.linspace(0, np.pi, 400)[1:]
    # Images are mostly smooth, so the long waves count for more.
    weights = blackman(k) / (k + 0.05) ** 1.4
    taps = 2 * np.sin(np.outer(k, np.arange(REACH) + 0.5))
    return np.linalg.lstsq(taps * weights[:, None], k * weights)[0]


def stepped_wavenumbers(k: Array) -> Array:
    """Return the wavenumber that the stencil takes each of these to have."""
    return 2 * np.sin(np.outer(k, np.arange(REACH) + 0.5)) @ coefficients()


def on_pressure(reception: sparse.csr_array, shape: tuple[int, ...], spacing: float) -> sparse.csr_array:
    """Turn a matrix that reads the staggered gradient's components into one that reads the pressure."""
    taps = coefficients()
    cells = int(np.prod(shape))
    used = np.unique(reception.indices)
    strides = np.array([np.prod(shape[axis + 1 :], dtype=int) for axis in range(len(shape))])[used // cells]
    offsets = np.r_[1 + np.arange(len(taps)), -np.arange(len(taps))]
    columns = (used % cells)[:, None] + strides[:, None] * offsets
    entries = np.tile(np.r_[taps, -taps] / spacing, len(used))
    gradient = sparse.csr_array((entries, columns.ravel(), np.arange(len(used) + 1) * len(offsets)), (len(used), cells))
    compact = (reception.data, np.searchsorted(used, reception.indices), reception.indptr)
    return sparse.csr_array(compact, (reception.shape[0], len(used))) @ gradient

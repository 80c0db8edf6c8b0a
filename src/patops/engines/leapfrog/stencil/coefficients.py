"""A stencil's coefficients c, fitted to the pulse that it must carry.

The staggered derivative is `Σ c[j] (p[i + 1 + j] - p[i - j])`, and the one field's second derivative is
`Σ c[j] (q[i + j + 1] - 2 q[i] + q[i - j - 1])`.
"""

import math

import numpy as np
from scipy import sparse

from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.maps.smoothing import blackman
from patops.model.checks import Array

# The kernels take coefficients four at a time. Beyond the last an FFT is as quick.
REACHES = (4, 8, 12, 16, 20, 24)
# That of a dipole's gradient, which is taken once and so gathers no error on the way.
GRADIENT_REACH = 8
# The relative error is held down everywhere by a weight this far below the pulse's own. It keeps the stencil near the
# true derivative where the pulse has nothing, and so keeps the step long.
_FLOOR = 2e-4
_REFITS = 3


def fitted(pulse: Pulse, reach: int, *, staggered: bool) -> Array:
    """Return the coefficients, by least squares on the pulse's phase."""
    k = WAVENUMBERS
    relative = _terms(k, reach, staggered) / k[:, None] ** (1 if staggered else 2)
    # A relative error turns the phase in proportion to k L. Images are richer in long waves than one cell is.
    shares = np.max([spectrum * path / pulse.path for path, spectrum in pulse.arrivals()], axis=0)
    weights = shares * np.hypot(k, 1.5)
    weights = np.hypot(weights, weights.max() * np.where(k < 1, 0.03, _FLOOR))
    lost = np.ones(len(k))
    for _ in range(_REFITS):
        found = np.linalg.lstsq(relative * (weights * lost)[:, None], weights * lost, rcond=None)[0]
        # A wave that is half a turn off can get no worse, so it counts for less next time.
        lost = 1 / np.hypot(1, (stepped_wavenumbers(found, staggered=staggered) - k) * pulse.path / np.pi) ** 0.5
    return found


def stepped_wavenumbers(coefficients: Array, *, staggered: bool) -> Array:
    """Return the wavenumber that the stencil takes each of `WAVENUMBERS` to have."""
    gains = _terms(WAVENUMBERS, len(coefficients), staggered) @ coefficients
    return gains if staggered else np.sqrt(np.maximum(gains, 0))


def on_pressure(reception: sparse.csr_array, shape: tuple[int, ...], spacing: float) -> sparse.csr_array:
    """Turn a matrix that reads the staggered gradient's components into one that reads the pressure."""
    k = np.linspace(0, np.pi, 400)[1:]
    weights = blackman(k) / (k + 0.05) ** 1.4
    ahead = np.linalg.lstsq(_terms(k, GRADIENT_REACH, True) * weights[:, None], k * weights)[0] / spacing
    cells, used = math.prod(shape), np.unique(reception.indices)
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])[used // cells]
    offsets = np.r_[1 + np.arange(GRADIENT_REACH), -np.arange(GRADIENT_REACH)]
    columns = (used % cells)[:, None] + strides[:, None] * offsets
    entries = np.tile(np.r_[ahead, -ahead], len(used))
    gradient = sparse.csr_array((entries, columns.ravel(), np.arange(len(used) + 1) * len(offsets)), (len(used), cells))
    compact = (reception.data, np.searchsorted(used, reception.indices), reception.indptr)
    return sparse.csr_array(compact, (reception.shape[0], len(used))) @ gradient


def _terms(k: Array, reach: int, staggered: bool) -> Array:
    j = np.arange(reach)
    return 2 * np.sin(np.outer(k, j + 0.5)) if staggered else 2 - 2 * np.cos(np.outer(k, j + 1))

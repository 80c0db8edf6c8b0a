"""The second derivative as a central stencil, with taps fitted to the pulse that it must carry."""

import numpy as np

from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.model.checks import Array

# The kernel takes taps four at a time. Beyond the last an FFT is as quick.
REACHES = (4, 8, 12, 16, 20, 24)
# The relative error in k² is held down everywhere by a weight this far below the pulse's own. It keeps the stencil
# near the true derivative where the pulse has nothing, and so keeps the step long.
_FLOOR = 2e-4
_REFITS = 3


def fitted_taps(pulse: Pulse, reach: int) -> Array:
    """Return t for `Σ t[j] (q[i + j + 1] - 2 q[i] + q[i - j - 1])`, by least squares on the pulse's phase."""
    k = WAVENUMBERS
    relative = _terms(reach) / k[:, None] ** 2
    # A relative error ε in k² turns the phase by ε k L / 2. Images are richer in long waves than one cell is.
    shares = np.max([spectrum * path / pulse.path for path, spectrum in pulse.arrivals()], axis=0)
    weights = shares * np.hypot(k, 1.5)
    weights = np.hypot(weights, weights.max() * np.where(k < 1, 0.03, _FLOOR))
    lost = np.ones(len(k))
    for _ in range(_REFITS):
        taps = np.linalg.lstsq(relative * (weights * lost)[:, None], weights * lost, rcond=None)[0]
        # A wave that is half a turn off can get no worse, so it counts for less next time.
        lost = 1 / np.hypot(1, (stepped_wavenumbers(taps) - k) * pulse.path / np.pi) ** 0.5
    return taps


def stepped_wavenumbers(taps: Array) -> Array:
    """Return the wavenumber that the stencil takes each of `WAVENUMBERS` to have."""
    return np.sqrt(np.maximum(_terms(len(taps)) @ taps, 0))


def _terms(reach: int) -> Array:
    return 2 - 2 * np.cos(np.outer(WAVENUMBERS, np.arange(reach) + 1))

"""The kernel of a non-uniform Fourier transform: a bump, eight bins wide, that reads a spectrum between its bins."""

from typing import Any

import numpy as np
from scipy import special

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import pointer
from patops.model.checks import Array

WIDTH = LANES
# A point's first weight belongs this many bins before its own.
LAG = WIDTH // 2 - 1
# The bins lie this many times closer than the spectrum needs.
OVERSAMPLING = 1.4
_PHASES = 128
_SHARPNESS = 0.97 * np.pi * WIDTH * (1 - 0.5 / OVERSAMPLING)


def bump(offsets: Array) -> Array:
    """Barnett's exponential of a semicircle, at offsets in bins."""
    return np.exp(_SHARPNESS * (np.sqrt(np.maximum(1 - (2 * offsets / WIDTH) ** 2, 0)) - 1))


def bump_table() -> Array:
    """Return the weights for each fraction of a bin."""
    return bump(np.arange(WIDTH) - LAG - np.arange(_PHASES + 2)[:, None] / _PHASES)


def bump_gains(cycles: Array) -> Array:
    """Return the factor that reading through the bump puts on a wave of so many cycles a bin."""
    nodes, weights = special.roots_legendre(32)
    offsets = nodes * WIDTH / 2
    return np.cos(2 * np.pi * np.outer(cycles, offsets)) @ (bump(offsets) * weights) * WIDTH / 2


@inlined_helper
def weights_at(table: Array, place: Any) -> Any:
    """Return the bin of a place that is not negative, and its vector of weights from the `bump_table`."""
    real = table.dtype.type
    at = np.int64(place)
    phase = (place - real(at)) * real(_PHASES)
    row = pointer(table, WIDTH * np.int64(phase))
    return at, load(row, 0) + splat(row, phase - real(np.int64(phase))) * (load(row, WIDTH) - load(row, 0))

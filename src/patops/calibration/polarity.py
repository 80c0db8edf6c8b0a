"""Whether the amplifier inverts, where no trial fit can say."""

import numpy as np

from patops.calibration.sinogram import Sinogram
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.solvers.direct.spreading import Spreading
from patops.solvers.sharpness import detail

_CLEARLY_INVERTED = -0.3


def looks_inverted(sinogram: Sinogram, volume: Grid, speed: float, threads: int) -> bool:
    """Say whether a backprojection's detail is clearly skewed towards negative values, which no absorber gives."""
    spreading = Spreading(volume, Medium(speed), sinogram.positions, np.float32, threads)
    values = detail(spreading.spread(-np.gradient(spreading.profiles(sinogram.traces, sinogram.time), axis=1)))
    return bool(np.mean(values**3) / (np.mean(values**2) ** 1.5 or 1) < _CLEARLY_INVERTED)

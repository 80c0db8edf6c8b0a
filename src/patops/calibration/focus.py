"""Finding the one sound speed that gives the sharpest image."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal
from scipy.optimize import minimize_scalar

from patops.calibration.sinogram import Sinogram
from patops.model import checks
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium, varying_maps
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.direct.spreading import Spreading
from patops.solvers.direct.surface import as_pressure
from patops.solvers.sharpness import Focus

SPEEDS = (1400.0, 1650.0)
UNCLEAR = "the focus curve has no clear peak, so the sound speed may be wrong"
_MOST_RECEIVERS = 256


def autofocus(A: PhotoacousticOperator, data: ArrayLike, *, bounds: tuple[float, float] = SPEEDS) -> Focus:
    """Find the uniform sound speed at which the receivers agree best on the backprojection.

    The score does not depend on their phase or polarity. It warns if the curve has no clear peak.

    Args:
        A: Gives the grid, the receivers, the timing and the impulse response. Its own sound speed
            is not used; that of a `Body` stays fixed.
        data: (channels, samples), with any offset removed.
        bounds: The range to search, in m/s. It is an error if the best lies at either end.

    Returns:
        The speed in m/s, with the curve that it was read from.

    Raises:
        ValueError: If the best speed lies at an end of `bounds`, the data do not fit `A`, or its medium has a
            map.

    Examples:
        >>> grid, ring = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(64, 15e-3)
        >>> A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, pat.TimeAxis(600, 25e-9))
        >>> warmer = pat.PhotoacousticOperator(grid, pat.Medium(1530), ring, A.time)
        >>> round(pat.autofocus(A, warmer.forward(pat.phantoms.vessels(grid))).sound_speed, -1)
        1530.0
    """
    low, high = (checks.positive("bounds", speed) for speed in checks.shaped("bounds", bounds, (2,)))
    if low >= high:
        raise ValueError(f"bounds must rise, as in {SPEEDS}, not {bounds}")
    if "sound_speed" in varying_maps(A.medium):
        raise ValueError("autofocus finds one sound speed, but the medium of A has a map; give it a number")
    focus = find_focus(sinogram_of(A, data), A.grid, A.medium, problem_of(A).threads, (low, high))
    if not focus.is_clear:
        warnings.warn(UNCLEAR, stacklevel=2)
    return focus


def sinogram_of(operator: PhotoacousticOperator, data: ArrayLike) -> Sinogram:
    """Return an operator's data as pressure at the middle of each receiver."""
    pressure = as_pressure(operator, checks.shaped("data", data, operator.output_shape))
    nodes = problem_of(operator).nodes
    return Sinogram.cleaned(pressure, nodes.channel_means(nodes.positions), operator.time)


def find_focus(
    sinogram: Sinogram, grid: Grid, medium: Medium, threads: int, bounds: tuple[float, float] = SPEEDS
) -> Focus:
    """Search `bounds` for the speed of `medium` outside its body."""
    sinogram = sinogram.thinned(_MOST_RECEIVERS).below(bounds[1] / (2 * grid.spacing))
    analytic = _tilted(sinogram, bounds[0] / (2 * grid.spacing))

    # Opposite views meet only where receivers surround a slice.
    is_surrounded = sum(n > 1 for n in grid.shape) == 2 and not is_one_sided(sinogram.positions, grid.center)

    def sharpness(speed: float) -> float:
        spreading = Spreading(grid, replace(medium, sound_speed=speed), sinogram.positions, np.float32, threads)
        real, imaginary = (spreading.profiles(part, sinogram.time) for part in analytic)
        image = spreading.spread(real) + 1j * spreading.spread(imaginary).astype(float)
        return agreement(image) if is_surrounded else _coherence(image, spreading.spread(real**2 + imaginary**2))

    # Neighbouring trials move a typical path by about three cells, so no peak falls between them.
    path = np.mean(distance_range(grid, sinogram.positions))
    return _peak_of(sharpness, bounds, float(np.clip(3 * grid.spacing * bounds[0] / path, 3, 10)))


def agreement(image: Array) -> float:
    """Return |Σ I²| / Σ |I|² of an analytic image. A wrong speed turns the phases of opposite views apart."""
    return float(abs(np.sum(image**2)) / (np.sum(abs(image) ** 2) or 1))


def _coherence(image: Array, powers: Array) -> float:
    """Return how nearly the receivers add up in phase, at the cells where they do so best."""
    shares = abs(image) ** 2 / (powers + 0.01 * powers.max() + 1e-30)
    return float(np.sqrt(np.sum(shares**8)))


def _tilted(sinogram: Sinogram, highest: float) -> tuple[Array, Array]:
    """Return the two parts of the analytic traces, with fine detail stressed and the same band at every speed."""
    samples = sinogram.time.samples
    length = fft.next_fast_len(samples + 64)
    share = fft.fftfreq(length, sinogram.time.dt) / highest
    gains = np.sqrt(np.maximum(share, 0)) * np.exp(-((share / 0.8) ** 4))
    analytic = fft.ifft(fft.fft(sinogram.traces * signal.windows.tukey(samples, 0.02), length) * gains)[:, :samples]
    return analytic.real.astype(np.float32), analytic.imag.astype(np.float32)


def _peak_of(score: Callable[[float], float], bounds: tuple[float, float], step: float) -> Focus:
    low, high = bounds
    scores: dict[float, float] = {}

    @functools.cache
    def blur(speed: float) -> float:
        scores[speed] = score(speed)
        return -scores[speed]

    trials = np.linspace(low, high, max(int(np.ceil((high - low) / step)), 4) + 1)
    best = int(np.argmin([blur(float(speed)) for speed in trials]))
    minimize_scalar(
        lambda speed: blur(float(speed)), bounds=trials.take([best - 1, best + 1], mode="clip"), options={"xatol": 0.2}
    )
    speeds, values = np.array(sorted(scores.items())).T
    if values.argmax() in (0, len(values) - 1):
        raise ValueError(
            f"no focus was found between {low:g} and {high:g} m/s: the curve has no clear peak; check that the "
            "traces hold more than noise, and the geometry and the delay, or give the sound speed"
        )
    return Focus(round(float(speeds[values.argmax()]), 1), speeds, values / values.max())

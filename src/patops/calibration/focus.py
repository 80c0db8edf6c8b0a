"""Finding the one sound speed that gives the sharpest image."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from patops.calibration.backprojector import Backprojector, agreement_sums, roll_off
from patops.calibration.one_sided_focus import is_confirmed, peakedness
from patops.calibration.sinogram import Sinogram
from patops.model import checks
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium, varying_maps
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.direct.surface import as_pressure
from patops.solvers.sharpness import Focus

SPEEDS = (1400.0, 1650.0)
UNCLEAR = "the focus curve has no clear peak, or only long vessels make it, so the sound speed may be wrong"
# From fat and oil to warm muscle and gels; the command searches all of it.
WIDEST_SPEEDS = (1300.0, 1700.0)
# In m/s.
_ONE_SIDED_STEP = 16.0
_SPEED_TOLERANCE = 0.2
_EMPTY_IMAGE = 0.05
# The power of f that stresses detail. With less, a body's glow rivals the peak; with more, the peak is too narrow.
_TILT = 0.65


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
    """Search `bounds` for the speed of `medium` outside its body. Raise if the best lies at either end."""
    focus = focus_curve(sinogram, grid, medium, threads, bounds)
    if focus.sharpness.argmax() in (0, len(focus.speeds) - 1):
        raise ValueError(
            f"no focus was found between {bounds[0]:g} and {bounds[1]:g} m/s: the curve has no clear peak; check that "
            "the traces hold more than noise, and the geometry and the delay, or give the sound speed"
        )
    return focus


def focus_curve(
    sinogram: Sinogram,
    grid: Grid,
    medium: Medium,
    threads: int,
    bounds: tuple[float, float],
    facing: Array | None = None,
) -> Focus:
    """Score speeds within `bounds`: round a slice by the agreement of opposite views, and otherwise by sharpness."""
    highest = bounds[0] / (2 * grid.spacing)
    sinogram = sinogram.thinned().below(bounds[1] / (2 * grid.spacing))
    one_sided = is_one_sided(sinogram.positions, grid.center)
    is_surrounded = sum(n > 1 for n in grid.shape) == 2 and not one_sided
    # Fine detail is stressed, and the band is the same at every speed.
    analytic = sinogram.analytic(lambda f: (f / highest) ** _TILT * roll_off(f / highest))

    def cells_at(speed: float) -> Grid:
        return grid if is_surrounded or medium.body else _following(grid, sinogram.positions, speed / np.mean(bounds))

    def summing(speed: float) -> tuple[Backprojector, Array]:
        backprojector = Backprojector(cells_at(speed), replace(medium, sound_speed=speed), sinogram, threads, facing)
        return backprojector, backprojector.profiles(analytic, sinogram.time)

    def sums(speed: float) -> tuple[complex, float]:
        image = Backprojector.image(*summing(speed))
        return agreement_sums(image) if is_surrounded else (peakedness(image) / cells_at(speed).spacing, 1.0)

    # Neighbouring trials move a typical path by under three cells, so no peak falls between them. From one side the
    # scene moves along with the trial, and the peak is broad.
    path = np.mean(distance_range(grid, sinogram.positions))
    step = float(np.clip(2.5 * grid.spacing * bounds[0] / path, 3, 10)) if is_surrounded else _ONE_SIDED_STEP
    speeds, scores = scored(sums, bounds, step, _SPEED_TOLERANCE)
    focus = Focus(round(float(speeds[scores.argmax()]), 1), speeds, scores)
    return replace(focus, is_confirmed=is_confirmed(focus, summing)) if one_sided and focus.is_clear else focus


def _following(grid: Grid, positions: Array, stretch: float) -> Grid:
    """Return the cells that hold the same arrival times when the speed is `stretch` times as high."""
    nearest = positions[np.linalg.norm(positions - grid.center, axis=1).argmin()]
    return Grid(grid.shape, grid.spacing * stretch, nearest + stretch * (grid.center - nearest))


def scored(
    sums: Callable[[float], tuple[complex, float]], bounds: tuple[float, float], step: float, tolerance: float
) -> tuple[Array, Array]:
    """Scan `bounds` for the highest ratio of two sums, and refine it. Return all the trials, and scores up to one.

    A trial that throws the scene out of the image leaves a ratio of next to nothing over next to nothing. So a share
    of the largest denominator is added to each.
    """
    found = {
        trial: sums(trial) for trial in np.linspace(*bounds, max(math.ceil(np.ptp(bounds) / step), 4) + 1).tolist()
    }
    floor = _EMPTY_IMAGE * max(denominator for _, denominator in found.values()) or 1.0

    def score(trial: float) -> float:
        if trial not in found:
            found[trial] = sums(trial)
        return abs(found[trial][0]) / (found[trial][1] + floor)

    coarse = np.array(list(found))
    best = int(np.argmax([score(trial) for trial in coarse]))
    around = coarse.take([best - 1, best + 1], mode="clip")
    minimize_scalar(lambda trial: -score(float(trial)), bounds=around, options={"xatol": tolerance})
    trials = np.array(sorted(found))
    scores = np.array([score(trial) for trial in trials])
    return trials, scores / (scores.max() or 1)

"""Finding a map of sound speeds, and refusing one that the traces do not bear out."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from patops.calibration.backprojector import agreement, agreement_sums
from patops.calibration.focus import SPEEDS, find_focus, sinogram_of
from patops.calibration.sinogram import Sinogram, heard_from
from patops.calibration.spectrum import spectrum_of
from patops.calibration.speed_map.band import Band
from patops.calibration.speed_map.blas import serial_blas
from patops.calibration.speed_map.fit import FittedSlowness, Slowness, fitted, outline_of
from patops.calibration.speed_map.slowness import HATS, Outline, points_of
from patops.model import checks
from patops.model.arrangement import round_centre
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import WATER_SPEED, Medium
from patops.operator import PhotoacousticOperator, problem_of

# Delays are smooth, so they are kept on a lattice with about two points to each of the map's 16 hats.
_LATTICE_STEPS = 28
# Half of them fit the map, which needs as many views as it has hats across.
_FEWEST_FOR_A_MAP = 32
# Waves across the image, in each band. In the first, the delays of soft tissue stay under half a cycle.
_WAVES_ACROSS = (16, 40, 96)
# The fit also starts this share to either side of the best single speed, which is about 9 m/s.
_START_SPREAD = 0.006
# The map must raise the agreement on the receivers left out by this factor, and by more than chance does. Two
# measured mice gain 1.4 and 2.9 times. Two phantoms, which a map only warps, gain 1.06 times.
_CLEAR_FACTOR = 1.25
_SOME_GAIN = 0.015


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        sound_speed: In m/s, with the grid's shape. It is uniform unless `is_map`.
        water_speed: The speed outside the body, in m/s.
        phase: How far the backprojection's phase is turned from real, in radians, up to a half turn.
        agreement: Of opposite views, from 0 to 1, on receivers and short waves left out of the fit: at the best single
            speed, and with the map. Both are NaN where no map could be tried.
        is_map: Whether a map clearly helped.
        reason: Why one speed was kept, if it was.
    """

    sound_speed: Array
    water_speed: float
    phase: float
    agreement: tuple[float, float]
    is_map: bool
    reason: str = ""


def calibrate(A: PhotoacousticOperator, data: ArrayLike, *, water_speed: float | None = None) -> Calibration:
    """Find the map of sound speeds in a slice at which opposite views agree best.

    The map is fitted on half of the receivers and judged on the others. Where it does not clearly help, or the
    receivers span 180° or less, this warns and returns one speed. Give the map to `engine="rays"` or `"stepping"`.

    Args:
        A: Gives the grid, which should hold the whole body, the receivers, the timing and the impulse response.
            Its medium is not used.
        data: (channels, samples); or (wavelengths, channels, samples) for several recordings of one scene.
        water_speed: The speed around the body, in m/s. It is found too if it is not given, but less surely.

    Returns:
        The map with the grid's shape, and how much it helped.

    Raises:
        ValueError: If the data do not fit `A`, or there is no focus at any one speed.

    Examples:
        >>> grid, ring, time = pat.Grid((80, 80), 0.1e-3), pat.Receivers.ring(96, 6e-3), pat.TimeAxis(220, 40e-9)
        >>> body = pat.Medium(1500, body=pat.Body.ellipse((0, 0), (3.4e-3, 2.8e-3), sound_speed=1580))
        >>> data = pat.PhotoacousticOperator(grid, body, ring, time, engine="rays").forward(pat.phantoms.vessels(grid))
        >>> found = pat.calibrate(pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time), data, water_speed=1500)
        >>> print(abs(found.sound_speed[40, 40] - 1580) < 25)
        True
    """
    water = None if water_speed is None else checks.positive("water_speed", water_speed)
    stack = checks.finite_array("data", data)
    sinograms = [sinogram_of(A, traces) for traces in (stack if stack.ndim == 3 else [stack])]
    found = find_speed_map(sinograms, A.grid, water, problem_of(A).threads)
    if not found.is_map:
        warnings.warn(found.reason, stacklevel=2)
    return found


@serial_blas()
def find_speed_map(sinograms: Sequence[Sinogram], grid: Grid, water: float | None, threads: int) -> Calibration:
    """Return the map on `grid`, from sinograms of the same scene and receivers."""
    axes = [axis for axis in range(grid.ndim) if axis != thin_axis(grid)]
    if obstacle := _obstacle(sinograms[0].positions[:, axes], grid.bounds.mean(axis=0)[axes]):
        speed = water or find_focus(sinograms[0], grid, Medium(WATER_SPEED), threads).sound_speed
        return _uniform(grid, speed, math.nan, (math.nan, math.nan), obstacle)
    plane = Grid([grid.shape[axis] for axis in axes], grid.spacing, np.array(grid.center)[axes])
    flat = [replace(each, positions=each.positions[:, axes]) for each in sinograms]
    windows = _mixtures([heard_from(each, plane, WATER_SPEED) for each in flat])
    tops = _band_tops(windows[0], flat[0].thinned(), plane)
    lattice = _lattice(plane)
    offsets = windows[0].positions - plane.center
    around = np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]), kind="stable")
    used = around[::2]
    left_out = around[1::2]
    order = np.r_[around[::2], around[1::2]]

    def band(receivers: Array, top: float) -> Band:
        chosen = [replace(s, traces=s.traces[receivers], positions=s.positions[receivers]) for s in windows]
        return Band(chosen, lattice, WATER_SPEED, top, threads)

    bands = [band(used, top) for top in tops]
    whole = band(order, tops[-1])
    # A warp can bring the fitted waves together, but only a true map does so for those an octave shorter.
    judge = band(left_out, 2 * tops[-1])
    single = _best_stretch(bands[1])
    given = water and WATER_SPEED / water
    positions = windows[0].positions[order]
    slowness = _fit_with_outline(bands, whole, positions, single, given)
    before = after = max(agreement(judge.image(stretch)) for stretch in single + np.linspace(-0.008, 0.008, 17))
    if slowness is not None:
        after = agreement(judge.image(slowness.stretch, slowness.delays[len(used) * lattice.size :]))
    # A body may focus nearly as well at one speed of its own, but then the water is known not to have that speed.
    rival = before if given is None or after < before + _SOME_GAIN else min(before, agreement(judge.image(given)))
    if slowness is None or after < max(_CLEAR_FACTOR * rival, rival + _SOME_GAIN):
        speed = water or round(WATER_SPEED / single, 1)
        best = WATER_SPEED / single
        cause = f"a map does not clearly help (agreement {after:.2f}, against {before:.2f} at about {best:.0f} m/s)"
        return _uniform(grid, speed, _phase(whole.image(WATER_SPEED / speed)), (before, after), cause)
    slowness = fitted(slowness, slowness.outline.ray_lengths(positions, lattice), [whole], 12, water=water is None)
    speeds = (WATER_SPEED / slowness.at(points_of(plane), grid.spacing)).reshape(grid.shape).astype(np.float32)
    phase = _phase(whole.image(slowness.stretch, slowness.delays))
    return Calibration(speeds, water or float(WATER_SPEED / slowness.stretch), phase, (before, after), True)


def _fit_with_outline(
    bands: list[Band], whole: Band, positions: Array, single: float, water: float | None
) -> FittedSlowness | None:
    """Fit freely, to see the body; then with plain water around it, which stops the map from warping the image.

    The best single speed may be a side peak, so the long waves are fitted from several starts, and the best goes on.
    """

    def in_outline(slowness: FittedSlowness, stages: list[Band]) -> FittedSlowness | None:
        if (outline := outline_of(whole, slowness)) is None:
            return None
        start = slowness.within(outline, water or slowness.stretch)
        return fitted(start, outline.ray_lengths(positions, whole.lattice), stages, 25, water=water is None)

    def score(slowness: FittedSlowness) -> float:
        return agreement(bands[-1].image(slowness.stretch, slowness.delays[: bands[-1].receivers * whole.lattice.size]))

    rough = [in_outline(free, bands[:2]) for free in _free_fits(bands[:2], positions, single)]
    found = [each for each in rough if each is not None]
    return in_outline(max(found, key=score), bands[1:]) if found else None


def _free_fits(bands: list[Band], positions: Array, single: float) -> list[FittedSlowness]:
    """Fit the whole square, from the best single speed and from others."""
    lattice = bands[0].lattice
    square = Outline.around(lattice.bounds[[[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1]], 0.0)
    lengths = square.ray_lengths(positions, lattice)
    stretches = [single, single * (1 - _START_SPREAD), single * (1 + _START_SPREAD)]
    # The longest waves focus broadly, but have no side peaks.
    if abs((broad := _best_stretch(bands[0])) / single - 1) > 2 * _START_SPREAD:
        stretches.append(broad)
    starts = [Slowness(stretch, square, np.zeros(HATS**2)) for stretch in stretches]
    return [fitted(start, lengths, bands, 15, water=False) for start in starts]


def _obstacle(positions: Array, centre: Array) -> str | None:
    if len(centre) != 2:
        return "a map is found only for a slice, not for a volume"
    if len(positions) < _FEWEST_FOR_A_MAP:
        return f"a map needs at least {_FEWEST_FOR_A_MAP} working receivers"
    offsets = positions - (round_centre(positions) or (centre,))[0]
    angles = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
    span = round(360 - math.degrees(np.diff(angles, append=angles[0] + 2 * np.pi).max()))
    if span <= 180:
        return f"a map needs opposite views, from more than 180 degrees, but the receivers span {span}"
    return None


def _uniform(grid: Grid, speed: float, phase: float, agreements: tuple[float, float], cause: str) -> Calibration:
    reason = f"{cause}, so one sound speed is kept: {speed:g} m/s"
    return Calibration(np.full(grid.shape, speed, np.float32), speed, phase, agreements, False, reason)


def _mixtures(sinograms: Sequence[Sinogram]) -> list[Sinogram]:
    """Return the two orthogonal mixtures that hold most of the sinograms' power, or one if that is enough."""
    thinned = [each.thinned() for each in sinograms]
    stack = np.array([each.traces for each in thinned])
    powers, mixes = np.linalg.eigh(np.einsum("ars,brs->ab", stack, stack, dtype=float))
    strong = np.flatnonzero(powers >= 0.02 * powers[-1])[::-1][:2]
    return [replace(thinned[0], traces=np.einsum("a,ars->rs", mixes[:, k], stack).astype(np.float32)) for k in strong]


def _lattice(plane: Grid) -> Grid:
    sides = np.ptp(plane.bounds, axis=0)
    spacing = float(sides.max()) / _LATTICE_STEPS
    shape = np.ceil(sides / spacing - 1e-6).astype(int) + 1
    return Grid(shape.tolist(), spacing, plane.bounds[0] + shape // 2 * spacing)


def _band_tops(window: Sinogram, record: Sinogram, plane: Grid) -> list[float]:
    highest = min(spectrum_of(window, record).top, 0.4 / window.time.dt)
    tops = np.array(_WAVES_ACROSS) * WATER_SPEED / np.ptp(plane.bounds, axis=0).max()
    return np.minimum(tops, highest * np.array([0.3, 0.6, 1.2])).tolist()


def _best_stretch(band: Band) -> float:
    speeds = np.arange(SPEEDS[0], SPEEDS[1] + 1, 5.0)
    best = max(speeds, key=lambda speed: agreement(band.image(WATER_SPEED / speed)))
    return float(max(WATER_SPEED / (best + np.arange(-4, 5)), key=lambda stretch: agreement(band.image(stretch))))


def _phase(image: Array) -> float:
    return float(np.angle(agreement_sums(image)[0]) / 2)

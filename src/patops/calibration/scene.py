"""Where the sources lie, from a coarse backprojection of all that the record reaches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, signal
from scipy.spatial import KDTree

from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import Spectrum
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium
from patops.solvers.direct.spreading import Spreading

# The usual and the most cells of a survey, for a plane and for a volume.
_CELLS = {2: (1e5, 5e5), 3: (1e6, 4e6)}
_MOST_RECEIVERS = 256
# Against the brightest source: 10 and 24 dB down.
_BRIGHT = 0.3
_FAINTEST = 0.06
_AGREED = 0.4
_MOST_OF_THE_SOUND = 0.6
# Bounds grow in steps of a share of their size, while a step explains a share of the rest, and a share of all sound.
_GROWTH = 0.12
_OF_THE_REST = 0.25
_OF_ALL = 0.003


@dataclass(frozen=True, eq=False)
class Region:
    """Where sources may lie: within (2, 3) `bounds`, and no nearer to a receiver than `clearance`.

    A slice has no extent across its plane. Inside a ring or a bowl, `ball` holds its centre and radius.
    Before a straight or flat array, `face` holds a point of it and the way that it looks.
    """

    bounds: Array
    clearance: float
    ball: tuple[Array, float] | None = None
    face: tuple[Array, Array] | None = None


def find_scene(
    sinograms: Sequence[Sinogram], region: Region, speed: float, spectrum: Spectrum, threads: int
) -> Array | None:
    """Return the (2, 3) bounds of all that is bright in any of the sinograms, or None if nothing stands out."""
    found = [_survey(each.thinned(_MOST_RECEIVERS), region, speed, spectrum, threads) for each in sinograms]
    corners = [bounds for bounds in found if bounds is not None]
    return _bounds(np.vstack(corners), 0.0) if corners else None


def audible_region(sinogram: Sinogram, region: Region, speed: float, threads: int) -> Region:
    """Narrow a region to where many receivers hear something at once. Unlike an image, this needs no fine grid."""
    sinogram = sinogram.thinned(_MOST_RECEIVERS)
    grid = _covering(region.bounds, _spacing_for(region.bounds, 1e5))
    spreading = Spreading(grid, Medium(speed), sinogram.positions, np.float32, threads)
    power = abs(signal.hilbert(_without_drift(sinogram, region, speed).traces)) ** 2
    reach = math.ceil(grid.spacing / speed / sinogram.time.dt)
    power = ndimage.maximum_filter1d(ndimage.uniform_filter1d(power, 5), 2 * reach + 1)
    level = _FAINTEST**2 * np.percentile(power.max(axis=1), 75) + 4 * np.percentile(power, 20, axis=1, keepdims=True)
    presence = power / (power + level + 1e-30)
    profiles = np.array([np.interp(spreading.instants, sinogram.time.times, row, 0, 0) for row in presence])
    votes = spreading.spread(profiles)
    points = _points(grid, votes > 0.5 * votes.max(), region, sinogram)
    return replace(region, bounds=np.clip(_bounds(points, grid.spacing), *region.bounds)) if len(points) else region


def survey_grid(bounds: Array, speed: float, spectrum: Spectrum) -> Grid:
    """Return a grid that is quick to fill, and resolves the peak of the spectrum if it can."""
    usual, most = (_spacing_for(bounds, cells) for cells in _CELLS[int(np.count_nonzero(np.ptp(bounds, axis=0)))])
    finest = min(speed / (2 * spectrum.top), float(np.ptp(bounds, axis=0).max()) / 32)
    return _covering(bounds, max(min(usual, speed / (3 * spectrum.peak)), most, finest))


def _survey(sinogram: Sinogram, region: Region, speed: float, spectrum: Spectrum, threads: int) -> Array | None:
    if survey_grid(region.bounds, speed, spectrum).spacing > speed / (2.5 * spectrum.peak):
        region = audible_region(sinogram, region, speed, threads)
    grid = survey_grid(region.bounds, speed, spectrum)
    spreading = Spreading(grid, Medium(speed), sinogram.positions, np.float32, threads)
    steady = _without_drift(sinogram.below(speed / (2 * grid.spacing)), region, speed)
    profiles = spreading.profiles(steady.traces, steady.time)
    analytic = signal.hilbert(profiles, fft.next_fast_len(profiles.shape[1] + 32))[:, : profiles.shape[1]]
    coherent = abs(spreading.spread(analytic)) ** 2
    # Noise, and the streak of a few receivers, add up in power; only a source adds up in amplitude.
    by_chance = min(math.log(grid.size) + 4, 0.4 * len(profiles)) * spreading.spread(abs(analytic) ** 2)
    sources = coherent > np.maximum(by_chance, 1e-6 * coherent.max())
    points = _points(grid, sources)
    strengths = coherent[sources]
    odds = coherent[sources] / by_chance[sources]
    allowed = _allowed(points, region, sinogram)
    if not allowed.any():
        return None
    shares = strengths / strengths[allowed].max()
    bright = allowed & (shares > _BRIGHT**2)
    # Ringing and echoes from the housing are faint, lie near the receivers, and few of those agree on them.
    depths = KDTree(sinogram.positions).query(points)[0]
    if region.ball is not None:  # The housing goes on where an arc's receivers end.
        depths = np.minimum(depths, region.ball[1] - np.linalg.norm(points - region.ball[0], axis=1))
    is_echo = (depths < 0.5 * np.median(depths[bright])) & (odds < _AGREED * odds[bright].max())
    faint = allowed & (shares > _FAINTEST**2) & ~is_echo
    bounds = _bounds(points[bright | faint], grid.spacing / 2)
    share_heard_from = _sound_shares(steady, speed, spectrum)
    if share_heard_from(bounds) > _MOST_OF_THE_SOUND:
        return _with_thin_parts(bounds, region, share_heard_from)
    # Too few receivers hear each source for it to stand out of their streaks.
    return _bounds(np.vstack([bounds, audible_region(sinogram, region, speed, threads).bounds]), 0.0)


def _with_thin_parts(bounds: Array, region: Region, share_heard_from: Callable[[Array], float]) -> Array:
    """Widen the bounds to what hides among the streaks of brighter parts, such as thin vessels.

    Its sound comes just before and after the rest, where echoes and noise are spread over the whole record.
    The bounds stay a step behind what is judged, since an image has that much room around its scene.
    """

    def wider(box: Array) -> Array:
        box = box + _GROWTH * np.ptp(box, axis=0).max() * np.array([[-1], [1]])
        return np.clip(box, np.minimum(bounds[0], region.bounds[0]), np.maximum(bounds[1], region.bounds[1]))

    unexplained = 1 - share_heard_from(wider(bounds))
    for _ in range(4):
        left = 1 - share_heard_from(wider(wider(bounds)))
        if unexplained - left < max(_OF_THE_REST * unexplained, _OF_ALL):
            break
        bounds = wider(bounds)
        unexplained = left
    return bounds


def _sound_shares(sinogram: Sinogram, speed: float, spectrum: Spectrum) -> Callable[[Array], float]:
    """Return a function of bounds: the share of the sound, above the noise, that a source in them could have sent."""
    paths = sinogram.time.times * speed
    slack = speed / spectrum.peak
    power = ndimage.uniform_filter1d(sinogram.traces**2, 9)
    sound = np.maximum(power - 8 * np.percentile(power, 30, axis=1, keepdims=True), 0)
    total = sound.sum() or 1

    def share_heard_from(bounds: Array) -> float:
        nearest, farthest = distance_range(_covering(bounds, speed / spectrum.top), sinogram.positions)
        within = (paths > nearest[:, None] - slack) & (paths < farthest[:, None] + slack)
        return float(np.sum(sound * within) / total)

    return share_heard_from


def _without_drift(sinogram: Sinogram, region: Region, speed: float) -> Sinogram:
    """Remove waves too long to place a source in the region, among them the wake of a cylindrical wave."""
    length = fft.next_fast_len(sinogram.time.samples * 5 // 4, real=True)
    taper = signal.windows.tukey(sinogram.time.samples, 0.02).astype(np.float32)
    cycles = fft.rfftfreq(length, sinogram.time.dt) * np.ptp(region.bounds, axis=0).max() / speed
    gains = (cycles**2 / (cycles**2 + 6**2)).astype(np.float32)
    return replace(
        sinogram, traces=fft.irfft(fft.rfft(sinogram.traces * taper, length) * gains, length)[:, : len(taper)]
    )


def _spacing_for(bounds: Array, cells: float) -> float:
    sides = np.ptp(bounds, axis=0)
    return float((sides[sides > 0].prod() / cells) ** (1 / np.count_nonzero(sides)))


def _covering(bounds: Array, spacing: float) -> Grid:
    shape = np.ceil(np.ptp(bounds, axis=0) / spacing).astype(int) // 2 * 2 + 1
    return Grid(shape.tolist(), spacing, bounds.mean(axis=0))


def _points(grid: Grid, marked: Array, region: Region | None = None, sinogram: Sinogram | None = None) -> Array:
    points = grid.bounds[0] + np.argwhere(marked) * grid.spacing
    return points if region is None or sinogram is None else points[_allowed(points, region, sinogram)]


def _allowed(points: Array, region: Region, sinogram: Sinogram) -> Array:
    allowed = KDTree(sinogram.positions).query(points, distance_upper_bound=region.clearance)[0] >= region.clearance
    if region.ball is not None:
        allowed &= np.linalg.norm(points - region.ball[0], axis=1) < region.ball[1] - region.clearance
    if region.face is not None:
        allowed &= (points - region.face[0]) @ region.face[1] > region.clearance
    return allowed


def _bounds(points: Array, margin: float) -> Array:
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])

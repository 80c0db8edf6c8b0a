"""Where the sources lie, from a coarse map of the coherent energy, `|Σ s|² - Σ |s|²`, in all that the record reaches.

Noise, and the streaks of a few receivers, add up in power and leave nothing in it. Only a source adds up in amplitude.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from patops.calibration.backprojector import Backprojector
from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import NEGLIGIBLE_POWER, Spectrum
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium
from patops.solvers.direct.spreading import Spreading

# Limits on cost: the usual and the most cells of the map, for a plane and for a volume.
_CELLS = {2: (1e5, 5e5), 3: (1e6, 4e6)}
# The map is averaged over a few speckles, in which chance then gives about a quarter of the incoherent power.
_SMOOTHING_CELLS = {2: 2.5, 3: 1.2}
# From one side speckles are longer, so there are fewer.
_BEYOND_CHANCE = 1.0
_BEYOND_CHANCE_FROM_ONE_SIDE = 2.0
_WIDTHS_TO_ONE_SPECKLE = 3.0
# Among a volume's million cells chance reaches this somewhere. A crowded scene does not, so the bar follows its best.
_CHANCE_IN_A_VOLUME = 3.0
_OF_THE_MOST_COHERENT = 0.17
# Round a sparse ring little is beyond chance. What comes within 5 dB of it counts too.
_NEARLY_AS_BRIGHT = 10**-0.5
# Powers against the brightest source's. The first always counts, and the second where there is no clutter to rival it.
# These and the shares below were tried on the scans that benchmarks/measured.py lists as tuned on.
_BRIGHT = 10**-1.5
_FAINTEST = 10**-2.4
# A sample lies within this share of a ring's radius, and holders, fibres and the housing fill the rest. There, a source
# must be brighter by 30 dB for each such share again.
SAMPLE_SHARE = 0.4
# Sources out there are clutter if they cover this share of it. If not, they count from 9 dB below the brightest.
_CLUTTERED = 0.1
_RIVAL = 10**-0.9
# The dark border round a sample, as a share of its size.
MARGIN = 0.13
# Bounds grow by a margin at a time, while that explains this share of the rest. Tried on 24 phantoms of thin vessels.
_OF_THE_REST = 0.25


@dataclass(frozen=True, eq=False)
class Region:
    """Where sources may lie: within (2, 3) `bounds`, and no nearer to a receiver than `clearance`.

    A slice has no extent across its plane. Inside a ring or a bowl, `ball` holds its centre and radius;
    outside one, `behind` does. Before a straight or flat array, `face` holds a point of it and the way that it looks.
    """

    bounds: Array
    clearance: float
    ball: tuple[Array, float] | None = None
    face: tuple[Array, Array] | None = None
    behind: tuple[Array, float] | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """What stands out of the traces.

    Attributes:
        sample: The (2, 3) bounds of the sample.
        with_clutter: Those with what is as bright, but was taken for clutter; None if there is nothing of the kind.
        cells: The (count, 3) places of the sample's bright cells.
        powers: Their coherent energy, with a peak of one.
        coherence: At the brightest, that energy over what chance would give.
    """

    sample: Array
    with_clutter: Array | None
    cells: Array
    powers: Array
    coherence: float

    @property
    def bright(self) -> Array:
        """The bounds of the cells within 10 dB of the brightest."""
        return _bounds(self.cells[self.powers > 0.1 * self.powers.max()], 0.0)


def find_scene(
    sinograms: Sequence[Sinogram], region: Region, speed: float, spectrum: Spectrum, threads: int
) -> Scene | None:
    """Return all that is bright in any of the sinograms, or None if nothing stands out."""
    each = (_scene(sinogram.thinned(), region, speed, spectrum, threads) for sinogram in sinograms)
    scenes = [scene for scene in each if scene is not None]
    if not scenes:
        return None
    sample = _bounds(np.vstack([scene.sample for scene in scenes]), 0.0)
    clutter = [scene.with_clutter for scene in scenes if scene.with_clutter is not None]
    cells, powers = np.vstack([scene.cells for scene in scenes]), np.hstack([scene.powers for scene in scenes])
    with_clutter = _bounds(np.vstack([sample, *clutter]), 0.0) if clutter else None
    return Scene(sample, with_clutter, cells, powers, scenes[0].coherence)


def audible_region(sinogram: Sinogram, region: Region, speed: float, threads: int) -> Region:
    """Narrow a region to where many receivers hear something at once. Unlike an image, this needs no fine grid."""
    sinogram = sinogram.thinned()
    grid = _covering(region.bounds, _spacing_for(region.bounds, 1e5))
    spreading = Spreading(grid, Medium(speed), sinogram.positions, np.float32, threads)
    power = abs(sinogram.analytic(lambda frequencies: _without_drift(frequencies, region, speed))) ** 2
    reach = math.ceil(grid.spacing / speed / sinogram.time.dt)
    power = ndimage.maximum_filter1d(ndimage.uniform_filter1d(power, 5), 2 * reach + 1)
    level = _FAINTEST * np.percentile(power.max(axis=1), 75) + 4 * np.percentile(power, 20, axis=1, keepdims=True)
    presence = power / (power + level + 1e-30)
    profiles = np.array([np.interp(spreading.instants, sinogram.time.times, row, 0, 0) for row in presence])
    votes = spreading.spread(profiles)
    points = _points(grid, (votes > 0.5 * votes.max()) & _allowed(grid, region, sinogram, speed))
    return replace(region, bounds=np.clip(_bounds(points, grid.spacing), *region.bounds)) if len(points) else region


def coarse_grid(bounds: Array, speed: float, spectrum: Spectrum) -> Grid:
    """Return a grid that is quick to fill, and holds the lowest two octaves of the sound if it can."""
    usual, most = (_spacing_for(bounds, cells) for cells in _CELLS[int(np.count_nonzero(np.ptp(bounds, axis=0)))])
    finest = min(speed / (2 * spectrum.top), float(np.ptp(bounds, axis=0).max()) / 32)
    return _covering(bounds, max(min(usual, speed / (5 * spectrum.bottom)), most, finest))


def _scene(sinogram: Sinogram, region: Region, speed: float, spectrum: Spectrum, threads: int) -> Scene | None:
    is_volume = np.ptp(region.bounds, axis=0).all()
    # Cells that are too coarse for the sound see only its longest waves, whose glow spreads far beyond the sources.
    is_coarse = coarse_grid(region.bounds, speed, spectrum).spacing > speed / (3 * spectrum.peak)
    if is_coarse and (is_volume or region.ball is not None):
        region = audible_region(sinogram, region, speed, threads)
    grid = coarse_grid(region.bounds, speed, spectrum)
    sinogram = sinogram.below(speed / (2 * grid.spacing))
    energy, by_chance, is_beyond_chance = _coherent_energy(sinogram, grid, region, speed, threads)
    if not is_beyond_chance.any():
        return None
    weight = _weight_by_place(grid, region)
    brightest = (energy * weight)[is_beyond_chance].max()
    background = np.percentile(energy, 90)
    faintest = np.clip(5 * background, _FAINTEST * brightest, _BRIGHT * brightest)
    sources = is_beyond_chance & (energy * weight > faintest)
    sources |= (energy * weight > _NEARLY_AS_BRIGHT * brightest) & (region.face is None and region.behind is None)
    rivals = is_beyond_chance & (energy > _RIVAL * brightest) & ~sources
    is_cluttered = False
    if region.ball is not None:
        # The outer part is about 0.6 of the box round the ring, whatever part of that the map covers.
        outer_cells = 0.6 * (2 * region.ball[1] / grid.spacing) ** (3 if is_volume else 2)
        is_cluttered = np.sum((weight < 1) & (energy > faintest)) > _CLUTTERED * outer_cells
    if is_cluttered:
        sources &= (weight == 1) | (energy * weight > _NEARLY_AS_BRIGHT * brightest)
    else:
        sources |= rivals
    cells = _points(grid, sources)
    sample = _bounds(cells, grid.spacing / 2)
    if not is_cluttered:
        steady = replace(sinogram, traces=sinogram.analytic(lambda f: _without_drift(f, region, speed)).real)
        sample = _with_thin_parts(sample, region, _sound_shares(steady, speed, spectrum))
    with_clutter = _bounds(_points(grid, sources | rivals), 0.0) if is_cluttered and rivals.any() else None
    powers = energy[sources]
    return Scene(sample, with_clutter, cells, powers / powers.max(), powers.max() / by_chance[sources][powers.argmax()])


def _coherent_energy(sinogram: Sinogram, grid: Grid, region: Region, speed: float, threads: int) -> tuple[Array, ...]:
    """Return the map, zero where no source may lie; the incoherent power; and where the map is beyond chance."""
    highest = speed / (2 * grid.spacing)
    backprojector = Backprojector(grid, Medium(speed), sinogram, threads)
    # The tilt by √f favours edges, which lie within the sample, over its glow, which spreads beyond.
    analytic = sinogram.analytic(lambda f: np.sqrt(f / highest) * _without_drift(f, region, speed))
    profiles = backprojector.profiles(analytic, sinogram.time)
    widths = _SMOOTHING_CELLS[max(sum(n > 1 for n in grid.shape), 2)] * (np.array(grid.shape) > 1)
    coherent = ndimage.gaussian_filter(abs(backprojector.image(profiles)) ** 2, widths)
    incoherent = ndimage.gaussian_filter(backprojector.incoherent_power(profiles), widths)
    energy = (coherent - incoherent) * _allowed(grid, region, sinogram, speed)
    least: float | Array = _BEYOND_CHANCE
    if min(grid.shape) > 1:
        least = float(
            np.clip(_OF_THE_MOST_COHERENT * np.max(energy / (incoherent + 1e-30)), least, _CHANCE_IN_A_VOLUME)
        )
    if region.face is not None:
        # Further off than the array is wide, speckles outgrow the smoothing, and chance reaches higher.
        widths = _depths(grid, region.face) / np.ptp(sinogram.positions, axis=0).max()
        least = _BEYOND_CHANCE_FROM_ONE_SIDE * np.clip(widths, 1, _WIDTHS_TO_ONE_SPECKLE) ** 2
    return energy, incoherent, energy > np.maximum(least * incoherent, 1e-6 * energy.max())


def _weight_by_place(grid: Grid, region: Region) -> Array:
    """Favour the middle of a ring, where the sample is put, and the depths under a flat array, where light is faint."""
    if region.ball is not None:
        share = _distances(grid, region.ball[0]) / region.ball[1]
        return 1e-3 ** np.maximum(share / SAMPLE_SHARE - 1, 0)
    if region.face is not None:
        return _depths(grid, region.face) ** 2
    return np.ones(grid.shape)


def _with_thin_parts(bounds: Array, region: Region, share_heard_from: Callable[[Array], float]) -> Array:
    """Widen the bounds to what hides among the streaks of brighter parts, such as thin vessels.

    Its sound comes just before and after the rest, where echoes and noise are spread over the whole record.
    The bounds stay a step behind what is judged, since an image has that much room around its scene.
    """

    def wider(box: Array) -> Array:
        box = box + MARGIN * np.ptp(box, axis=0).max() * np.array([[-1], [1]])
        return np.clip(box, np.minimum(bounds[0], region.bounds[0]), np.maximum(bounds[1], region.bounds[1]))

    unexplained = 1 - share_heard_from(wider(bounds))
    for _ in range(4):
        left = 1 - share_heard_from(wider(wider(bounds)))
        if unexplained - left < max(_OF_THE_REST * unexplained, NEGLIGIBLE_POWER):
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


def _without_drift(frequencies: Array, region: Region, speed: float) -> Array:
    """Return gains that remove waves too long to place a source in the region, such as a cylindrical wave's wake."""
    cycles = frequencies * np.ptp(region.bounds, axis=0).max() / speed
    return cycles**2 / (cycles**2 + 6**2)


def _spacing_for(bounds: Array, cells: float) -> float:
    sides = np.ptp(bounds, axis=0)
    return float((sides[sides > 0].prod() / cells) ** (1 / np.count_nonzero(sides)))


def _covering(bounds: Array, spacing: float) -> Grid:
    shape = np.ceil(np.ptp(bounds, axis=0) / spacing).astype(int) // 2 * 2 + 1
    return Grid(shape.tolist(), spacing, bounds.mean(axis=0))


def _points(grid: Grid, marked: Array) -> Array:
    return grid.bounds[0] + np.argwhere(marked) * grid.spacing


def _distances(grid: Grid, point: Array) -> Array:
    axes = np.meshgrid(*grid.axes, indexing="ij", sparse=True)
    return np.sqrt(sum((x - place) ** 2 for x, place in zip(axes, point, strict=True)))


def _depths(grid: Grid, face: tuple[Array, Array]) -> Array:
    axes = np.meshgrid(*grid.axes, indexing="ij", sparse=True)
    return np.asarray(sum((x - place) * step for x, place, step in zip(axes, *face, strict=True)))


def _allowed(grid: Grid, region: Region, sinogram: Sinogram, speed: float) -> Array:
    """Mark the cells where a source may lie."""
    if region.ball is not None:
        return _distances(grid, region.ball[0]) < region.ball[1] - region.clearance
    if region.behind is not None:
        return _distances(grid, region.behind[0]) > region.behind[1] + region.clearance
    if region.face is not None:
        # The record's end is an edge in every trace, and so looks like a layer.
        depths = _depths(grid, region.face)
        return (depths > region.clearance) & (depths < 0.95 * sinogram.time.end * speed)
    cells = _points(grid, np.ones(grid.shape, bool))
    nearest = KDTree(sinogram.positions).query(cells, distance_upper_bound=region.clearance)[0]
    return nearest.reshape(grid.shape) >= region.clearance


def _bounds(points: Array, margin: float) -> Array:
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])

"""Reading the traces for where the sample lies, and for the speed and the delay that bring it into focus."""

from dataclasses import replace

import numpy as np

from patops.calibration.delay import find_delay
from patops.calibration.focus import UNCLEAR, WIDEST_SPEEDS, focus_curve
from patops.calibration.scene import SAMPLE_SHARE, Scene, audible_region, coarse_grid, find_scene
from patops.calibration.shared_signal import pick_up_share, without_shared
from patops.calibration.sinogram import FEWEST_RECEIVERS, Sinogram, heard_between
from patops.calibration.spectrum import spectrum_of
from patops.messages import tell, warn
from patops.model.arrangement import is_one_sided
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.solvers.sharpness import Focus
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.geometry.layout import ReceiverLayout
from patops.workflows.planning.sample_frames import SampleFrames

NO_SOUND = (
    "nothing in the traces stands above the noise, so nothing was chosen from them; "
    "check that the laser fired, and --variable and --layout"
)
# Inside a ring, this share of the radius is crossed while the laser's pickup dies away. Others hear what lies there.
_DEAF_AT_FIRST = 0.2
# The other side of a curved array must be this many times as coherent as the one that it seems to face.
_CLEARLY_BETTER = 1.5
# In metres: the radius of the widest endoscope.
_WIDEST_CATHETER = 10e-3


class SourceSearch:
    """The sample frames over the times at which sources can be heard, and the region where those may lie."""

    def __init__(self, frames: SampleFrames, geometry: ArrayGeometry, speed: float, threads: int) -> None:
        record = frames.sinograms[0]
        self._geometry = geometry
        self._threads = threads
        self._region = geometry.region(max(record.time.end, record.time.dt) * speed)
        earliest = _DEAF_AT_FIRST * geometry.side if geometry.is_round else self._region.clearance
        latest = 2 * geometry.side if geometry.is_round else np.inf
        sinograms = frames.sinograms
        if geometry.facing is not None and len(record.traces) >= FEWEST_RECEIVERS:
            share = pick_up_share(record, spectrum_of(record, record), speed)
            sinograms = [without_shared(each, share) for each in sinograms]
        self._sinograms = [heard_between(each, earliest / speed, 1.1 * latest / speed) for each in sinograms]
        self.spectrum = spectrum_of(self._sinograms[0], sinograms[0])

    def scene(self, speed: float) -> Scene | None:
        """Return where the sources lie, or None if nothing stands out."""
        return find_scene(self._sinograms, self._region, speed, self.spectrum, self._threads)

    def loud_bounds(self, speed: float) -> Array:
        """Return the part of the region from which many receivers hear something at once."""
        return audible_region(self._sinograms[0], self._region, speed, self._threads).bounds

    def focus(self, grid: Grid | None, medium: Medium, plain_speed: float) -> tuple[float, Focus]:
        """Return the sharpest speed outside any body, or `plain_speed` if none is clear, and the curve.

        The search covers `grid`, or else wherever there is sound.
        """
        middling = float(np.mean(WIDEST_SPEEDS))
        geometry = self._geometry
        if grid is None:
            bounds = self.loud_bounds(middling)
            if geometry.is_round and np.ptp(bounds, axis=0)[geometry.spanned].min() > geometry.side:
                bounds = _inner_bounds(geometry, SAMPLE_SHARE)  # The rest is clutter, which focuses at any speed.
            if geometry.facing is not None and (scene := self.scene(middling)) is not None:
                # Under a probe the deep sources are faint, but they tell the speed best.
                both = np.clip(np.vstack([bounds, scene.sample]), *self._region.bounds)
                bounds = np.array([both.min(axis=0), both.max(axis=0)])
            grid = coarse_grid(bounds, middling, self.spectrum)
        sinogram = self._sinograms[0] if geometry.facing is None else without_shared(self._sinograms[0])
        trial = replace(Medium(middling), body=medium.body)
        # A probe's steepest rays are the least true, so they are used only if the others show no focus.
        for facing in [None] if geometry.facing is None else [geometry.facing, None]:
            focus = focus_curve(sinogram, grid, trial, self._threads, WIDEST_SPEEDS, facing)
            is_inside = 0 < focus.sharpness.argmax() < len(focus.speeds) - 1
            if is_inside and focus.is_clear:
                return focus.sound_speed, focus
        warn(f"{UNCLEAR}: {plain_speed:g} m/s is used, and not its best, {focus.sound_speed:g}; give --sound-speed")
        return plain_speed, focus


def facing_the_sample(
    geometry: ArrayGeometry, layout: ReceiverLayout, frames: SampleFrames, speed: float, threads: int
) -> ArrayGeometry:
    """Return a curved array as looking inwards, or outwards if it is a convex or a radial probe.

    Normals can be missing or wrong, so where there is doubt the side on which the receivers agree better wins.
    """
    if not geometry.is_round:
        return geometry
    inward = geometry.center - geometry.positions
    faces_inwards = layout.normals is not None and np.sum(layout.unit_normals * inward) > 0
    faces_outwards = layout.normals is not None and not faces_inwards
    is_shallow_arc = layout.normals is None and is_one_sided(geometry.positions, geometry.center)
    # All the sound from within a ring has passed after two radii.
    is_narrow = geometry.side < min(frames.sinograms[0].time.end * speed / 3, _WIDEST_CATHETER)
    if not (faces_outwards or is_shallow_arc or is_narrow):
        return geometry
    sides = [geometry, geometry.looking_outwards()][:: -1 if faces_outwards else 1]
    scenes = [SourceSearch(frames, side, speed, threads).scene(speed) for side in sides]
    usual, other = (0.0 if scene is None else scene.coherence for scene in scenes)
    chosen = sides[1] if other > _CLEARLY_BETTER * usual else sides[0]
    if chosen.behind is not None:
        tell("the sample lies outside the receivers' curve, as under a convex or a radial probe (--center)")
    return chosen


def lost_delay(record: Sinogram, geometry: ArrayGeometry, volume: Grid | None, speed: float, threads: int) -> float:
    """Return what must be added to the record's times. The scene is sought in `volume`, or else the ring's middle."""
    if not geometry.is_round or geometry.across is None or is_one_sided(record.positions, geometry.center):
        raise ValueError("--delay auto needs opposite views, from a ring or an arc round a slice; give the delay")
    bounds = _inner_bounds(geometry, SAMPLE_SHARE) if volume is None else volume.bounds
    # The laser's pickup is alike in all channels, so a long enough delay would focus it at the centre.
    crossing = geometry.side / speed
    heard = heard_between(record, record.time.start + _DEAF_AT_FIRST * crossing / 2, np.inf)
    found = find_delay(heard, bounds, speed, (1 - _DEAF_AT_FIRST / 2) * crossing, threads)
    if found is None:
        warn("no trigger delay brings opposite views together clearly, so none is added; give --delay if you know it")
        return 0.0
    tell(f"opposite views agree best if the samples start {found * 1e6:.3f} us later than stated (--delay)")
    return found


def _inner_bounds(geometry: ArrayGeometry, share: float) -> Array:
    """Return the box that reaches this share of a ring's radius."""
    reach = np.isin(np.arange(3), geometry.spanned) * share * geometry.side
    return np.array([geometry.center - reach, geometry.center + reach])

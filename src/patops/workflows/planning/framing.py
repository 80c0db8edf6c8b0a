"""Where the image lies and how fast sound crosses it: as given, or else as the traces show."""

from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.sinogram import Sinogram
from patops.messages import collecting, tell, warn
from patops.model.checks import Array
from patops.model.medium import WATER_SPEED, Medium, carrying_speed, top_speed
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.solvers.methods import require_room
from patops.solvers.sharpness import Focus
from patops.workflows import plausibility
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.geometry.field_of_view import (
    CELLS_A_WAVELENGTH,
    FieldOfView,
    SourceExtent,
    choose_view,
)
from patops.workflows.planning.acoustics import choose_acoustics
from patops.workflows.planning.locating import NO_SOUND, SourceSearch, lost_delay
from patops.workflows.planning.sample_frames import SampleFrames
from patops.workflows.planning.tissue import choose_medium, covering_shape
from patops.workflows.reading.study import Study


@dataclass(frozen=True)
class Framing:
    """Where the image lies, and how fast sound crosses it."""

    view: FieldOfView
    speed: float
    focus: Focus | None
    has_sound: bool
    # The view of the sample alone, whatever was asked for. Trials on it give the same choices for every field.
    of_sample: FieldOfView | None = None


def stated_speed(study: Study) -> float:
    """Return the one speed that the settings or the file give, or else water's."""
    stated = study.settings.sound_speed or study.recording.sound_speed
    speed = stated if isinstance(stated, float) else WATER_SPEED
    plausibility.check_range("sound speed", speed)
    return speed


def stated_view(study: Study) -> Array | None:
    """Return the file's field of view, if it has one and the settings leave its receivers in place."""
    settings = study.settings
    stated = study.recording.field_of_view
    is_moved = any((settings.ring_radius, settings.pitch, settings.positions))
    return None if is_moved or stated is None or np.count_nonzero(np.ptp(stated, axis=1)) < 2 else stated


def frame_scene(
    study: Study,
    time: TimeAxis,
    geometry: ArrayGeometry,
    maps: dict[str, GivenArray],
    frames: SampleFrames | None,
    response: Array | None,
    threads: int,
) -> Framing:
    """Check the settings on the view that they give alone; then focus, find the scene, and frame it."""
    settings = study.settings
    stated = stated_view(study)
    speed = stated_speed(study)
    map_shape = covering_shape(maps)
    plain = choose_view(settings, geometry, stated, SourceExtent.unseen(1 / time.dt, geometry, settings), map_shape)
    medium = choose_medium(settings, maps, plain, speed, geometry)
    is_placed = settings.size is not None or stated is not None or map_shape is not None
    _check_heard(settings, plain, medium, geometry, time, is_placed)
    if frames is None:
        return Framing(plain, speed, None, True)

    search = SourceSearch(frames, geometry, speed, threads)
    if frames.is_steady and search.scene(speed) is None:
        if settings.sound_speed == "auto":
            raise ValueError(f"--sound-speed auto has nothing to focus on: {NO_SOUND}")
        warn(NO_SOUND)
        return Framing(plain, speed, None, False)
    focus = None
    if settings.sound_speed == "auto":
        grid = plain.volume if is_placed or medium.body else None
        speed, focus = search.focus(grid, medium, study.recording.sound_speed or WATER_SPEED)

    bulk = float(np.median(medium.sound_speed)) if np.ndim(medium.sound_speed) else speed
    record = frames.sinograms[0]
    extent = SourceExtent(bulk / search.spectrum.top / CELLS_A_WAVELENGTH[len(geometry.spanned)])
    scene = search.scene(bulk)
    if scene is not None:
        centroid = np.average(scene.cells, axis=0, weights=scene.powers)
        extent = replace(
            extent, bounds=scene.sample, centroid=centroid, reach=record.time.end * bulk, bright=scene.bright
        )
    elif not is_placed:
        warn("no source stands out, so all that is heard is imaged; check the geometry, --sound-speed and --delay")
        bounds = search.loud_bounds(bulk)
        extent = replace(extent, bounds=bounds, centroid=bounds.mean(axis=0))
    if scene is not None and scene.with_clutter is not None:
        wider = replace(extent, bounds=scene.with_clutter)
        if _is_explained(study, record, _view_of(wider, geometry, stated), bulk, response, threads):
            extent = wider
        elif not is_placed:
            tell("what lies near the receivers is taken for clutter, and left out; a larger --size shows it")
    of_sample = None if scene is None else _view_of(extent, geometry, stated)
    return Framing(choose_view(settings, geometry, stated, extent, map_shape), speed, focus, True, of_sample)


def _is_explained(
    study: Study, record: Sinogram, view: FieldOfView, speed: float, response: Array | None, threads: int
) -> bool:
    """Say whether an image of this view explains the traces as a simulation's does. Then nothing in it is clutter."""
    ideal = replace(study.settings, method="auto", response_phase=None, impulse_response="none")
    with collecting():
        return choose_acoustics(replace(study, settings=ideal), record, view, Medium(speed), response, threads).is_true


def _view_of(extent: SourceExtent, geometry: ArrayGeometry, stated: Array | None) -> FieldOfView:
    """Return the view that no setting has shaped."""
    with collecting():
        return choose_view(Settings(), geometry, stated, extent, None)


def _check_heard(
    settings: Settings, view: FieldOfView, medium: Medium, geometry: ArrayGeometry, time: TimeAxis, is_placed: bool
) -> None:
    """Refuse at once what cannot work, before any trial is paid for."""
    if is_placed:
        check_room(settings, view, 0)
    elif geometry.facing is not None or geometry.behind is not None:
        return  # The image will reach as deep as the record.
    plausibility.check_record(view.volume, geometry.positions, time, carrying_speed(medium), top_speed(medium))
    warning = plausibility.unheard_centre(view.volume, geometry.positions, time, top_speed(medium))
    if warning and not is_placed:
        raise ValueError(f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout")
    if warning:
        warn(warning)


def check_room(settings: Settings, view: FieldOfView, samples: int) -> None:
    """Raise if the method cannot image these cells in the memory that is free."""
    method = "restored" if settings.method == "auto" else settings.method
    require_room(method, method == "fista" and settings.tv != 0, view.volume.size, samples, 4)


def with_found_delay(
    study: Study, time: TimeAxis, geometry: ArrayGeometry, frames: SampleFrames, threads: int
) -> TimeAxis:
    """Return the times, moved by the delay at which opposite views agree."""
    settings = study.settings
    if settings.sound_speed == "auto":
        raise ValueError(
            "round a ring a delay and a speed can stand in for each other, so --delay auto needs a --sound-speed"
        )
    if frames.is_steady:
        raise ValueError(f"--delay auto has nothing to focus on: {NO_SOUND}")
    unseen = SourceExtent.unseen(1 / time.dt, geometry, settings)
    volume = choose_view(settings, geometry, None, unseen, None).volume if settings.size else None
    later = lost_delay(frames.sinograms[0], geometry, volume, stated_speed(study), threads)
    return replace(time, start=round(time.start + later, 9))

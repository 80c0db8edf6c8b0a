"""Turning a study into a plan: a setting overrides the file, and the file a default."""

from dataclasses import dataclass, replace

import numpy as np

from patops.engines.kernels import threads as thread_pool
from patops.messages import collecting, tell, warn
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed, top_speed
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.methods import require_room
from patops.solvers.sharpness import Focus
from patops.workflows import plausibility
from patops.workflows.geometry.array_geometry import ArrayGeometry, array_geometry
from patops.workflows.geometry.elements import choose_receivers
from patops.workflows.geometry.field_of_view import (
    CELLS_A_WAVELENGTH,
    WATER_SPEED,
    FieldOfView,
    SourceExtent,
    choose_view,
)
from patops.workflows.geometry.own_receivers import own_receivers
from patops.workflows.planning.acoustics import choose_acoustics
from patops.workflows.planning.locating import NO_SOUND, SourceSearch, facing_the_sample, lost_delay
from patops.workflows.planning.model import kept_samples, with_engine
from patops.workflows.planning.parameters import ModelParameters, Parameters
from patops.workflows.planning.preprocessing import choose_preprocessing, for_method
from patops.workflows.planning.response import stated_response
from patops.workflows.planning.sample_frames import SampleFrames, choose_sample_frames
from patops.workflows.planning.solver import check_method, choose_envelope, choose_method, choose_solver, warn_of_unused
from patops.workflows.planning.speed_map import PlacedMap, earlier_map, found_map
from patops.workflows.planning.tissue import choose_medium, given_maps, has_own_maps
from patops.workflows.reading.study import Study

# In metres, for every scan whose spacing is chosen, so that two animals' images can be compared.
_SLICE_THICKNESS = 1e-4


@dataclass(frozen=True)
class Choices:
    """The parameters of the images, and what is told and drawn about how they were found."""

    parameters: Parameters
    shapes: str
    response: str
    focus: Focus | None
    frame: int


@dataclass(frozen=True)
class _Framing:
    """Where the image lies, and how fast sound crosses it."""

    view: FieldOfView
    speed: float
    focus: Focus | None
    has_sound: bool
    # The view of the sample alone, whatever was asked for. Trials on it give the same choices for every field.
    of_sample: FieldOfView | None = None


def decide(study: Study, *, is_settled: bool = False) -> tuple[Choices, ConditionedModel]:
    """Make the choices. They are made once for the scan, whichever of its frames are selected.

    If the settings are a plan's own, for this very scan, then it `is_settled`, and nothing is searched or tried.
    """
    _check_complete(study)
    earlier = earlier_map(study.settings)
    study = replace(study, settings=_with_speed(study, earlier))
    settings = study.settings
    assert study.layout is not None
    threads = thread_pool.usable(settings.threads)
    geometry = array_geometry(study.layout, _stated_view(study), len(settings.size or ()) == 3)
    is_flat = geometry.facing is not None
    maps = given_maps(settings)
    time = _time_axis(study)
    response = stated_response(settings, study.recording, time)
    frames = choose_sample_frames(study, time, response.kernel)
    if settings.delay == "auto":
        time = _with_found_delay(study, time, geometry, frames, threads)
        frames = choose_sample_frames(study, time, response.kernel)

    if not is_settled:
        geometry = facing_the_sample(geometry, study.layout, frames, _stated_speed(study), threads)
    framing = _frame(study, time, geometry, maps, None if is_settled else frames, response.kernel, threads)
    if earlier is not None:
        maps = maps | {"sound_speed": earlier.on(framing.view.volume)}
    elif settings.speed_map == "auto" and framing.has_sound:
        found = found_map(study, frames, time, response.kernel, framing.view.volume, threads)
        framing = replace(framing, speed=found.water_speed, focus=None)
        maps = maps | {"sound_speed": found.sound_speed.squeeze()} if found.is_map else maps

    record = frames.sinograms[0] if framing.has_sound else None
    medium = choose_medium(settings, maps, framing.view, framing.speed)
    has_cells = bool(maps) or medium.body is not None
    tried_on = framing.view if has_cells or framing.of_sample is None else framing.of_sample
    acoustics = choose_acoustics(
        study, None if is_settled else record, tried_on, medium, response.kernel, threads, is_flat=is_flat
    )
    view = replace(framing.view, cylindrical=acoustics.cylindrical)
    medium = choose_medium(settings, maps, view, framing.speed)
    receivers, shapes = _receivers(study, view)
    positions = study.layout.positions[:, view.axes]
    method = choose_method(settings, acoustics, is_flat=is_flat)
    steps = choose_preprocessing(settings, view.grid, medium, positions, time, frames)
    steps = for_method(steps, settings, method, record, time, framing.speed, is_flat=is_flat)
    _check_room(settings, view, len(receivers) * (steps.stop - steps.first))
    setup = ModelParameters(
        view,
        medium,
        receivers,
        time,
        response.kernel,
        acoustics,
        steps,
        settings.engine,
        settings.threads,
        settings.accuracy,
    )
    setup, model = with_engine(setup, method, has_own_maps=has_own_maps(settings, medium))
    depth, envelope = choose_envelope(settings, geometry, setup)
    if not acoustics.is_sign_clear and not envelope:
        other = "normal" if acoustics.sign < 0 else "inverted"
        warn(f"the polarity is in doubt, since both fit alike; if absorbers look dark, give --polarity {other}")
    traces = kept_samples(setup, frames.traces) if framing.has_sound else None
    # An envelope needs both halves of the oscillation.
    may_clip = acoustics.is_true and not envelope
    is_spectral = study.recording.traces.shape[1] > 1
    solver = choose_solver(settings, method, model, traces, may_clip=may_clip, is_spectral=is_spectral)
    warn_of_unused(settings, solver, view)
    parameters = Parameters(setup, solver, depth, envelope, _slice_thickness(settings, view, bool(maps)))
    return Choices(parameters, shapes, response.source, framing.focus, frames.frame), model


def _receivers(study: Study, view: FieldOfView) -> tuple[Receivers, str]:
    assert study.layout is not None
    if study.recording.receivers is not None:
        return own_receivers(study.settings, study.layout, view, study.recording.receivers)
    return choose_receivers(study.settings, study.layout, view, study.recording.elements)


def _slice_thickness(settings: Settings, view: FieldOfView, has_maps: bool) -> float | None:
    if view.across is None or view.cylindrical:
        return None
    is_spacing_given = settings.spacing is not None or has_maps
    return settings.slice_thickness or (view.volume.spacing if is_spacing_given else _SLICE_THICKNESS)


def _with_found_delay(
    study: Study, time: TimeAxis, geometry: ArrayGeometry, frames: SampleFrames, threads: int
) -> TimeAxis:
    settings = study.settings
    if settings.sound_speed == "auto":
        raise ValueError(
            "round a ring a delay and a speed can stand in for each other, so --delay auto needs a --sound-speed"
        )
    if frames.is_steady:
        raise ValueError(f"--delay auto has nothing to focus on: {NO_SOUND}")
    unseen = SourceExtent.unseen(1 / time.dt, geometry, settings)
    volume = choose_view(settings, geometry, None, unseen, None).volume if settings.size else None
    later = lost_delay(frames.sinograms[0], geometry, volume, _stated_speed(study), threads)
    return replace(time, start=round(time.start + later, 9))


def _check_complete(study: Study) -> None:
    if study.missing:
        raise ValueError(
            f"{study.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
        )
    check_method(study.settings)


def _with_speed(study: Study, earlier: PlacedMap | None) -> Settings:
    """Return the settings with one speed, by which to find the scene before any map is laid on it."""
    settings = study.settings
    if earlier is not None:
        return replace(earlier.framing(settings), sound_speed=earlier.water)
    return settings if settings.sound_speed or study.recording.sound_speed else replace(settings, sound_speed="auto")


def _time_axis(study: Study) -> TimeAxis:
    time = study.time
    assert time is not None
    plausibility.check_range("sampling rate", 1 / time.dt)
    plausibility.check_range("trigger delay", time.start)
    return time


def _stated_speed(study: Study) -> float:
    stated = study.settings.sound_speed or study.recording.sound_speed
    speed = stated if isinstance(stated, float) else WATER_SPEED
    plausibility.check_range("sound speed", speed)
    return speed


def _stated_view(study: Study) -> Array | None:
    settings = study.settings
    stated = study.recording.field_of_view
    is_moved = any((settings.ring_radius, settings.pitch, settings.positions))
    return None if is_moved or stated is None or np.count_nonzero(np.ptp(stated, axis=1)) < 2 else stated


def _frame(
    study: Study,
    time: TimeAxis,
    geometry: ArrayGeometry,
    maps: dict[str, Array],
    frames: SampleFrames | None,
    response: Array | None,
    threads: int,
) -> _Framing:
    """Check the settings on the view that they give alone; then focus, find the scene, and frame it."""
    settings = study.settings
    stated = _stated_view(study)
    speed = _stated_speed(study)
    map_shape = next((values.shape for values in maps.values()), None)
    plain = choose_view(settings, geometry, stated, SourceExtent.unseen(1 / time.dt, geometry, settings), map_shape)
    medium = choose_medium(settings, maps, plain, speed)
    is_placed = settings.size is not None or stated is not None or map_shape is not None
    _check_heard(settings, plain, medium, geometry, time, is_placed)
    if frames is None:
        return _Framing(plain, speed, None, True)

    search = SourceSearch(frames, geometry, speed, threads)
    if frames.is_steady and search.scene(speed) is None:
        if settings.sound_speed == "auto":
            raise ValueError(f"--sound-speed auto has nothing to focus on: {NO_SOUND}")
        warn(NO_SOUND)
        return _Framing(plain, speed, None, False)
    focus = None
    if settings.sound_speed == "auto":
        grid = plain.volume if is_placed or medium.body else None
        speed, focus = search.focus(grid, medium, study.recording.sound_speed or WATER_SPEED)

    bulk = float(np.median(medium.sound_speed)) if np.ndim(medium.sound_speed) else speed
    extent = SourceExtent(bulk / search.spectrum.top / CELLS_A_WAVELENGTH[len(geometry.spanned)])
    scene = search.scene(bulk)
    if scene is not None:
        reach = frames.sinograms[0].time.end * bulk
        heart = np.average(scene.cells, axis=0, weights=scene.powers)
        extent = replace(extent, bounds=scene.sample, heart=heart, reach=reach, bright=scene.bright)
    elif not is_placed:
        warn("no source stands out, so all that is heard is imaged; check the geometry, --sound-speed and --delay")
        bounds = search.loud_bounds(bulk)
        extent = replace(extent, bounds=bounds, heart=bounds.mean(axis=0))
    if scene is not None and scene.with_clutter is not None:
        # What the model explains is no clutter.
        wider = replace(extent, bounds=scene.with_clutter)
        with collecting():
            view = _view_of(wider, geometry, stated)
            trial = replace(
                study, settings=replace(settings, method="auto", response_phase=None, impulse_response="none")
            )
            is_true = choose_acoustics(trial, frames.sinograms[0], view, Medium(bulk), response, threads).is_true
        if is_true:
            extent = wider
        elif not is_placed:
            tell("what lies near the receivers is taken for clutter, and left out; a larger --size shows it")
    of_sample = None if scene is None else _view_of(extent, geometry, stated)
    return _Framing(choose_view(settings, geometry, stated, extent, map_shape), speed, focus, True, of_sample)


def _view_of(extent: SourceExtent, geometry: ArrayGeometry, stated: Array | None) -> FieldOfView:
    """Return the view that no setting has shaped."""
    with collecting():
        return choose_view(Settings(), geometry, stated, extent, None)


def _check_heard(
    settings: Settings, view: FieldOfView, medium: Medium, geometry: ArrayGeometry, time: TimeAxis, is_placed: bool
) -> None:
    """Refuse at once what cannot work, before any trial is paid for."""
    if is_placed:
        _check_room(settings, view, 0)
    elif geometry.facing is not None or geometry.behind is not None:
        return  # The image will reach as deep as the record.
    plausibility.check_record(view.volume, geometry.positions, time, carrying_speed(medium), top_speed(medium))
    warning = plausibility.unheard_centre(view.volume, geometry.positions, time, top_speed(medium))
    if warning and not is_placed:
        raise ValueError(f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout")
    if warning:
        warn(warning)


def _check_room(settings: Settings, view: FieldOfView, samples: int) -> None:
    method = "restored" if settings.method == "auto" else settings.method
    require_room(method, method == "fista" and settings.tv != 0, view.volume.size, samples, 4)

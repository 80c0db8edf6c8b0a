"""Turning a study into a plan: a setting overrides the file, and the file a default."""

from dataclasses import dataclass, replace

import numpy as np

from patops.engines.kernels import threads as thread_pool
from patops.messages import warn
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed, top_speed
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.solvers.footprint import require_room
from patops.solvers.reconstruct import check_options
from patops.solvers.sharpness import Focus
from patops.workflows import plausibility
from patops.workflows.geometry.array_geometry import ArrayGeometry, array_geometry
from patops.workflows.geometry.elements import choose_receivers, described_receivers
from patops.workflows.geometry.field_of_view import WATER_SPEED, FieldOfView, SourceExtent, choose_view
from patops.workflows.planning.acoustics import choose_acoustics
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.parameters import ModelParameters, Parameters
from patops.workflows.planning.preprocessing import choose_preprocessing
from patops.workflows.planning.response import stated_response
from patops.workflows.planning.sample_frames import SampleFrames, choose_sample_frames
from patops.workflows.planning.solver import choose_engine, choose_envelope, choose_solver
from patops.workflows.planning.speed_map import PlacedMap, earlier_map, found_map
from patops.workflows.planning.study import Study
from patops.workflows.planning.survey import NO_SOUND, Survey
from patops.workflows.planning.tissue import choose_medium, given_maps


@dataclass(frozen=True)
class Choices:
    """The parameters of the images, and what is told and drawn about how they were found."""

    parameters: Parameters
    shapes: str
    response: str
    focus: Focus | None
    frame: int


@dataclass(frozen=True)
class _Stage:
    """Where the image lies, and how fast sound crosses it."""

    view: FieldOfView
    speed: float
    focus: Focus | None
    has_sound: bool


def decide(study: Study) -> tuple[Choices, ConditionedModel]:
    """Make the plan. What is chosen from the traces is chosen once for the file, whichever frames are selected."""
    _check_complete(study)
    earlier = earlier_map(study.settings)
    study = replace(study, settings=_with_speed(study, earlier))
    settings = study.settings
    assert study.layout is not None
    time = _time_axis(study)
    threads = thread_pool.usable(settings.threads)
    geometry = array_geometry(study.layout, _stated_view(study), len(settings.size or ()) == 3)
    maps = given_maps(settings)
    response = stated_response(settings, study.recording, time)
    sample_frames = choose_sample_frames(study, time, response.kernel)
    stage = _stage(study, time, geometry, maps, sample_frames, threads)

    if earlier is not None:
        maps = maps | {"sound_speed": earlier.on(stage.view.volume)}
    elif settings.speed_map == "auto" and stage.has_sound:
        found = found_map(study, sample_frames, time, response.kernel, stage.view.volume, threads)
        stage = replace(stage, speed=found.water_speed, focus=None)
        maps = maps | {"sound_speed": found.sound_speed.squeeze()} if found.is_map else maps

    record = sample_frames.sinograms[0] if stage.has_sound else None
    medium = choose_medium(settings, maps, stage.view, stage.speed)
    acoustics = choose_acoustics(study, record, stage.view, medium, response.kernel, threads)
    view = replace(stage.view, cylindrical=acoustics.cylindrical)
    medium = choose_medium(settings, maps, view, stage.speed)
    own = described_receivers(settings, study.layout, study.recording.receivers)
    if own is None or (view.cylindrical and own.positions.shape[1] == 3):
        receivers, shapes = choose_receivers(settings, study.layout, view, study.recording.elements)
    else:
        receivers, shapes = own, "as given"
    positions = study.layout.positions[:, view.axes]
    steps = choose_preprocessing(settings, view.grid, medium, positions, time, sample_frames.dead_channels)
    engine = choose_engine(settings, view.grid, medium, positions, time.times[steps.stop - 1])
    setup = ModelParameters(view, medium, receivers, time, response.kernel, acoustics, steps, engine, settings.threads)

    _check_room(settings, view, len(receivers) * (steps.stop - steps.first))
    model = ConditionedModel(setup)
    depth, envelope = choose_envelope(settings, geometry, setup)
    solver = choose_solver(settings, setup, model, sample_frames.traces if stage.has_sound else None, envelope)
    plan = Parameters(setup, solver, depth, envelope)
    return Choices(plan, shapes, response.source, stage.focus, sample_frames.frame), model


def _check_complete(study: Study) -> None:
    if study.missing:
        raise ValueError(
            f"{study.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
        )
    settings = study.settings
    check_options(settings.method, tv=settings.tv, damping=settings.damping, f_number=settings.f_number)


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


def _stage(
    study: Study,
    time: TimeAxis,
    geometry: ArrayGeometry,
    maps: dict[str, Array],
    sample_frames: SampleFrames,
    threads: int,
) -> _Stage:
    """Check the settings on the view that they give alone; then focus, find the scene, and frame it."""
    settings = study.settings
    stated = _stated_view(study)
    speed = _stated_speed(study)
    map_shape = next((values.shape for values in maps.values()), None)
    unseen = SourceExtent.unseen(1 / time.dt, geometry, settings)
    blind = choose_view(settings, geometry, stated, unseen, map_shape)
    medium = choose_medium(settings, maps, blind, speed)
    is_placed = settings.size is not None or stated is not None or map_shape is not None
    (_check_heard(settings, blind, medium, geometry, time, is_placed))

    survey = Survey.of(sample_frames, geometry, speed, threads)
    focus = None
    if settings.sound_speed == "auto":
        if sample_frames.is_steady and survey.extent(speed, True).bounds is None:
            raise ValueError(f"--sound-speed auto has nothing to focus on: {NO_SOUND}")
        focus = survey.focus(blind.volume if is_placed or medium.body else None, medium)
        speed = focus.sound_speed
    bulk = float(np.median(medium.sound_speed)) if np.ndim(medium.sound_speed) else speed
    extent = survey.extent(bulk, sample_frames.is_whole)
    if extent.bounds is None and sample_frames.is_steady:
        warn(NO_SOUND)
        return _Stage(blind, speed, focus, False)
    if extent.bounds is None and not is_placed:
        extent = replace(extent, bounds=survey.loud_bounds(bulk), is_whole=False)
        warn("no source stands out; check the geometry, --sound-speed and --delay")
    view = choose_view(settings, geometry, stated, extent, map_shape)
    return _Stage(view, speed, focus, True)


def _check_heard(
    settings: Settings, view: FieldOfView, medium: Medium, geometry: ArrayGeometry, time: TimeAxis, is_placed: bool
) -> None:
    """Refuse at once what cannot work, before any trial is paid for."""
    if is_placed:
        _check_room(settings, view, 0)
    elif geometry.facing is not None:
        return  # The image will reach as deep as the record.
    plausibility.check_record(view.volume, geometry.positions, time, carrying_speed(medium), top_speed(medium))
    warning = plausibility.unheard_centre(view.volume, geometry.positions, time, top_speed(medium))
    if warning and not is_placed:
        raise ValueError(f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout")
    if warning:
        warn(warning)


def _check_room(settings: Settings, view: FieldOfView, samples: int) -> None:
    require_room(settings.method, settings.method == "fista" and settings.tv != 0, view.volume.size, samples, 4)

"""Turning a study into a plan: a setting overrides the file, and the file a default."""

from dataclasses import dataclass, replace

import numpy as np

from patops.engines.kernels import threads as thread_pool
from patops.finding import Finding, Notebook
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed, top_speed
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.solvers.footprint import require_room
from patops.solvers.reconstruct import check_options
from patops.solvers.sharpness import Focus
from patops.workflows import plausibility
from patops.workflows.geometry.aim import Aim, aim_of
from patops.workflows.geometry.elements import choose_receivers
from patops.workflows.geometry.view import WATER, Sight, View, choose_view
from patops.workflows.planning.acoustics import choose_acoustics
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.evidence import Evidence, gather_evidence
from patops.workflows.planning.plan import Plan, Setup
from patops.workflows.planning.preprocessing import choose_preprocessing
from patops.workflows.planning.response import stated_response
from patops.workflows.planning.solver import choose_engine, choose_envelope, choose_solver
from patops.workflows.planning.speed_map import PlacedMap, earlier_map, found_map
from patops.workflows.planning.study import Study
from patops.workflows.planning.survey import NO_SOUND, Survey
from patops.workflows.planning.tissue import choose_medium, read_maps


@dataclass(frozen=True)
class Decisions:
    """A plan, the model that its trials built, and the reasons behind it that the plan does not show."""

    plan: Plan
    model: ConditionedModel
    shapes: str
    response: str
    focus: Focus | None
    frame: int


@dataclass(frozen=True)
class _Stage:
    """Where the image lies, and how fast sound crosses it."""

    view: View
    speed: float
    focus: Focus | None
    has_sound: bool


def decide(study: Study) -> Finding[Decisions]:
    """Make the plan. What is chosen from the traces is chosen once for the file, whichever frames are selected."""
    _check_complete(study)
    earlier = earlier_map(study.settings)
    book = Notebook()
    study = replace(study, settings=_with_speed(study, earlier))
    settings = study.settings
    assert study.layout is not None
    time = _time_axis(study)
    threads = thread_pool.usable(settings.threads)
    aim = aim_of(study.layout, _stated_view(study), len(settings.size or ()) == 3)
    maps = book.take(read_maps(settings))
    response = book.take(stated_response(settings, study.recording, time))
    evidence = book.take(gather_evidence(study, time, response.kernel))
    stage = book.take(_stage(study, time, aim, maps, evidence, threads))

    if earlier is not None:
        maps = maps | {"sound_speed": earlier.on(stage.view.volume)}
    elif settings.speed_map == "auto" and stage.has_sound:
        found = book.take(found_map(study, evidence, time, response.kernel, stage.view.volume, threads))
        stage = replace(stage, speed=found.water_speed, focus=None)
        maps = maps | {"sound_speed": found.sound_speed.squeeze()} if found.is_map else maps

    record = evidence.sinograms[0] if stage.has_sound else None
    medium = choose_medium(settings, maps, stage.view, stage.speed)
    acoustics = book.take(choose_acoustics(study, record, stage.view, medium, response.kernel, threads))
    view = replace(stage.view, cylindrical=acoustics.cylindrical)
    medium = choose_medium(settings, maps, view, stage.speed)
    receivers, shapes = choose_receivers(settings, study.layout, view, study.recording.elements)
    steps = choose_preprocessing(settings, view.grid, medium, receivers.positions, time, evidence.dead_channels)
    engine = book.take(choose_engine(settings, view.grid, medium, receivers.positions, time.times[steps.stop - 1]))
    setup = Setup(view, medium, receivers, time, response.kernel, acoustics, steps, engine, settings.threads)

    _check_room(settings, view, len(receivers) * (steps.stop - steps.first))
    model = ConditionedModel(setup)
    depth, envelope = choose_envelope(settings, aim, setup)
    solver = book.take(choose_solver(settings, setup, model, evidence.traces if stage.has_sound else None, envelope))
    plan = Plan(setup, solver, depth, envelope)
    return book.finding(Decisions(plan, model, shapes, response.source, stage.focus, evidence.frame))


def _check_complete(study: Study) -> None:
    if study.missing:
        raise ValueError(
            f"{study.path.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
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
    settings = study.settings
    recording = study.recording
    rate = settings.sampling_rate or recording.sampling_rate or 0.0
    start = (recording.start or 0.0) if settings.delay is None else settings.delay
    plausibility.check_range("sampling rate", rate)
    plausibility.check_range("trigger delay", start)
    return TimeAxis(recording.traces.shape[3], 1 / rate, start)


def _stated_speed(study: Study) -> float:
    stated = study.settings.sound_speed or study.recording.sound_speed
    speed = stated if isinstance(stated, float) else WATER
    plausibility.check_range("sound speed", speed)
    return speed


def _stated_view(study: Study) -> Array | None:
    settings = study.settings
    stated = study.recording.field_of_view
    is_moved = any((settings.ring_radius, settings.pitch, settings.positions))
    return None if is_moved or stated is None or np.count_nonzero(np.ptp(stated, axis=1)) < 2 else stated


def _stage(
    study: Study, time: TimeAxis, aim: Aim, maps: dict[str, Array], evidence: Evidence, threads: int
) -> Finding[_Stage]:
    """Check the settings on the view that they give alone; then focus, find the scene, and frame it."""
    settings = study.settings
    stated = _stated_view(study)
    speed = _stated_speed(study)
    book = Notebook()
    map_shape = next((values.shape for values in maps.values()), None)
    unseen = Sight.unseen(1 / time.dt, aim, settings)
    blind = choose_view(settings, aim, stated, unseen, map_shape).value
    medium = choose_medium(settings, maps, blind, speed)
    is_placed = settings.size is not None or stated is not None or map_shape is not None
    book.take(_check_heard(settings, blind, medium, aim, time, is_placed))

    survey = Survey.of(evidence, aim, speed, threads)
    focus = None
    if settings.sound_speed == "auto":
        if evidence.is_steady and survey.sight(speed, True).bounds is None:
            raise ValueError(f"--sound-speed auto has nothing to focus on: {NO_SOUND}")
        focus = book.take(survey.focus(blind.volume if is_placed or medium.body else None, medium))
        speed = focus.sound_speed
    bulk = float(np.median(medium.sound_speed)) if np.ndim(medium.sound_speed) else speed
    sight = survey.sight(bulk, evidence.is_whole)
    if sight.bounds is None and evidence.is_steady:
        return book.finding(_Stage(blind, speed, focus, False), f"warning: {NO_SOUND}")
    if sight.bounds is None and not is_placed:
        sight = replace(sight, bounds=survey.loud_bounds(bulk), is_whole=False)
        book.take(Finding(None, ("warning: no source stands out; check the geometry, --sound-speed and --delay",)))
    view = book.take(choose_view(settings, aim, stated, sight, map_shape))
    return book.finding(_Stage(view, speed, focus, True))


def _check_heard(
    settings: Settings, view: View, medium: Medium, aim: Aim, time: TimeAxis, is_placed: bool
) -> Finding[None]:
    """Refuse at once what cannot work, before any trial is paid for."""
    if is_placed:
        _check_room(settings, view, 0)
    elif aim.facing is not None:
        return Finding(None)  # The image will reach as deep as the record.
    plausibility.check_record(view.volume, aim.positions, time, carrying_speed(medium), top_speed(medium))
    warning = plausibility.unheard_centre(view.volume, aim.positions, time, top_speed(medium))
    if warning and not is_placed:
        raise ValueError(f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout")
    return Finding(None, (f"warning: {warning}",) if warning else ())


def _check_room(settings: Settings, view: View, samples: int) -> None:
    require_room(settings.method, settings.method == "fista" and settings.tv != 0, view.volume.size, samples, 4)

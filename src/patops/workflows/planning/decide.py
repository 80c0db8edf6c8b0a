"""Turning a study into a plan: a setting overrides the file, and the file a default."""

from dataclasses import dataclass, field, replace

import numpy as np

from patops.engines.kernels import threads as thread_pool
from patops.messages import warn
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.sharpness import Focus
from patops.workflows import plausibility
from patops.workflows.geometry.array_geometry import array_geometry
from patops.workflows.geometry.elements import choose_receivers
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.geometry.own_receivers import own_receivers
from patops.workflows.planning.acoustics import choose_acoustics
from patops.workflows.planning.framing import check_room, frame_scene, stated_speed, stated_view, with_found_delay
from patops.workflows.planning.locating import facing_the_sample
from patops.workflows.planning.model import kept_samples, with_engine
from patops.workflows.planning.parameters import ModelParameters, Parameters
from patops.workflows.planning.preprocessing import choose_preprocessing, for_method
from patops.workflows.planning.response import Response, stated_response
from patops.workflows.planning.sample_frames import choose_sample_frames
from patops.workflows.planning.solver import check_method, choose_envelope, choose_method, choose_solver, warn_of_unused
from patops.workflows.planning.speed_map import earlier_map, found_map
from patops.workflows.planning.tissue import choose_medium, framed_by, given_maps, has_own_maps, on_grid, surrounding
from patops.workflows.reading.study import Study

# In metres, for every scan whose spacing is chosen, so that two animals' images can be compared.
_SLICE_THICKNESS = 1e-4


@dataclass(frozen=True)
class Choices:
    """The parameters of the images, and what is told and drawn about how they were found.

    `laid` has each setting whose file gave its own axes, as a plain array on the image's cells or the traces' times.
    """

    parameters: Parameters
    shapes: str
    response: str
    focus: Focus | None
    frame: int
    laid: dict[str, GivenArray] = field(default_factory=dict)


def decide(study: Study, *, is_settled: bool = False) -> tuple[Choices, ConditionedModel]:
    """Make the choices. They are made once for the scan, whichever of its frames are selected.

    If the settings are a plan's own, for this very scan, then it `is_settled`, and nothing is searched or tried.
    """
    _check_complete(study)
    given, earlier = study.settings, earlier_map(study.settings)
    study = replace(study, settings=framed_by(given_maps(given), _with_speed(study, earlier)))
    settings = study.settings
    assert study.layout is not None
    threads = thread_pool.usable(settings.threads)
    geometry = array_geometry(study.layout, stated_view(study), len(settings.size or ()) == 3)
    is_flat = geometry.facing is not None
    maps = {name: each for name, each in given_maps(settings).items() if each is not earlier}
    time = _time_axis(study)
    response = stated_response(settings, study.recording, time, len(study.layout.positions))
    frames = choose_sample_frames(study, time, response.kernel)
    if settings.delay == "auto":
        time = with_found_delay(study, time, geometry, frames, threads)
        frames = choose_sample_frames(study, time, response.kernel)

    if not is_settled:
        geometry = facing_the_sample(geometry, study.layout, frames, stated_speed(study), threads)
    framing = frame_scene(study, time, geometry, maps, None if is_settled else frames, response.kernel, threads)
    if earlier is not None:
        maps = maps | {"sound_speed": earlier}
    elif settings.speed_map == "auto" and framing.has_sound:
        found = found_map(study, frames, time, response.kernel, framing.view.volume, threads)
        framing = replace(framing, speed=found.water_speed, focus=None)
        maps = maps | {"sound_speed": GivenArray(found.sound_speed)} if found.is_map else maps

    record = frames.sinograms[0] if framing.has_sound else None
    medium = choose_medium(settings, maps, framing.view, framing.speed, geometry)
    has_cells = bool(maps) or medium.body is not None
    tried_on = framing.view if has_cells or framing.of_sample is None else framing.of_sample
    acoustics = choose_acoustics(
        study, None if is_settled else record, tried_on, medium, response.kernel, threads, is_flat=is_flat
    )
    view = replace(framing.view, cylindrical=acoustics.cylindrical)
    medium = choose_medium(settings, maps, view, framing.speed, geometry)
    receivers, shapes = _receivers(study, view)
    positions = study.layout.positions[:, view.axes]
    method = choose_method(settings, acoustics, is_flat=is_flat)
    steps = choose_preprocessing(settings, view.grid, medium, positions, time, frames)
    steps = for_method(steps, settings, method, record, time, framing.speed, is_flat=is_flat)
    check_room(settings, view, len(receivers) * (steps.stop - steps.first))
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
        settings.acceptance_angle,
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
    return Choices(
        parameters, shapes, response.source, framing.focus, frames.frame, _laid(given, view, response)
    ), model


def _laid(settings: Settings, view: FieldOfView, response: Response) -> dict[str, GivenArray]:
    maps = {name: given for name, given in given_maps(settings).items() if given.steps or given.may_be_transposed}
    arrays = {name: np.squeeze(on_grid(name, given, view)) for name, given in maps.items()}
    if "sound_speed" in arrays and isinstance(settings.speed_map, GivenArray):
        arrays["speed_map"] = arrays.pop("sound_speed")
    if isinstance(settings.impulse_response, GivenArray) and response.kernel is not None:
        arrays["impulse_response"] = response.kernel
    return {name: GivenArray(values) for name, values in arrays.items()}


def _receivers(study: Study, view: FieldOfView) -> tuple[Receivers, str]:
    assert study.layout is not None
    if study.recording.receivers is not None:
        return own_receivers(study.settings, study.layout, view, study.recording.receivers)
    return choose_receivers(study.settings, study.layout, view, study.recording.elements)


def _slice_thickness(settings: Settings, view: FieldOfView, has_maps: bool) -> float | None:
    if view.across is None or view.cylindrical:
        return None
    if settings.slice_thickness is not None:
        plausibility.check_range("slice thickness", settings.slice_thickness)
    is_spacing_given = settings.spacing is not None or has_maps
    return settings.slice_thickness or (view.volume.spacing if is_spacing_given else _SLICE_THICKNESS)


def _check_complete(study: Study) -> None:
    if study.missing:
        raise ValueError(
            f"{study.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
        )
    check_method(study.settings)


def _with_speed(study: Study, earlier: GivenArray | None) -> Settings:
    """Return the settings with one speed, by which to find the scene before any map is laid on it."""
    settings = study.settings
    if earlier is not None:
        return replace(settings, sound_speed=surrounding(earlier))
    return settings if settings.sound_speed or study.recording.sound_speed else replace(settings, sound_speed="auto")


def _time_axis(study: Study) -> TimeAxis:
    time = study.time
    assert time is not None
    plausibility.check_range("sampling rate", 1 / time.dt)
    plausibility.check_range("trigger delay", time.start)
    return time

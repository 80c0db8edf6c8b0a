"""Turning a study into a plan: a setting overrides the file, and the file a default."""

from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.focus import SPEEDS, autofocus
from patops.calibration.polarity import looks_inverted
from patops.finding import Finding, Notebook
from patops.model.checks import Array
from patops.model.medium import Medium, top_speed, varying_maps
from patops.model.time_axis import TimeAxis, excerpt
from patops.solvers.reconstruct import check_options
from patops.solvers.sharpness import Focus
from patops.workflows.planning import plausibility
from patops.workflows.planning.elements import choose_receivers
from patops.workflows.planning.plan import Plan
from patops.workflows.planning.preprocessing import choose_preprocessing
from patops.workflows.planning.response import stated_response
from patops.workflows.planning.study import Study
from patops.workflows.planning.tissue import choose_medium, read_maps
from patops.workflows.planning.view import WATER, View, choose_view
from patops.workflows.running.imager import Imager


@dataclass(frozen=True)
class Decisions:
    """A plan, and the reasons behind it that the plan does not show."""

    plan: Plan
    shapes: str
    response: str
    focus: Focus | None


def decide(study: Study) -> Finding[Decisions]:
    """Make the plan. What is chosen from the traces is chosen from the file's first, whichever are selected."""
    settings, book = study.settings, Notebook()
    _check_complete(study)
    time, speed = _time_axis(study), _stated_speed(study)
    maps = book.take(read_maps(settings))
    view = _view(study, time, maps)
    medium = choose_medium(settings, maps, view, speed)
    assert study.layout is not None
    receivers, shapes = choose_receivers(settings, study.layout, view, study.recording.elements)
    response = book.take(stated_response(settings, study.recording, time))
    traces = study.recording.traces.read(0, 0)

    def plan_for(medium: Medium, speeds: tuple[float, float], sign: int = 1) -> Plan:
        plausibility.check_record(view.grid, receivers.positions, time, *speeds)
        steps = replace(choose_preprocessing(settings, view.grid, receivers.positions, time, speeds, traces), sign=sign)
        plausibility.check_record(view.grid, receivers.positions, excerpt(time, steps.first, steps.stop), *speeds)
        rays = settings.engine == "auto" and medium.body is not None and not varying_maps(medium)
        names = ("method", "iterations", "tolerance", "nonnegative", "tv", "damping")
        solver = {name: getattr(settings, name) for name in names}
        engine = "green" if rays else settings.engine
        return Plan(view, medium, receivers, time, response.kernel, steps, engine, settings.threads, solver)

    focus = _focus(plan_for(medium, SPEEDS), traces) if settings.sound_speed == "auto" else None
    medium = medium if focus is None else replace(medium, sound_speed=focus.sound_speed)
    upright = plan_for(medium, _speed_range(medium))
    book.take(_check_heard(study, upright))
    plan = plan_for(medium, _speed_range(medium), _sign(study, upright, traces))
    return book.finding(Decisions(plan, shapes, response.source, focus))


def _check_complete(study: Study) -> None:
    if study.missing:
        raise ValueError(
            f"{study.path.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
        )
    check_options(study.settings.method, tv=study.settings.tv, damping=study.settings.damping)


def _time_axis(study: Study) -> TimeAxis:
    settings, recording = study.settings, study.recording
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
    return None if any((settings.ring_radius, settings.pitch, settings.positions)) else study.recording.field_of_view


def _view(study: Study, time: TimeAxis, maps: dict[str, Array]) -> View:
    settings, layout = study.settings, study.layout
    assert layout is not None
    waves = settings.propagation or study.recording.propagation
    # Time reversal cannot focus on a thin slice.
    cylindrical = waves == "cylindrical" or (
        waves is None and settings.method == "time_reversal" and bool(layout.flat_axes)
    )
    map_shape = next((values.shape for values in maps.values()), None)
    return choose_view(settings, layout, _stated_view(study), 1 / time.dt, map_shape, cylindrical)


def _speed_range(medium: Medium) -> tuple[float, float]:
    return min(float(np.min(medium.sound_speed)), medium.body.sound_speed if medium.body else np.inf), top_speed(medium)


def _focus(rough: Plan, traces: Array) -> Focus:
    imager = Imager(rough)
    return autofocus(imager.operator, imager.conditioned(traces))


def _check_heard(study: Study, plan: Plan) -> Finding[None]:
    warning = plausibility.unheard_centre(plan.view.grid, plan.receivers.positions, plan.time, top_speed(plan.medium))
    assert study.layout is not None
    if warning and study.settings.size is None and _stated_view(study) is None and len(study.layout.flat_axes) < 2:
        raise ValueError(f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout")
    return Finding(None, (f"warning: {warning}",) if warning else ())


def _sign(study: Study, upright: Plan, traces: Array) -> int:
    if study.settings.polarity != "auto":
        return -1 if study.settings.polarity == "inverted" else 1
    imager = Imager(upright)
    return -1 if looks_inverted(imager.operator, imager.conditioned(traces)) else 1

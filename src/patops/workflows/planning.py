"""Turning a recording and its settings into a plan: a setting overrides the file, and the file a default."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from patops.io.readers import open_recording
from patops.io.recording import Recording
from patops.io.scan import read_scan
from patops.io.settings import Settings, updated
from patops.model.checks import Array
from patops.model.medium import Medium, top_speed, varying_maps
from patops.model.time_axis import TimeAxis, excerpt
from patops.solvers.reconstruct import check_options, reconstruct
from patops.solvers.sharpness import Focus, skewness
from patops.workflows import layout as layouts
from patops.workflows import plausibility
from patops.workflows.autofocus import SPEEDS, autofocus
from patops.workflows.elements import choose_receivers, choose_response
from patops.workflows.imager import Imager, Plan
from patops.workflows.layout import Layout
from patops.workflows.preprocessing import choose_preprocessing
from patops.workflows.tissue import choose_medium, read_maps
from patops.workflows.view import WATER, choose_view

PathLike: TypeAlias = str | os.PathLike[str]

_CLEARLY_INVERTED = -0.3


@dataclass(frozen=True)
class Study:
    """An open recording, with its settings and where its receivers are."""

    path: Path
    settings: Settings
    recording: Recording
    layout: Layout | None

    @property
    def missing(self) -> list[str]:
        """What neither the file nor the settings give, and how to give it."""
        needs = {
            "the sampling rate (--sampling-rate 40MHz)": self.settings.sampling_rate or self.recording.sampling_rate,
            "the sound speed (--sound-speed 1540, or auto)": self.settings.sound_speed or self.recording.sound_speed,
            layouts.MISSING: self.layout,
        }
        return [need for need, value in needs.items() if value is None]


@dataclass(frozen=True)
class Decisions:
    """A ready imager, and the reasons behind its plan that the plan does not show."""

    imager: Imager
    shapes: str
    response: str
    focus: Focus | None


def gather_settings(scan: PathLike | None, given: Mapping[str, Any]) -> Settings:
    """Return the scan file's settings, overridden by `given`."""
    return updated(Settings() if scan is None else read_scan(Path(scan)), given)


@contextlib.contextmanager
def open_study(data: PathLike, settings: Settings) -> Iterator[Study]:
    """Open a data file."""
    notes: list[str] = []
    listed = layouts.listed_layout(settings, notes)
    with open_recording(Path(data), settings, settings.count if listed is None else len(listed.positions)) as recording:
        recording.notes += notes
        yield Study(
            Path(data),
            settings,
            recording,
            layouts.choose_layout(settings, listed, recording.traces.shape[2], recording),
        )


def decide(study: Study) -> Decisions:
    """Make the plan. What is chosen from the traces is chosen from the file's first, whichever are selected."""
    settings, recording, layout = study.settings, study.recording, study.layout
    if study.missing or layout is None:
        raise ValueError(
            f"{study.path.name} does not give {', nor '.join(study.missing)}; add that, or a scan file with --scan"
        )
    check_options(settings.method, tv=settings.tv, damping=settings.damping)
    rate = settings.sampling_rate or recording.sampling_rate or 0.0
    start = (recording.start or 0.0) if settings.delay is None else settings.delay
    plausibility.check_range("sampling rate", rate)
    plausibility.check_range("trigger delay", start)
    time = TimeAxis(recording.traces.shape[3], 1 / rate, start)

    focusing = settings.sound_speed == "auto"
    stated = settings.sound_speed or recording.sound_speed
    speed = stated if isinstance(stated, float) else WATER
    plausibility.check_range("sound speed", speed)
    maps = read_maps(settings, recording.notes)
    waves = settings.propagation or recording.propagation
    # Time reversal cannot focus on a thin slice.
    cylindrical = waves == "cylindrical" or (
        waves is None and settings.method == "time_reversal" and bool(layout.flat_axes)
    )
    own_view = None if any((settings.ring_radius, settings.pitch, settings.positions)) else recording.field_of_view
    view = choose_view(settings, layout, own_view, rate, next((m.shape for m in maps.values()), None), cylindrical)
    medium = choose_medium(settings, maps, view, speed)
    receivers, shapes = choose_receivers(settings, layout, view, recording.elements)
    response, response_source = choose_response(settings, recording, time, recording.notes)
    traces = recording.traces.read(0, 0)
    solver = {
        name: getattr(settings, name) for name in ("method", "iterations", "tolerance", "nonnegative", "tv", "damping")
    }
    straight_rays = settings.engine == "auto" and medium.body is not None and not varying_maps(medium)

    def imager_for(medium: Medium, speeds: tuple[float, float]) -> Imager:
        plausibility.check_record(view.grid, receivers.positions, time, *speeds)
        steps = choose_preprocessing(settings, view.grid, receivers.positions, time, speeds, traces)
        plausibility.check_record(view.grid, receivers.positions, excerpt(time, steps.first, steps.stop), *speeds)
        engine = "green" if straight_rays else settings.engine
        return Imager(Plan(view, medium, receivers, time, response, steps, engine, settings.threads, solver))

    focus = None
    if focusing:
        rough = imager_for(medium, SPEEDS)
        focus = autofocus(rough.operator, rough.conditioned(traces))
        medium = replace(medium, sound_speed=focus.sound_speed)
    slowest = min(float(np.min(medium.sound_speed)), medium.body.sound_speed if medium.body else np.inf)
    imager = imager_for(medium, (slowest, top_speed(medium)))
    if warning := plausibility.unheard_centre(view.grid, receivers.positions, time, top_speed(medium)):
        if settings.size is None and own_view is None and len(layout.flat_axes) < 2:
            raise ValueError(
                f"{warning}; check the units of --sampling-rate and of the geometry, and --delay and --layout"
            )
        recording.notes.append(f"warning: {warning}")
    if settings.polarity == "inverted" or (settings.polarity == "auto" and _looks_inverted(imager, traces)):
        imager.plan = replace(imager.plan, preprocessing=replace(imager.plan.preprocessing, sign=-1))
    return Decisions(imager, shapes, response_source, focus)


def _looks_inverted(imager: Imager, traces: Array) -> bool:
    operator, data = imager.operator, imager.conditioned(traces)
    image = (
        operator.backward(data)
        if varying_maps(operator.medium)
        else reconstruct(operator, data, method="backprojection").image
    )
    return skewness(image) < _CLEARLY_INVERTED

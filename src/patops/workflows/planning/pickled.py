"""A plan as the public things that its pickle holds, and the way back from them."""

from dataclasses import fields
from typing import Any

import numpy as np

from patops.calibration.phase import PhaseCurve
from patops.io.traces import Corrections
from patops.messages import collecting
from patops.model.medium import water_speed
from patops.model.response import Magnitude
from patops.solvers.solver import SolverParameters
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.planning.acoustics import WavesAndResponse
from patops.workflows.planning.decide import Choices, decide
from patops.workflows.planning.parameters import ModelParameters, Parameters
from patops.workflows.planning.preprocessing import Preprocessing
from patops.workflows.reading.scan import Scan, inputs_of, study_for, with_settings

# The private class of each part that a pickle holds as a dictionary.
_PARTS: dict[str, type] = {
    "parameters": Parameters,
    "setup": ModelParameters,
    "view": FieldOfView,
    "acoustics": WavesAndResponse,
    "curve": PhaseCurve,
    "magnitude": Magnitude,
    "preprocessing": Preprocessing,
    "solver": SolverParameters,
    "corrections": Corrections,
}


def rebuilding_state(
    scan: Scan, settings: dict[str, Any], choices: Choices, corrections: Corrections
) -> dict[str, Any]:
    """Return the scan, with the settings that leave nothing to be searched for."""
    if isinstance(settings.get("speed_map"), str) and settings["speed_map"] == "auto":
        medium = choices.parameters.setup.medium
        found = np.squeeze(medium.sound_speed) if np.ndim(medium.sound_speed) else "none"
        settings = settings | {"speed_map": found, "sound_speed": water_speed(medium)}
    # Used only on a machine that lacks the scan's file, so that new frames can be imaged there too.
    without_file = _as_values({"parameters": choices.parameters, "corrections": corrections})
    return {"scan": scan, "settings": settings, "without_file": without_file if inputs_of(scan) else None}


def rebuilt(state: dict[str, Any]) -> tuple[Choices, Corrections]:
    """Return the choices that a `rebuilding_state` stands for, and the corrections of the scan's file."""
    try:
        scan = with_settings(state["scan"], state["settings"])  # Its file is open only for as long as it is held.
        study = study_for(scan)
    except FileNotFoundError:
        if state["without_file"] is None:
            raise
        parts = _from_values(state["without_file"])
        return Choices(parts["parameters"], shapes="", response="", focus=None, frame=0), parts["corrections"]
    with collecting():  # The plan has said all that already.
        return decide(study, is_settled=True)[0], study.recording.traces.corrections


def _as_values(named: dict[str, Any]) -> dict[str, Any]:
    values = dict(named)
    for name in _PARTS.keys() & named.keys():
        if (part := named[name]) is not None:
            values[name] = _as_values({field.name: getattr(part, field.name) for field in fields(part)})
    return values


def _from_values(values: dict[str, Any]) -> dict[str, Any]:
    named = dict(values)
    for name in _PARTS.keys() & values.keys():
        if values[name] is not None:
            named[name] = _PARTS[name](**_from_values(values[name]))
    return named

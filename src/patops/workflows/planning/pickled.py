"""A plan as the public things that its pickle holds, and the way back from them."""

import pickle
import zlib
from typing import Any

import numpy as np

from patops.io.traces import Corrections
from patops.messages import collecting
from patops.model.medium import water_speed
from patops.workflows.planning.decide import Choices, decide
from patops.workflows.reading.scan import Scan, inputs_of, study_for, with_settings


def rebuilding_state(
    scan: Scan, settings: dict[str, Any], choices: Choices, corrections: Corrections
) -> dict[str, Any]:
    """Return the scan, with the settings that leave nothing to be searched for."""
    if isinstance(settings.get("speed_map"), str) and settings["speed_map"] == "auto":
        medium = choices.parameters.setup.medium
        found = np.squeeze(medium.sound_speed) if np.ndim(medium.sound_speed) else "none"
        settings = settings | {"speed_map": found, "sound_speed": water_speed(medium)}
    # Opened only on a machine that lacks the scan's file, so that new frames can be imaged there too.
    without_file = zlib.compress(pickle.dumps((choices, corrections)), 1) if inputs_of(scan) else None
    return {"scan": scan, "settings": settings, "without_file": without_file}


def rebuilt(state: dict[str, Any]) -> tuple[Choices, Corrections]:
    """Return the choices that a `rebuilding_state` stands for, and the corrections of the scan's file."""
    try:
        study = study_for(with_settings(state["scan"], state["settings"]))
    except FileNotFoundError:
        if state["without_file"] is None:
            raise
        return pickle.loads(zlib.decompress(state["without_file"]))
    with collecting():  # The plan has said all that already.
        return decide(study, is_settled=True)[0], study.recording.traces.corrections

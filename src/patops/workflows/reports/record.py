"""A plan as the values that a result stores."""

import hashlib
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from typing import Any

import numpy as np

from patops.model.checks import Array
from patops.model.medium import Medium
from patops.operator import PhotoacousticOperator, problem_of
from patops.settings.table import Settings
from patops.settings.values import GivenArray, plain
from patops.workflows.planning.decide import Choices
from patops.workflows.reading.repeating import STORED_ARRAY
from patops.workflows.reading.study import Study

# What the command may choose. Giving these back leaves it nothing to choose.
_CHOSEN = (
    *("spacing", "size", "center", "propagation", "window", "band", "polarity", "response_phase"),
    *("method", "iterations", "nonnegative", "tv", "envelope", "slice_thickness", "phase_curve", "remove_shared"),
)


@dataclass(frozen=True, eq=False)
class Record:
    """What a result says of how it was made.

    Attributes:
        values: Everything that decides the images, with a digest in the place of each array.
        arrays: Those arrays.
        repeat: The settings, given and chosen, that make the images again.
        notes: What was guessed, left out or doubted.
        variables: For each setting that named a variable of the data file, that name and any unit given for it.
    """

    values: dict[str, Any]
    arrays: dict[str, Array]
    repeat: dict[str, Any]
    notes: tuple[str, ...]
    variables: dict[str, list[str | None]] = field(default_factory=dict)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the settings and the arrays for a file. It holds whatever was read from others, so it stands alone."""
        arrays = dict(self.arrays)
        repeat = dict(self.repeat)
        for name, value in self.repeat.items():
            if isinstance(value, GivenArray):
                is_held = name in arrays and np.array_equal(arrays[name], value.values)
                stored_as = name if is_held else f"given_{name}"
                arrays[stored_as] = value.values
                repeat[name] = {STORED_ARRAY: stored_as}
        variables = {"variables": self.variables} if self.variables else {}
        return self.values | {"notes": self.notes, "repeat": repeat} | variables, arrays


def record_of(study: Study, choices: Choices, operator: PhotoacousticOperator, notes: tuple[str, ...]) -> Record:
    """Return the record of a plan."""
    plan = choices.parameters
    setup = choices.parameters.setup
    settings = study.settings
    medium = setup.medium
    steps = setup.preprocessing
    nodes = problem_of(operator).nodes
    volume = setup.view.volume
    magnitude = setup.acoustics.magnitude
    curve = setup.acoustics.curve
    values: dict[str, Any] = {
        "patops_version": version("patops"),
        "sampling_rate": float(f"{1 / setup.time.dt:.15g}"),
        "delay": setup.time.start,
        "spacing": volume.spacing,
        "shape": volume.shape,
        "size": [n * volume.spacing for axis, n in enumerate(volume.shape) if axis != setup.view.across],
        "center": volume.center,
        "propagation": "cylindrical" if setup.view.cylindrical else "spherical",
        **{each.name: getattr(medium, each.name) for each in fields(Medium) if each.name != "body"},
        **({} if medium.body is None else {f"body_{name}": value for name, value in asdict(medium.body).items()}),
        "positions": None if study.layout is None else study.layout.positions,
        "elements": choices.shapes,
        "node_positions": nodes.positions,
        "node_weights": nodes.weights,
        "impulse_response": setup.response if magnitude is None else "estimate",
        "estimated_response": None if magnitude is None else np.array([magnitude.frequencies, magnitude.gains]),
        "response_phase": setup.acoustics.phase,
        "phase_curve": None if curve is None else np.column_stack([curve.frequencies, curve.phases]).tolist(),
        "slice_thickness": plan.slice_thickness,
        # A window excludes its end, so that lies a little after the last sample.
        "window": (operator.time.start, operator.time.end + 1e-3 * operator.time.dt),
        "fade_samples": steps.fade[1],
        "band": steps.band,
        "remove_offset": steps.remove_offset,
        "remove_shared": steps.shared is not None,
        "dead_channels": steps.dead_channels,
        "polarity": "inverted" if setup.acoustics.sign < 0 else "normal",
        "engine": operator.engine,
        "estimated_error": float(f"{operator.estimated_error:.2g}"),
        **asdict(plan.solver),
        **({} if setup.acceptance_angle is None else {"acceptance_angle": setup.acceptance_angle}),
        "envelope": plan.envelope,
    }
    values |= {
        name: kept for name in ("slice_positions", "poses") if (kept := getattr(study.recording, name)) is not None
    }
    if study.recording.energies is not None:
        values["laser_energy"] = settings.laser_energy
    values |= {name: "none" for name in values if getattr(settings, name, None) == "none"}
    if not plan.solver.coherence_factor:  # So that runs which were begun without this setting still resume.
        del values["coherence_factor"]
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    digests = {name: f"array {digest(array.tobytes())}" for name, array in arrays.items()}
    return Record(values | digests, arrays, _to_repeat(settings, values) | choices.laid, notes, _variables(study))


def _variables(study: Study) -> dict[str, list[str | None]]:
    given = {name: value for name, value in vars(study.settings).items() if isinstance(value, GivenArray)}
    own = f"{study.name}:"
    return {name: [it.name.removeprefix(own), it.unit] for name, it in given.items() if it.name.startswith(own)}


def _to_repeat(settings: Settings, record: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that were given, together with those that were chosen."""
    given = {name: plain(value) for name, value in vars(settings).items() if value is not None and name != "threads"}
    chosen = {name: record[name] for name in _CHOSEN if record[name] is not None}
    if settings.delay == "auto":
        chosen["delay"] = record["delay"]
    if record["estimated_response"] is not None:
        chosen["response_magnitude"] = GivenArray(record["estimated_response"].T)
    if settings.sound_speed == "auto" and settings.speed_map in (None, "none"):
        chosen["sound_speed"] = record["sound_speed"]
    if not isinstance(record["impulse_response"], np.ndarray):
        chosen["impulse_response"] = record["impulse_response"] or "none"
    return given | chosen


def digest(*parts: bytes) -> str:
    """Return a short name that only these bytes have."""
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

"""The settings of a scan file, or those that make an earlier result's images again."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from patops.files import PathLike, split_variable
from patops.io.containers.arrays import Hints, has_variables, named, open_arrays, read_array
from patops.io.containers.compressed import inner_suffix
from patops.io.containers.pictures import TIFF
from patops.io.result_file import open_result, stored_digest
from patops.model.checks import Array
from patops.settings.scan import read_scan
from patops.settings.table import DESCRIPTIONS, Settings, updated
from patops.settings.values import GivenArray
from patops.solvers.methods import METHODS

# How a stored setting points to one of the result's own arrays.
STORED_ARRAY = "array"
_FILE_SETTINGS = ("positions", "impulse_response", "sound_speed", "speed_map", "density", "absorption", "body_mask")


def gather_settings(scan: PathLike | None, given: Mapping[str, Any], data: Path | None = None) -> Settings:
    """Return the settings of a scan file or of an earlier result, overridden by `given`, for the file `data`."""
    if scan is not None and stored_digest(Path(scan)) is not None:
        return updated(updated(Settings(), _settings_to_repeat(Path(scan), data)), given)
    return updated(Settings() if scan is None else read_scan(Path(scan)), given)


def _settings_to_repeat(path: Path, data: Path | None) -> dict[str, Any]:
    with open_result(path) as file:
        record = json.loads(file.attrs["settings"])
        arrays = {name: item[()] for name, item in file["arrays"].items()}
    try:
        settings = (
            _with_own_arrays(record["repeat"], arrays) if "repeat" in record else _of_first_release(record, arrays)
        )
        return _completed(settings, record, arrays, path.name) | _own_variables(record.get("variables", {}), data)
    except KeyError as error:
        raise ValueError(
            f"{path.name} lacks {error}, as does a result that has been through another format; "
            "give --scan the .h5 that patops reconstruct wrote"
        ) from None


def _completed(settings: dict[str, Any], record: dict[str, Any], arrays: dict[str, Array], file: str) -> dict[str, Any]:
    if record["engine"] in ("rays", "hybrid"):
        settings["engine"] = record["engine"]  # These approximate, so another engine would give another image.
    # Options were stored even where the method had no use for them, which would now be warned of.
    unused = {"iterations", "nonnegative"} - set(METHODS[record["method"]].options)
    settings |= dict.fromkeys(unused, "auto")
    if "estimated_response" in arrays and "response_magnitude" not in settings:
        settings["response_magnitude"] = arrays["estimated_response"].T
    for name, value in settings.items():
        if isinstance(value, dict):
            unit = "" if name == "positions" else None  # They were stored in metres.
            settings[name] = GivenArray(arrays[value[STORED_ARRAY]], f"that of {file}", unit=unit)
    return settings


def _own_variables(variables: dict[str, list[str]], data: Path | None) -> dict[str, Any]:
    """A setting that named a variable of the old data file means that of the new one, if it has it."""
    settings: dict[str, Any] = {}
    if variables and data is not None and has_variables(data):
        with open_arrays(data, Hints()) as arrays:
            for name, (variable, unit) in variables.items():
                with contextlib.suppress(ValueError):
                    named(arrays, variable, data)
                    settings |= {name: Path(f"{data}:{variable}")} | ({"positions_unit": unit} if unit else {})
    return settings


def _with_own_arrays(settings: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """The second release stored the paths of files, which may since have been edited or moved."""
    for name in _FILE_SETTINGS:
        value = settings.get(name)
        stored = "sound_speed" if name == "speed_map" else name
        if not isinstance(value, str) or value in ("auto", "none", "estimate") or stored not in arrays:
            continue
        # A map may have been finer than the image, and only its file still has that detail.
        if name in ("positions", "impulse_response") or not split_variable(Path(value))[0].exists():
            settings[name] = {STORED_ARRAY: stored}
        elif inner_suffix(Path(value)) in TIFF:  # Its rows were taken for x.
            settings[name] = GivenArray(np.squeeze(read_array(Path(value))[1]), Path(value).name)
    if isinstance(settings.get("positions"), dict):
        settings.pop("positions_unit", None)
    return settings


def _of_first_release(record: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """It stored what was used, but not as settings. It estimated no response, and took no envelope."""
    settings = {name: value for name, value in record.items() if name in DESCRIPTIONS}
    settings |= {name: {STORED_ARRAY: name} for name in settings if name in arrays and name in _FILE_SETTINGS}
    first, last = record["window"]
    settings |= {
        "size": [n * record["spacing"] for n in record["shape"] if n > 1],
        # A window excludes its end.
        "window": (first, last + 1e-3 / record["sampling_rate"]) if record["fade_samples"] else "none",
        "band": record["band"] or "none",
        "impulse_response": settings["impulse_response"] or "none",
        "response_phase": 0.0,
        "envelope": False,
        "laser_energy": False,
        "undo_gains": False,
    }
    if "body_sound_speed" in record:
        settings["body_speed"] = record["body_sound_speed"]
        settings["body_center"] = arrays.get("body_center")
        settings["body_radius"] = arrays.get("body_semi_axes")
    if record["elements"].startswith("segments"):
        settings["element_width"] = float(f"{arrays['node_weights'].sum() / len(arrays['positions']):.9g}")
    return settings

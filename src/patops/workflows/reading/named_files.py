"""Reading the files that settings name, so that all that follows sees only arrays."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from patops.io.containers.arrays import has_variables
from patops.io.readers import curves
from patops.io.readers.overlays import read_overlay
from patops.io.readers.positions import read_positions
from patops.io.result_file import stored_digest, stored_speed_map
from patops.model.checks import Array
from patops.settings.table import Settings
from patops.settings.units import UNITS
from patops.settings.values import GivenArray, Source


def with_variables(settings: Settings, data: Path) -> Settings:
    """Take a name with no suffix, which is no file, for a variable in the data file."""
    names = {name: value for name, value in vars(settings).items() if isinstance(value, Path) and not value.exists()}
    bare = {name: path.name for name, path in names.items() if re.fullmatch(r":[^:]+|\w+", path.name)}
    changes: dict[str, Any] = {name: Path(f"{data}:{variable.lstrip(':')}") for name, variable in bare.items()}
    return replace(settings, **changes) if changes and has_variables(data) else settings


def read_named_files(settings: Settings) -> Settings:
    """Return the settings with an array for each file. Positions become (count, 3) metres, or 6 with normals."""
    arrays: dict[str, Any] = {}
    for name, source in vars(settings).items():
        if name == "positions" and source is not None:
            arrays |= {name: _positions(source, settings), "positions_unit": None}
        elif isinstance(source, Path):
            arrays[name] = _read(name, source, settings.decimal)
    return replace(settings, **arrays)


def _read(name: str, path: Path, decimal: str | None) -> GivenArray:
    if name == "speed_map" or (name == "sound_speed" and stored_digest(path) is not None):
        speeds, volume = stored_speed_map(path)
        return GivenArray.on(volume, speeds, path.name)
    if name == "impulse_response":
        return curves.read_response(path, decimal)
    if name in ("response_magnitude", "phase_curve"):
        return GivenArray(
            (curves.read_phases if name == "phase_curve" else curves.read_gains)(path, decimal), path.name
        )
    return read_overlay(path, decimal)


def _positions(source: Source, settings: Settings) -> GivenArray:
    unit = settings.positions_unit
    if isinstance(source, Path):
        table = position_table(*read_positions(source, unit, settings.decimal, settings.count))
        return GivenArray(table, source.name, unit=unit or "")
    if source.unit is not None:
        if source.unit and unit not in (None, source.unit):
            raise ValueError(f"the positions have been read in {source.unit}; give --positions again with the new unit")
        return source
    table = source.values
    if table.ndim == 2 and len(table) <= 3 < table.shape[1] != 6:
        table = table.T
    if table.ndim != 2 or table.shape[1] not in (2, 3, 6):
        raise ValueError(f"--positions must have shape (count, 2) or (count, 3), not {table.shape}")
    normals = table[:, 3:] if table.shape[1] == 6 else None
    return GivenArray(position_table(table[:, :3] * UNITS["length"][unit or "m"], normals), source.name, unit=unit)


def position_table(positions: Array, normals: Array | None) -> Array:
    """Return three columns of coordinates, and three more of normals if there are any."""
    missing = ((0, 0), (0, 3 - positions.shape[1]))
    return np.hstack([np.pad(part, missing) for part in (positions, normals) if part is not None])

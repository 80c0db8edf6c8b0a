"""Receiver positions from a table or an array."""

import re
from pathlib import Path

import numpy as np

from patops.files import check_readable
from patops.finding import Finding
from patops.io.containers import table
from patops.io.containers.arrays import read_array
from patops.model import checks
from patops.model.checks import Array
from patops.settings.units import UNITS, tidy, unit_scale

_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _]*)?(n?[xyz])(?:[ _]*pos(?:ition)?)?(?:[ _/(\[]+(?:in )?(\w+)[)\]]?)?", re.IGNORECASE
)


def read_positions(path: Path, unit: str | None, decimal: str | None) -> Finding[tuple[Array, Array | None]]:
    """Return positions in metres, and normals if columns `nx`, `ny` and `nz` give them."""
    check_readable(path)
    scale = UNITS["length"][unit or "m"]
    if path.suffix.lower() not in table.SUFFIXES:
        values = np.squeeze(read_array(path).value)
        rows_are_axes = values.ndim == 2 and len(values) <= 3 < values.shape[1]
        return Finding((checks.coordinates(path.name, values.T if rows_are_axes else values) * scale, None))
    read = table.read_table(path, decimal)
    notes = tuple(read.notes)
    matches = [
        (_HEADING.fullmatch(tidy(heading)), column)
        for heading, column in zip(read.headings, read.values.T, strict=False)
    ]
    columns = {}
    for match, column in matches:
        if match is None:
            continue
        name, own = match[1].lower(), unit_scale(match[2], "length") if match[2] else scale
        if name in columns or own is None or (unit and own != scale):
            raise ValueError(
                f"{path.name}: the heading {match[0]!r} is repeated, "
                "or its unit is unknown or contradicts --positions-unit"
            )
        columns[name] = column * (1 if name.startswith("n") else own)
    axes = [axis for axis in "xyz" if axis in columns]
    if len(axes) >= 2:
        axes = ["x", "y"] if axes == ["x", "y"] else ["x", "y", "z"]
        positions, normals = (
            np.column_stack([columns.get(n + axis, np.zeros(len(read.values))) for axis in axes]) for n in ("", "n")
        )
        return Finding((checks.coordinates(path.name, positions), normals if normals.any() else None), notes)
    values = read.values.T if len(read.values) <= 3 < read.values.shape[1] else read.values
    counts_up = len(values) > 2 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    if values.shape[1] not in (2, 3) or (counts_up and values.shape[1] == 3) or read.headings:
        found = f" from the line {', '.join(read.headings)[:60]!r} above the numbers" if read.headings else ""
        raise ValueError(
            f"cannot tell which columns of {path.name} are coordinates{found}; "
            "head them x, y and, in 3D, z, in one line, as in 'x (mm)'"
        )
    return Finding((checks.coordinates(path.name, values) * scale, None), notes)

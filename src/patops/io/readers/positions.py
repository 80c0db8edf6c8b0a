"""Receiver positions from a table or an array."""

from pathlib import Path

import numpy as np

from patops.files import check_readable, split_variable
from patops.io.containers.arrays import Hints, is_tabular, named, open_arrays, read_one_table, table_among
from patops.io.containers.numbered import pattern_of
from patops.io.containers.tables.clocks import is_even
from patops.io.containers.tables.headings import unit_in, words_of
from patops.io.containers.tables.table import Table
from patops.io.readers import verasonics
from patops.messages import tell, warn
from patops.model import checks
from patops.model.checks import Array
from patops.settings.units import UNITS

_Found = tuple[Array, Array | None]
_MEANINGS = {
    **{axis: axis for axis in ("x", "y", "z", "nx", "ny", "nz")},
    **{f"{axis}pos": axis for axis in "xyz"},
    **{f"pos{axis}": axis for axis in "xyz"},
    **dict.fromkeys(("r", "radius", "rho"), "radius"),
    **dict.fromkeys(("angle", "theta", "phi", "azimuth", "θ", "φ"), "angle"),
    **dict.fromkeys(
        ("id", "index", "idx", "no", "nr", "number", "n", "channel", "ch", "element", "detector", "sensor", "receiver"),
        "id",
    ),
}
_DIRECTION = {"normal", "normals", "orientation", "direction", "dir", "n"}
_NOT_A_PLACE = {"size", "width", "extent", "pitch", "error", "std", "sigma", "tilt"}
_ELEMENTS = "Trans/ElementPos"
_MOST_COLUMNS = 12


def read_positions(path: Path, unit: str | None, decimal: str | None, count: int | None = None) -> _Found:
    """Return positions in metres, and normals if columns such as `nx` give them."""
    file, variable = split_variable(path)
    check_readable(file)

    def fits(shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and min(shape) in (2, 3) and max(shape) > 3 and count in (None, max(shape))

    if is_tabular(file):
        table = read_one_table(path, decimal, lambda shape: min(shape) <= _MOST_COLUMNS)
    else:
        with open_arrays(file, Hints(decimal)) as arrays:
            name = named(arrays, variable, file) if variable else ""
            if name.endswith(_ELEMENTS) and (found := verasonics.element_positions(arrays, name[: -len(_ELEMENTS)])):
                return _of_probe(*found, file, unit), None
            table = table_among(arrays, file, variable, fits)
            if name.endswith("ElementPos") and table.values.shape[1] in (4, 5):
                return _of_probe(table.values[:, :3], None, file, unit), None
    tell(*table.notes)
    if len({_meaning(label) for label in table.labels} - {None, "id"}) > 1:
        table = table.transposed()
    table.check_numeric(lambda heading: _meaning(heading) not in (None, "id"), file.name)
    if not table.headings:
        return _unheaded(table.values[_order_of_labels(table.labels)], file, UNITS["length"][unit or "m"])
    return _headed(table, file, unit)


def _of_probe(places: Array, own_unit: float | None, file: Path, unit: str | None) -> Array:
    if own_unit and unit and own_unit != UNITS["length"][unit]:
        word = "mm" if own_unit == UNITS["length"]["mm"] else "wavelengths"
        raise ValueError(f"by Trans.units, the positions in {file.name} are in {word}; leave out --positions-unit")
    tell(f"{file.name}: ElementPos is read as a research scanner's x, y and z; its angles are not used")
    return checks.coordinates(file.name, places) * (own_unit or UNITS["length"][unit or "m"])


def _meaning(heading: str) -> str | None:
    words = words_of(heading)
    meanings = {_MEANINGS[word] for word in words if word in _MEANINGS}
    named = meanings - {"id"}
    if _NOT_A_PLACE & {*words} or len(named) > 1:
        return None
    if named and _DIRECTION & {*words}:
        return "n" + named.pop()[-1]
    return named.pop() if named else "id" if {*words} <= {w for w, m in _MEANINGS.items() if m == "id"} else None


def _scale(heading: str, kind: str, file: Path, given: str | None) -> float | None:
    """Return the size of the heading's unit, or else of the one given."""
    own = unit_in(heading, kind, file.name)
    stated = UNITS[kind][given] if given else None
    if own and stated not in (None, own):
        raise ValueError(
            f"{file.name}: the unit of the heading {heading!r} contradicts --positions-unit; leave that out"
        )
    return own or stated


def _headed(table: Table, file: Path, unit: str | None) -> _Found:
    columns: dict[str, Array] = {}
    headings: dict[str, str] = {}
    unused = []
    for heading, column in zip(table.headings, table.values.T, strict=True):
        meaning = _meaning(heading)
        if meaning in columns and meaning != "id":
            raise ValueError(f"{file.name}: the headings {headings[meaning]!r} and {heading!r} mean the same; keep one")
        if meaning is None or meaning in columns:
            unused.append(heading)
        else:
            columns[meaning] = column
            headings[meaning] = heading
    axes = [axis for axis in "xyz" if axis in columns]
    lengths = axes if len(axes) > 1 else [name for name in ("radius", *axes) if name in columns]
    scales = {name: _scale(headings[name], "length", file, unit) for name in lengths}
    # A unit that only some headings give serves the others too.
    shared = {scale for scale in scales.values() if scale}
    for name, scale in scales.items():
        columns[name] = columns[name] * (scale or (min(shared) if len(shared) == 1 else 1.0))
    if len(axes) < 2 and {"radius", "angle"} <= set(columns):
        turn = _scale(headings["angle"], "angle", file, None)
        guessed = "deg" if abs(columns["angle"]).max() > 2 * np.pi + 0.01 else "rad"
        if turn is None:
            tell(f"{file.name}: guessed that the angles are in {guessed}")
        place = columns["radius"] * np.exp(1j * columns["angle"] * (turn or UNITS["angle"][guessed]))
        columns = columns | {"x": place.real, "y": place.imag}
        axes = sorted({"x", "y", *axes})
    elif len(axes) < 2:
        raise _unclear(file, f" from the line {', '.join(table.headings)[:60]!r} above the numbers")
    else:
        unused += [headings[name] for name in ("radius", "angle") if name in columns]
    if unused:
        message = f"{file.name}: not used: the column(s) {', '.join(map(repr, unused))}"
        if len(axes) < 3:
            warn(f"{message}; head one z if it is a coordinate")
        else:
            tell(message)
    has_ids = "id" in columns and len(np.unique(columns["id"])) == len(table.values)
    order = np.argsort(columns["id"]) if has_ids else np.arange(len(table.values))[_order_of_labels(table.labels)]
    if (np.diff(order) < 0).any():
        tell(f"{file.name}: put the receivers in the order of their numbers")
    axes = ["x", "y"] if axes == ["x", "y"] else ["x", "y", "z"]
    positions, normals = (
        np.column_stack([columns.get(n + axis, 0 * order) for axis in axes])[order] for n in ("", "n")
    )
    return checks.coordinates(file.name, positions), normals if normals.any() else None


def _order_of_labels(labels: list[str]) -> list[int] | slice:
    keys = [pattern_of(label) for label in labels]
    is_numbered = len({pattern for pattern, _ in keys}) == 1 and len(set(keys)) == len(keys)
    return sorted(range(len(keys)), key=keys.__getitem__) if is_numbered else slice(None)


def _unheaded(values: Array, file: Path, scale: float) -> _Found:
    if values.ndim == 2 and len(values) <= 4 and len(values) < values.shape[1] > 3 and values.shape != (4, 4):
        values = values.T
    if 1 in values.shape:
        line = np.sort(values.ravel())
        step = f" They are {line[1] - line[0]:.4g} apart, in the file's unit." * is_even(line)
        raise ValueError(
            f"{file.name} gives one coordinate for each of {values.size} receivers; for a straight array give --pitch "
            f"instead, as in --pitch 0.3mm, or else save x, y and z as columns.{step}"
        )
    ids = np.sort(values[:, 0])
    if len(ids) > 2 and ids[0] in (0, 1) and (np.diff(ids) == 1).all() and values.shape[1] > 2:
        # Beside two columns, the count could be x itself; but not if it is a hundred times their size.
        if values.shape[1] == 3 and ids[-1] < 100 * abs(values[:, 1:]).max():
            raise _unclear(file, "")
        values = values[np.argsort(values[:, 0]), 1:]
        tell(f"{file.name}: took the first column for the receivers' numbers")
    if values.shape[1] not in (2, 3):
        raise _unclear(file, "")
    return checks.coordinates(file.name, values) * scale, None


def _unclear(file: Path, found: str) -> ValueError:
    return ValueError(
        f"cannot tell which columns of {file.name} are coordinates{found}; "
        "head them x, y and, in 3D, z, or radius and angle, as in 'x (mm)'"
    )

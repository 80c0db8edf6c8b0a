"""Curves over frequency or time: a receiver's gain, its phase and its impulse response."""

from pathlib import Path

import numpy as np

from patops.io.containers.arrays import read_one_table
from patops.io.containers.tables.columns import accounted
from patops.io.containers.tables.headings import FREQUENCY, named_unit, names_time, unit_in, words_of
from patops.io.containers.tables.table import Table
from patops.messages import tell
from patops.model.checks import Array
from patops.settings.values import GivenArray

_PHASE = {"phase", "angle", "deg", "degrees", "rad", "°"}
_INDEX = {"index", "unnamed"}
# In radians. Beyond two whole turns a phase is a delay, or else in degrees.
_LARGEST_BARE_PHASE = 4 * np.pi


def read_gains(path: Path, decimal: str | None) -> Array:
    """Return rows of a frequency in Hz and a plain gain."""
    frequencies, heading, gains = _over_frequency(path, decimal, is_phase=False)
    if {"db", "dbv", "dbm", "decibel", "decibels"} & {*words_of(heading)}:
        gains = 10 ** (gains / 20)
    return np.column_stack([frequencies, gains / (100 if "%" in heading else 1)])


def read_phases(path: Path, decimal: str | None) -> Array:
    """Return rows of a frequency in Hz and a phase in radians."""
    frequencies, heading, phases = _over_frequency(path, decimal, is_phase=True)
    unit = unit_in(heading, "angle", path.name)
    if unit is None and abs(phases).max() > _LARGEST_BARE_PHASE:
        raise ValueError(
            f"a phase of {abs(phases).max():g} radians in {path.name} looks like mistaken units; "
            "head the column 'phase (deg)', or 'phase (rad)'"
        )
    return np.column_stack([frequencies, phases * (unit or 1)])


def read_response(path: Path, decimal: str | None) -> GivenArray:
    """Return an impulse response, or one for each receiver, with its times if the file has any."""
    table = read_one_table(path, decimal)
    table.check_numeric(names_time, path.name)
    if table.headings and all(map(names_time, table.headings)):
        raise ValueError(f"{path.name} holds only times; add a column with the response")
    stored = accounted(table, path.name, None)
    tell(*stored.notes)
    along = next((axis for axis, role in stored.roles.items() if role == "samples"), int(np.argmax(stored.shape)))
    clock = stored.clocks.get(along)
    values = np.squeeze(np.moveaxis(stored.whole(), along, -1) if clock or stored.roles else stored.whole())
    _check_complete(path, values)
    start = stored.start if clock is None else clock.start
    return GivenArray(values, path.name, None if start is None else (start,), None if clock is None else (clock.step,))


def _over_frequency(path: Path, decimal: str | None, *, is_phase: bool) -> tuple[Array, str, Array]:
    """Return rising frequencies above zero, and the heading and the values of the phase or else of the gain."""
    table = read_one_table(path, decimal)
    table.check_numeric(lambda heading: FREQUENCY & {*words_of(heading)}, path.name)
    is_by_rows = any(FREQUENCY & {*words_of(label)} for label in table.labels) or (
        not table.headings and len(table.values) == 2 < table.values.shape[1]
    )
    table = table.transposed() if is_by_rows else table
    tell(*table.notes)
    headings = table.headings or [""] * table.values.shape[1]
    words = [{*words_of(heading)} for heading in headings]
    columns = [at for at, own in enumerate(words) if (own and not own & _INDEX) or not table.headings]
    # "Frequency response" is a gain, and "frequency response (MHz)" is not.
    named = [at for at in columns if named_unit(headings[at], "frequency")]
    along = [*named, *(at for at in columns if words[at] & FREQUENCY), *columns, 0][0]
    others = [at for at in columns if at != along]
    others = [at for at in others if bool(words[at] & _PHASE) == is_phase or (is_phase and len(others) == 1)]
    if len(others) != 1:
        raise _unclear(path, table, is_phase)
    frequencies = table.values[:, along] * (unit_in(headings[along], "frequency", path.name) or 1)
    rows = [row for row in np.argsort(frequencies) if frequencies[row] != 0]
    _check_complete(path, table.values[:, [along, others[0]]])
    if not rows:
        raise _unclear(path, table, is_phase)
    return frequencies[rows], headings[others[0]], table.values[rows, others[0]]


def _check_complete(path: Path, values: Array) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{path.name} has cells that are empty, NaN or infinite; complete or remove their rows")


def _unclear(path: Path, table: Table, is_phase: bool) -> ValueError:
    found = ", ".join(table.headings)[:80] or f"{table.values.shape[1]} column(s)"
    example = "frequency (MHz)," + ("phase (deg)" if is_phase else "gain (dB)")
    return ValueError(
        f"{path.name} has {found}, but must have one curve of numbers, under headings such as {example!r}"
    )

"""A user's spectra and fluences, from tables."""

import math
import re
from pathlib import Path

import numpy as np

from patops.files import check_readable, split_variable
from patops.io.containers.arrays import is_tabular, read_tables
from patops.io.containers.tables.headings import WAVELENGTH, words_of
from patops.io.containers.tables.table import Table
from patops.messages import tell
from patops.model.checks import Array
from patops.settings.units import tidy
from patops.spectra.chromophores import blood_columns, in_nanometres

# What a length or a concentration in a spectrum's unit divides it by, to give 1/(cm M).
_PER = {"m": 100.0, "cm": 1.0, "mm": 0.1, "M": 1.0, "mM": 1e-3, "uM": 1e-6}


def read_spectra(path: Path, decimal: str | None) -> dict[str, Array]:
    """Return rows of a wavelength and a value, by the heading of each column."""
    check_readable(path)
    form = "a column of wavelengths and one for each chromophore, under headings such as 'wavelength (nm),Hb,HbO2'"
    tables = list(read_tables(path, decimal).values()) if is_tabular(path) else []
    if len(tables) != 1:
        raise ValueError(f"{path.name} must be one table, with {form}")
    table = tables[0]
    if table.labels and WAVELENGTH & {*words_of(table.labels[0])}:
        table = table.transposed()
    table.check_numeric(lambda heading: WAVELENGTH & {*words_of(heading)}, path.name)
    headings = table.headings
    named = [column for column, heading in enumerate(headings) if WAVELENGTH & {*words_of(heading)}]
    along = named[0] if named else 0
    others = [column for column in range(along > 0 and not headings[0], len(headings)) if column != along]
    if not others or not all(headings[column] for column in others) or len(set(headings)) < len(headings):
        raise ValueError(f"{path.name} must have {form}, each different")
    tell(*table.notes)
    spectra = {headings[column]: table.values[:, [along, column]] for column in others}
    if blood := blood_columns(tuple(spectra)):
        without, with_oxygen = (list(spectra)[column] for column in blood)
        spectra[with_oxygen][:, 1] *= _ratio_of_units(with_oxygen, without, path)
    return spectra


def _ratio_of_units(heading: str, other: str, path: Path) -> float:
    """A saturation compares two amounts, so their spectra must have one unit. Any other amount keeps its own."""
    units = [re.findall(r"[A-Za-z]+", "".join(re.findall(r"[(\[].*", tidy(each)))) for each in (heading, other)]
    if not all(units) or units[0] == units[1] or not any(_PER.keys() & unit for unit in units):
        return 1.0
    if len(units[0]) != len(units[1]) or not {*units[0], *units[1]} <= _PER.keys():
        raise ValueError(f"{path.name}: {other!r} and {heading!r} have different units; give both the same")
    tell(f"{path.name}: converted {heading!r} to the unit of {other!r}")
    return math.prod(_PER[word] for word in units[1]) / math.prod(_PER[word] for word in units[0])


def labelled_fluence(path: Path, decimal: str | None, nanometres: Array) -> Array | None:
    """Return the fluence at these wavelengths, if the file is a table that says which each number is for."""
    check_readable(split_variable(path)[0])
    tables = list(read_tables(path, decimal).values()) if path.exists() and is_tabular(path) else []
    rows = _by_wavelength(tables[0]) if len(tables) == 1 else None
    if rows is None:
        if any(1 in table.values.shape and np.isin(nanometres, table.values).all() for table in tables):
            raise ValueError(f"{path.name} holds only the wavelengths; add a column with the fluence at each")
        return None
    listed = in_nanometres(rows[:, 0])
    matches = abs(nanometres[:, None] - listed) < 0.5
    if (matches.sum(axis=1) != 1).any():
        lacking = nanometres[matches.sum(axis=1) != 1][0]
        raise ValueError(
            f"{path.name} must give one fluence for {lacking:g} nm, as for each wavelength that is unmixed"
        )
    return rows[matches.argmax(axis=1), 1]


def _by_wavelength(table: Table) -> Array | None:
    """Return rows of a wavelength and a value, from a table that has labels, headings or a line of wavelengths."""
    for values, names in ((table.values, table.labels), (table.values.T, table.headings)):
        numbers = [re.findall(r"\d{3,4}(?:\.\d+)?", name) for name in names]
        if names and values.shape[1] == 1 and all(len(found) == 1 for found in numbers):
            return np.column_stack([np.array(numbers, float), values])
        named = [line for line, name in enumerate(names) if WAVELENGTH & {*words_of(name)}]
        if len(values) == 2 and len(named) == 1:
            return values[[named[0], 1 - named[0]]].T
    for values in (table.values, table.values.T):
        if values.shape[1] == 2 and ((values[:, 0] > 300) & (values[:, 0] < 2500) & (values[:, 0] % 0.5 == 0)).all():
            return values if len(values) > 1 else None
    return None

"""A user's spectra, from a table."""

from pathlib import Path

from patops.files import check_readable
from patops.io.containers.arrays import is_tabular, read_tables
from patops.io.containers.clocks import words_of
from patops.io.containers.table import Table
from patops.messages import tell
from patops.model.checks import Array

_WAVELENGTH = {"wavelength", "wavelengths", "lambda", "λ", "wl", "nm"}


def read_spectra(path: Path, decimal: str | None) -> dict[str, Array]:
    """Return rows of a wavelength and a value, by the heading of each column."""
    check_readable(path)
    form = "a column of wavelengths and one for each chromophore, under headings such as 'wavelength (nm),Hb,HbO2'"
    tables = list(read_tables(path, decimal).values()) if is_tabular(path) else []
    if len(tables) != 1:
        raise ValueError(f"{path.name} must be one table, with {form}")
    table = tables[0]
    if table.labels and _WAVELENGTH & {*words_of(table.labels[0])}:
        table = Table(table.values.T, table.labels, [], [], table.notes)
    headings = table.headings
    named = [column for column, heading in enumerate(headings) if _WAVELENGTH & {*words_of(heading)}]
    along = named[0] if named else 0
    others = [column for column in range(along > 0 and not headings[0], len(headings)) if column != along]
    if not others or not all(headings[column] for column in others) or len(set(headings)) < len(headings):
        raise ValueError(f"{path.name} must have {form}, each different")
    tell(*table.notes)
    return {headings[column]: table.values[:, [along, column]] for column in others}

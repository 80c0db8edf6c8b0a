"""Tables of numbers: CSV and TSV, as spreadsheets and people save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from patops.files import read_text
from patops.model.checks import Array
from patops.settings.units import tidy

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
# A spreadsheet's errors, such as #DIV/0! and #N/A, are faulty cells and not comments.
_COMMENT = re.compile(r'[ "]*(%|#(?![¡¿]?[A-Z/0]+[!?]|N/[AD]|NV\b|#+"?[,;\t]))')
_MISSING = re.compile(r"n/?a|null|none|#\D\S*", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
# The cells of each row, with its line number.
_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Table:
    """The numbers, the heading of each column if there is one, and what was skipped or guessed."""

    values: Array
    headings: list[str]
    notes: list[str]


def read_table(path: Path, decimal: str | None = None) -> Table:
    """Read a rectangle of numbers, past titles, headings, comments, blank rows and a column of text at either end."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"\xa0') and not _COMMENT.match(line)]
    if not lines:
        raise ValueError(f"{path.name} is empty")
    delimiter = _delimiter([line for _, line in lines[len(lines) // 2 :][:20]], decimal)
    try:
        rows = [(number, _cells(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise ValueError(f"{path.name} is not a table: {error}") from None
    rows, skipped = _without_text_columns(rows)
    width = len(rows[len(rows) // 2][1])
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if first is None or width < 1:
        raise ValueError(f"{path.name} holds no rows of numbers")
    for number, cells in rows[first:]:
        if len(cells) != width:
            raise ValueError(
                f"{path.name}, line {number}: {len(cells)} values, where other lines have {width}; "
                "complete or remove it"
            )
        if not all(map(_NUMBER.fullmatch, cells)):
            odd = next(cell for cell in cells if not _NUMBER.fullmatch(cell))
            raise ValueError(f"{path.name}, line {number}: {odd[:30]!r} is not a number; correct or remove it")

    body = [cell for _, cells in rows[first:] for cell in cells]
    comma = (decimal or _decimal_mark(body, path, delimiter)) == "comma"
    notes = [f"skipped {first} line(s) of text at the top"] * (first > 0) + skipped
    notes += ["read commas as decimal marks"] * (comma and not decimal)
    headings = next((cells for _, cells in reversed(rows[:first]) if len(cells) == width), [])
    return Table(_numbers(body, comma, path).reshape(-1, width), headings, [f"{path.name}: {note}" for note in notes])


def _delimiter(sample: list[str], decimal: str | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in sample]
    for candidate in ("\t", ";", "|"):
        if any(candidate in line for line in bare):
            return candidate
    spaced = all(re.search(r"\d +[+-]?\d", line) for line in bare)
    return "," if any("," in line for line in bare) and decimal != "comma" and not spaced else " "


def _cells(line: str, delimiter: str) -> list[str]:
    line = line if line.isascii() else tidy(line)
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_text_columns(rows: _Rows) -> tuple[_Rows, list[str]]:
    """Drop a first column of labels and a last one of remarks, and say so. The later half of the rows decides."""
    sample = [cells for _, cells in rows[len(rows) // 2 :]]
    notes = []
    if _is_text_column(sample, -1):
        # A row whose remark is blank is already a cell shorter.
        rows = [(number, cells[:-1] if len(cells) >= len(sample[0]) else cells) for number, cells in rows]
        notes.append("skipped a last column of text")
    if _is_text_column(sample, 0):
        rows = [(number, cells[1:]) for number, cells in rows]
        notes.insert(0, "skipped a column of labels")
    return rows, notes


def _is_text_column(rows: list[list[str]], column: int) -> bool:
    """A channel whose values are all missing is not text: dropping it would move the others."""
    return all(
        len(cells) > 1 and not (_NUMBER.fullmatch(cells[column]) or _MISSING.fullmatch(cells[column])) for cells in rows
    )


def _is_data(cells: list[str], width: int) -> bool:
    """A row that is mostly numbers is data, and any fault in it is reported, not skipped."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > width


def _decimal_mark(cells: list[str], path: Path, delimiter: str) -> str:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    telling = next((cell for cell in marked if not _GROUPED.fullmatch(cell) or ("," in cell and "." in cell)), None)
    if telling:
        return "comma" if telling.rfind(",") > telling.rfind(".") else "point"
    if any("," in cell for cell in marked) or (marked and delimiter == ";"):
        raise ValueError(
            f"{path.name}: the mark in {marked[0]!r} could set off decimals or thousands; "
            "say --decimal comma or --decimal point"
        )
    return "point"


def _numbers(cells: list[str], comma: bool, path: Path) -> Array:
    grouping = re.compile(r"(?<=\d)[%s' ](?=\d{3}(\D|$))" % ("." if comma else ","))
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        plain = grouping.sub("", cell)
        try:
            if comma and "." in plain:
                raise ValueError
            values[index] = float(plain.replace(",", ".") if comma else plain)
        except ValueError:
            raise ValueError(
                f"{path.name}: {cell!r} does not fit a decimal {'comma' if comma else 'point'}; use one mark throughout"
            ) from None
    return values

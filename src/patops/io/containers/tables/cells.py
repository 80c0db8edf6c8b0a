"""The cells of a table: what parts them, and which are numbers."""

import csv
import re

import numpy as np

from patops.model.checks import Array
from patops.settings.units import tidy

NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
MISSING = re.compile(r"n/?a|null|none|#\D\S*", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


def delimiter_of(sample: list[str], decimal: str | None) -> str:
    """Return what parts the cells of these lines."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in sample]
    for candidate in ("\t", ";", "|"):
        if any(candidate in line for line in bare):
            return candidate
    spaced = all(re.search(r"\d +[+-]?\d", line) for line in bare)
    if any("," in line for line in bare) and decimal != "comma" and not spaced:
        return ","
    has_empty_column = all(line.endswith("\t") for line in sample) and not any(" " in line for line in bare)
    return "\t" if has_empty_column else " "


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split a line, without the empty cells at its end."""
    line = line if line.isascii() else tidy(line)
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def decimal_mark(cells: list[str], name: str, delimiter: str) -> str:
    """Return the mark that these numbers show; raise if they could be read in two ways."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    telling = next((cell for cell in marked if not _GROUPED.fullmatch(cell) or ("," in cell and "." in cell)), None)
    if telling:
        return "comma" if telling.rfind(",") > telling.rfind(".") else "point"
    if any("," in cell for cell in marked) or (marked and delimiter == ";"):
        raise ValueError(
            f"{name}: the mark in {marked[0]!r} could set off decimals or thousands; "
            "say --decimal comma or --decimal point"
        )
    return "point"


def numbers_in(cells: list[str], comma: bool, name: str) -> Array:
    """Convert cells one by one, with any marks between thousands."""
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
                f"{name}: {cell!r} does not fit a decimal {'comma' if comma else 'point'}; use one mark throughout"
            ) from None
    return values

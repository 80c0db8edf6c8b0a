"""Columns as a CSV that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from patops.model.checks import Array

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|\s*[\d.][\d.,:/%eE+\- ]*|true|false", re.DOTALL | re.IGNORECASE)


def write_table(stream: BinaryIO, columns: Mapping[str, Array]) -> None:
    """Write UTF-8, with the mark by which Excel knows it. A value that is NaN is left empty."""
    text = io.TextIOWrapper(stream, "utf-8-sig", newline="")
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*(column.tolist() for column in columns.values()), strict=True))
    text.detach()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.fullmatch(value) else value
    return str(value) if isinstance(value, int) else "" if np.isnan(value) else f"{value:.8g}"

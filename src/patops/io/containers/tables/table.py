"""Tables of numbers, as spreadsheets, instruments and people save them: where the numbers are, and their headings."""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from patops.engines import memory
from patops.files import read_text
from patops.io.containers.tables.cells import MISSING, NUMBER, cells_of, decimal_mark, delimiter_of, numbers_in
from patops.io.containers.tables.clocks import TIME_UNIT
from patops.io.containers.tables.headings import FREQUENCY, WAVELENGTH, names_time, words_of
from patops.model.checks import Array
from patops.settings.units import tidy

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are faulty cells and not comments. "#," heads a column of numbers.
_COMMENT = re.compile(r'[ "]*(%|#(?![¡¿]?[A-Z/0]+[!?]|N/[AD]|NV\b|#*"?[,;\t]))')
_SYMBOL = r"(1|[munckG]?(s|m|V|Pa|J|Hz|mol|L))\^?-?\d?"
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?!1$)/?{_SYMBOL}([ /*.·]+\(?{_SYMBOL}\)?)*|dB[Vm]?|%|"
    r"secs?|seconds?|volts?|deg(rees?)?|rad|°|a\.?u\.?|counts|-|",
    re.IGNORECASE,
)
_FAULTY = re.compile(r"\([\d.,]+\)|[+-]?[\d.,]+ ?(-|[^\W\d]{1,3}|[°%])")
_SPOILT = re.compile(rf"|{_FAULTY.pattern}|\D+ [+-]?[\d.,]+")
_PREAMBLE_MARK = re.compile(r"[\t;]|,(?!\d)|(?<!\d),|(?<=[^\d\s]) +(?=[+-]?\.?\d)")
_LONGEST_HEADER = 200
_CHARACTERS_AT_ONCE = 2**19
# A line's number, and its text.
_Line = tuple[int, str]


@dataclass(frozen=True)
class Table:
    """The numbers; NaN for a column or a row that has a name and nothing else.

    Attributes:
        headings: One for each column, with any unit in brackets; or none.
        labels: One for each row, from the first column of text; or none.
        header: The cells of the lines above the headings.
        notes: What was skipped or guessed.
        texts: The heading and the first cell of each column of text.
    """

    values: Array
    headings: list[str]
    labels: list[str]
    header: list[list[str]]
    notes: list[str]
    texts: tuple[tuple[str, str], ...] = ()

    def check_numeric(self, is_needed: Callable[[str], object], name: str) -> None:
        """Raise if a column whose heading `is_needed` holds text. Left out, it would be missed without a word."""
        for heading, cell in self.texts:
            if is_needed(heading):
                raise ValueError(
                    f"{name}: {cell[:30]!r} under {heading!r} is not a number; keep units and remarks to the heading"
                )

    def transposed(self) -> "Table":
        """Return the table with its rows as columns."""
        return Table(self.values.T, self.labels, self.headings, self.header, self.notes)

    @property
    def settings(self) -> list[tuple[str, str]]:
        """Each name in the header that a number or the name of a unit follows, with that number and any unit."""
        pairs = []
        for row in self.header:
            cells = [part.strip() for cell in row for part in re.split(r"=|:(?!\d\d\b)", cell) if part.strip()]
            for place, (key, value) in enumerate(itertools.pairwise(cells)):
                is_value = re.match(r"[+-]?\.?\d", value) or TIME_UNIT.fullmatch(key)
                if re.match(r"[^\W\d]", key) and is_value and key not in self.headings:
                    unit = [cell for cell in cells[place + 2 : place + 3] if re.fullmatch(r"[munp]?s|[kMG]?Hz", cell)]
                    pairs.append((key, " ".join([value, *unit])))
        return pairs


@dataclass(frozen=True)
class _Shape:
    """Which columns hold numbers, and which text; the others, up to `width`, are empty."""

    delimiter: str
    numeric: list[int]
    text: list[int]
    width: int

    def picked(self, cells: list[str]) -> list[str]:
        return [cells[column] if column < len(cells) else "" for column in self.numeric]


def read_table(path: Path, decimal: str | None = None, name: str | None = None) -> Table:
    """Read the rectangle of numbers. `name` stands for the file in messages."""
    name = name or path.name
    memory.require(5 * path.stat().st_size, name, "save it as .npy or HDF5, which are read a frame at a time")
    lines: list[_Line] = []
    comments: list[_Line] = []
    for line in enumerate(read_text(path).split("\n"), 1):
        if line[1].strip(' \t,;"\xa0'):
            (comments if _COMMENT.match(line[1]) else lines).append(line)
    if not lines:
        raise ValueError(f"{name} is empty")
    try:
        return _parsed(lines, comments, decimal, name)
    except csv.Error as error:
        raise ValueError(f"{name} is not a table: {error}") from None


def _parsed(lines: list[_Line], comments: list[_Line], decimal: str | None, name: str) -> Table:
    later = lines[len(lines) // 2 :]
    sample = [line for _, line in later[:: 1 + len(later) // (4 if len(later[0][1]) > 4000 else 20)]]
    shape = _shape_of(sample, delimiter_of(sample, decimal))
    first = _first_data(lines, shape) if shape.numeric else None
    if first is None:
        where = f" in its first {_LONGEST_HEADER} lines, which is the limit for a header; shorten that"
        is_past_limit = len(lines) > _LONGEST_HEADER and NUMBER.match(lines[-1][1].strip(' "'))
        raise ValueError(f"{name} holds no rows of numbers{where if is_past_limit else ''}")
    body = lines[first:]
    header = [cells_of(line, shape.delimiter) for _, line in lines[:first]]
    header = _with_settings_first(header, shape)
    # NumPy and MATLAB write headings as a comment.
    remarks = [line.lstrip('#% "') for number, line in comments if number < body[0][0]][-_LONGEST_HEADER:]
    commented = [cells_of(line, shape.delimiter) for line in remarks]
    headings, used = _headings(header, shape)
    headings = headings or _headings([row for row in commented if not all(map(NUMBER.fullmatch, row))], shape)[0]

    mark = decimal or _mark(body, shape, name)
    values = np.empty((len(body), len(shape.numeric)))
    rows = max(_CHARACTERS_AT_ONCE // len(body[0][1]), 1)
    for start in range(0, len(body), rows):
        values[start : start + rows] = _numbers(body[start : start + rows], shape, mark == "comma", name)

    # An empty column among the others, or one with a heading, is a channel: dropping it would move the rest.
    inner = range(shape.numeric[0], shape.numeric[-1])
    spare = set(range(max(shape.width, len(headings)))) - {*shape.numeric, *shape.text}
    empty = sorted(
        column for column in spare if (headings[column : column + 1] > [""] if headings else column in inner)
    )
    kept = sorted(shape.numeric + empty)
    if empty:
        values = np.insert(values, np.searchsorted(shape.numeric, empty), np.nan, axis=1)
    labels = [_label(line, shape) for _, line in body] if shape.text else []
    notes = [f"skipped {first - used} line(s) of text at the top"] * (first > used)
    notes += [f"{len(shape.text)} column(s) hold text, and no data"] * bool(shape.text)
    notes += ["read commas as decimal marks"] * (mark == "comma" and not decimal)
    named = [(headings + [""] * shape.width)[column] for column in kept] if headings else []
    above_cells = enumerate(zip(headings, cells_of(body[0][1], shape.delimiter), strict=False))
    texts = tuple(pair for column, pair in above_cells if column in shape.text)
    if shape.delimiter == " ":  # A preamble then has marks of its own, and its names may hold spaces.
        above = [*remarks, *(line for _, line in lines[: first - used * (shape.width > 1)])]
        commented, header = [], [_PREAMBLE_MARK.split(tidy(line).replace('"', "")) for line in above]
    return Table(values, named, labels, commented + header, [f"{name}: {note}" for note in notes], texts)


def _with_settings_first(header: list[list[str]], shape: _Shape) -> list[list[str]]:
    """Some oscilloscopes write settings among the headings, each value under its name. Give each its own line."""
    is_two_rows = len(header) > 1 and len(header[-1]) == len(header[-2]) > 2
    if not is_two_rows or any(map(NUMBER.fullmatch, shape.picked(header[-1]))):
        return header
    pairs = {
        column: [name, value]
        for column, (name, value) in enumerate(zip(*header[-2:], strict=True))
        if column not in shape.text and NUMBER.fullmatch(value) and name and not NUMBER.fullmatch(name)
    }
    rest = [["" if column in pairs else cell for column, cell in enumerate(row)] for row in header[-2:]]
    return [*pairs.values(), *header[:-2], *rest] if pairs else header


def _shape_of(sample: list[str], delimiter: str) -> _Shape:
    """A column whose values are all missing is not text, so that it is reported and not dropped."""
    rows = [cells_of(line, delimiter) for line in sample]
    filled = [row for row in rows if any(map(NUMBER.fullmatch, row))]
    numeric = []
    text = []
    for column, cells in enumerate(itertools.zip_longest(*filled, fillvalue="")):
        count = sum(bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell)) for cell in cells)
        # A column of faulty numbers must be reported too. The first may hold labels such as 700nm.
        is_in_doubt = column > 0 and 2 * count < len(cells)
        faulty = sum(bool(_FAULTY.fullmatch(cell)) for cell in cells) if is_in_doubt else 0
        if 2 * (count + faulty) >= len(cells):
            numeric.append(column)
        elif any(cells) and not count:
            text.append(column)
    return _Shape(delimiter, numeric, text, max([*numeric, *text, -1]) + 1)


def _first_data(lines: list[_Line], shape: _Shape) -> int | None:
    """Find the end of the header. After it, any fault in a row is reported, not skipped."""
    first = None
    whole_rows = 0
    follows_words = False
    for index, (_, line) in enumerate(lines[:_LONGEST_HEADER]):
        row = cells_of(line, shape.delimiter)
        cells = shape.picked(row)
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
        is_key = re.fullmatch(r"[^\W\d]{3}\D*|Unnamed.*", cells[0]) and not (
            NUMBER.fullmatch(cells[0]) or MISSING.fullmatch(cells[0])
        )
        # pandas leaves the corner above its index empty, and may number the columns.
        may_be_headings = first is None and not follows_words
        is_corner = may_be_headings and not cells[0] and len(cells) > 2 and cells[1] in ("0", "1", "0.0", "1.0")
        is_bare_channel = (
            not any(cells) and bool(shape.text) and len(row) == shape.text[0] + 1 and row[-1][-1].isdigit()
        )
        # In two columns, one faulty cell leaves no majority of numbers. Under the headings it is data all the same.
        is_spoilt = (
            2 * numbers == len(cells)
            and all(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell) or _SPOILT.fullmatch(cell) for cell in cells)
            and (follows_words or any(map(MISSING.fullmatch, cells)))
        )
        follows_words = all(cells) and not numbers
        if (
            (2 * numbers > len(cells) and not is_key and not is_corner)
            or is_spoilt
            or (is_bare_channel and _precedes_its_kin(lines, index, shape))
        ):
            first = index if first is None else first
            whole_rows = whole_rows + 1
        elif whole_rows < 3 and follows_words and index < len(lines) // 2 and not any(map(MISSING.fullmatch, cells)):
            # Headings come last, so the row or two of numbers above them were settings.
            first = None
            whole_rows = 0
        if whole_rows == 3:
            break
    return first


def _precedes_its_kin(lines: list[_Line], index: int, shape: _Shape) -> bool:
    """Tell an empty first channel from a title, by the label on the next line."""
    own, following = (re.sub(r"\d+", "", _label(line, shape)) for _, line in (lines + lines[-1:])[index : index + 2])
    return own == following


def _label(line: str, shape: _Shape) -> str:
    column = shape.text[0]
    start = (
        line
        if '"' in line or shape.delimiter == " "
        else shape.delimiter.join(line.split(shape.delimiter, column + 1)[: column + 1])
    )
    return "".join(cells_of(start, shape.delimiter)[column : column + 1])


def _headings(header: list[list[str]], shape: _Shape) -> tuple[list[str], int]:
    """Return a heading for each column, and how many lines they take."""

    def spanning(row: list[str]) -> list[str]:
        if shape.delimiter == " " and len(row) > shape.width:
            row = re.findall(r"\S+(?: [(\[]\S*)?", " ".join(row))
        # R gives no heading to its column of row names.
        row = ["", *row] if len(row) == shape.width - 1 and shape.text[:1] == [0] and row[:1] != [""] else row
        is_wide = shape.numeric[-1] < len(row) <= shape.width if shape.delimiter == " " else 2 * len(row) > shape.width
        # Above a single column, a pair is a setting; unless it heads an axis, and values that were left empty.
        return row if is_wide and (shape.width > 1 or len(row) == 1 or _heads_a_curve(row)) else []

    # Settings with a value for each channel may stand under the headings too.
    wordy = [row for row in header if 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row) <= len(row) or not row[0]]
    rows = [spanning(row) for row in wordy[-2:]]
    rows = rows if any(rows) else [spanning(row) for row in header[-1:]]
    if len(rows) == 2 and all(rows) and 4 * sum(bool(_UNIT.fullmatch(cell)) for cell in rows[1]) >= 3 * len(rows[1]):
        pairs = itertools.zip_longest(rows[0], (cell.strip("()[]- ") for cell in rows[1]), fillvalue="")
        return [f"{heading} ({unit})" if unit else heading for heading, unit in pairs], 2
    if not rows or not rows[-1]:
        return [], 0
    # A heading that is merged over two rows stands in the upper one.
    above = header[-2] if len(header) > 1 and not rows[-1][0] and len(header[-2]) > 1 else []
    return [above[0], *rows[-1][1:]] if above else rows[-1], 1


def _heads_a_curve(row: list[str]) -> bool:
    is_axis = names_time(row[0]) or bool((WAVELENGTH | FREQUENCY) & {*words_of(row[0])})
    return is_axis and not re.match(r"[+-]?\.?\d", row[1]) and not _UNIT.fullmatch(row[1])


def _mark(body: list[_Line], shape: _Shape, name: str) -> str:
    """Return the decimal mark, from the first lines that settle it."""
    marks = ("," if shape.delimiter != "," else "") + "."
    doubt = None
    for _, line in body:
        if any(mark in line for mark in marks) or '"' in line:
            cells = [cell for cell in shape.picked(cells_of(line, shape.delimiter)) if NUMBER.fullmatch(cell)]
            try:
                mark = decimal_mark(cells, name, shape.delimiter)
            except ValueError as error:
                doubt = doubt or error
                continue
            if mark == "comma" or any(re.search(r"^[+-]?0?\.|\d{4}\.|\.(?!\d{3}$)|,", cell) for cell in cells):
                return mark
    if doubt:
        raise doubt
    return "point"


def _numbers(lines: list[_Line], shape: _Shape, comma: bool, name: str) -> Array:
    """Convert plain lines with NumPy's parser, and any others cell by cell."""
    delimiter = shape.delimiter
    texts = [line.rstrip(delimiter + " ") for _, line in lines]
    is_rectangle = len(shape.numeric) == shape.width
    is_plain = is_rectangle or (delimiter != " " and all(text.count(delimiter) < shape.width for text in texts))
    if is_plain and not (comma and (delimiter == "," or any("." in text for text in texts))):
        with contextlib.suppress(ValueError):
            values = np.loadtxt(
                [text.replace(",", ".") for text in texts] if comma else texts,
                delimiter=None if delimiter == " " else delimiter,
                usecols=None if is_rectangle else shape.numeric,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
            # Columns thought to be empty are not read here, so the first row vouches for them.
            if not is_rectangle:
                _checked_cells(lines[0], shape, name)
            if values.shape == (len(lines), len(shape.numeric)):
                return values
    return np.array([numbers_in(_checked_cells(line, shape, name), comma, name) for line in lines])


def _checked_cells(line: _Line, shape: _Shape, name: str) -> list[str]:
    row = cells_of(line[1], shape.delimiter)
    known = {*shape.numeric, *shape.text}
    cells = shape.picked(row)
    if not any(cells) and shape.text and re.search(r"\d", _label(line[1], shape)):
        return ["nan"] * len(cells)
    strays = [
        cell
        for column, cell in enumerate(row)
        if column not in known and column > shape.numeric[0] and NUMBER.fullmatch(cell)
    ]
    if strays or len(row) <= shape.numeric[-1]:
        count = sum(map(bool, cells)) + len(strays)
        raise ValueError(
            f"{name}, line {line[0]}: {count} values, where other lines have {len(cells)}; complete or remove it"
        )
    for cell in itertools.filterfalse(NUMBER.fullmatch, cells):
        raise ValueError(f"{name}, line {line[0]}: {cell[:30]!r} is not a number; correct or remove it")
    return cells

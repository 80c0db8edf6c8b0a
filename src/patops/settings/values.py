"""Parsers for the values of settings, which arrive as flags' text or as TOML or Python values."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid, steps_of
from patops.settings.units import quantity, tidy

Parser: TypeAlias = Callable[[Any], Any]

AXES = ("frames", "wavelengths", "receivers", "samples")
_OPEN_END = 2**62
_AXIS_NAMES = {"detectors": "receivers", "channels": "receivers", "time": "samples"}


def measure(kind: str, *, least: float | None = None, above: float | None = None) -> Parser:
    """A quantity with an optional unit, and an optional lower bound."""

    def parse(value: Any) -> float:
        number = quantity(value, kind)
        if (least is not None and number < least) or (above is not None and number <= above):
            raise ValueError(f"{value!r} must be {'positive' if least is None else 'zero or positive'}")
        return number

    return parse


def whole(least: int) -> Parser:
    """A whole number of at least `least`."""

    def parse(value: Any) -> int:
        if not re.fullmatch(r"[0-9]{1,15}(\.0*)?", str(value).strip()) or float(value) < least:
            raise ValueError(f"{value!r} must be a whole number of at least {least}")
        return int(float(value))

    return parse


def choice(*options: str) -> Parser:
    """One of these words, in any case."""

    def parse(value: Any) -> str:
        word = tidy(str(value)).lower().replace("-", "_")
        if word not in options:
            raise ValueError(f"{value!r} must be one of {', '.join(options)}")
        return word

    return parse


def switch(value: Any) -> bool:
    """Yes or no."""
    return choice("true", "yes", "on", "false", "no", "off")(value) in ("true", "yes", "on")


@dataclass(frozen=True, eq=False)
class GivenArray:
    """An array in the place of a file, with what that said of it. `name` stands for it in messages.

    Attributes:
        origin: Where its first value lies along each of its last axes: in metres, or in seconds for a response.
        steps: How far apart its values are along those axes.
        may_be_transposed: Whether programs disagree on which axis of its format is x.
        unit: For positions that are now in metres, the unit that was given for them; empty if none was.
    """

    values: Array
    name: str = "the given array"
    origin: tuple[float, ...] | None = None
    steps: tuple[float, ...] | None = None
    may_be_transposed: bool = False
    unit: str | None = None

    @classmethod
    def on(cls, grid: Grid, values: Array, name: str) -> "GivenArray":
        """Return a map that lies on these cells."""
        return cls(values, name, tuple(grid.bounds[0]), steps_of(grid))

    def __setstate__(self, state: dict[str, Any]) -> None:
        grid = state.pop("grid", None)  # As the third release pickled a map's place.
        vars(self).update(state if grid is None else vars(self.on(grid, state["values"], state["name"])))


Source: TypeAlias = Path | GivenArray


def file(value: Any) -> Source:
    """A path, or the array that such a file would hold."""
    if isinstance(value, GivenArray):
        return value
    if isinstance(value, str | os.PathLike):
        return Path(value).expanduser()
    if not _is_array(value):
        raise ValueError(f"{value!r} must be the name of a file, or an array")
    return GivenArray(checks.frozen(checks.finite_array("it", value)))


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | GivenArray) or bool(getattr(value, "ndim", 0))


def either(parser: Parser, *words: str, files: bool = False) -> Parser:
    """One of `words`, or with `files` a file's name, or else what `parser` accepts."""

    def parse(value: Any) -> Any:
        if isinstance(value, str) and tidy(value).lower() in words:
            return tidy(value).lower()
        if files and (
            isinstance(value, Path)
            or _is_array(value)
            or (isinstance(value, str) and re.search(r"\.[A-Za-z][A-Za-z0-9]{1,4}(:.+)?$|^:\w", value))
        ):
            return file(value)
        return parser(value)

    return parse


def several(parser: Parser, *lengths: int) -> Parser:
    """A list, which as text is separated by commas."""

    def parse(value: Any) -> tuple[Any, ...]:
        items = _items(value)
        if lengths and len(items) not in lengths:
            raise ValueError(f"{value!r} must give {' or '.join(map(str, lengths))} values, separated by commas")
        units = {
            bool(re.search(r"[^\d.\s]\s*$", str(item)))
            for item in items
            if not re.fullmatch(r"\s*[+-]?0*\.?0*\s*", str(item))
        }
        if isinstance(value, str) and len(units) > 1:
            raise ValueError(
                f"{value!r} has a unit on some values only; give each its unit, and write decimals with a point"
            )
        return tuple(map(parser, items))

    return parse


def one_or_two(parser: Parser) -> Parser:
    """One value, or a pair. In `0,3mm` the comma marks decimals, as a pair would have two units."""

    def parse(value: Any) -> Any:
        is_decimal = isinstance(value, str) and re.fullmatch(r"\s*\d*,\d+(e[+-]?\d+)?[^,.]*", value)
        return parser(value) if is_decimal or len(_items(value)) == 1 else several(parser, 2)(value)

    return parse


def number_type(value: Any) -> str:
    """A type of real numbers, by NumPy's, C's or MATLAB's name. It is little-endian unless it says otherwise."""
    word = tidy(str(value)).lower()
    match = re.fullmatch(
        r"([<>|]?)(u?int(?:8|16|32|64)|float(?:16|32|64)|[iu][1248]|f[248]|u?short|single|double|float)[ ,_-]?([bl]e)?",
        word,
    )
    if not match:
        raise ValueError(
            f"{value!r} must be a type such as int16, uint16, float32 or float64, or int16be for big-endian"
        )
    order: Any = ">" if match[1] == ">" or match[3] == "be" else "<"
    return np.dtype("single" if match[2] == "float" else match[2]).newbyteorder(order).str


def shape(value: Any) -> tuple[int, ...]:
    """The lengths of an array's axes, one of which may be -1."""
    items = _items(value.replace("x", ",") if isinstance(value, str) else value)
    lengths = tuple(-1 if str(item).strip() == "-1" else whole(1)(item) for item in items)
    if lengths.count(-1) > 1 or not 1 <= len(lengths) <= 5:
        raise ValueError(f"{value!r} must give up to five lengths, and -1 at most once")
    return lengths


def indices(value: Any) -> tuple[range, ...]:
    """Numbers from zero: `3`, `0,2,5`, the inclusive `10-19`, or the slice `10:20:2`."""
    runs = []
    for item in _items(value):
        text = tidy(str(item)).replace(" ", "")
        if match := re.fullmatch(r"([0-9]+)(?:-([0-9]+))?", text):
            runs.append(range(int(match[1]), int(match[2] or match[1]) + 1))
        elif match := re.fullmatch(r"([0-9]*):([0-9]*)(?::([1-9][0-9]*))?", text):
            runs.append(range(int(match[1] or 0), int(match[2] or _OPEN_END), int(match[3] or 1)))
        if not match or not runs[-1]:
            raise ValueError(f"{item!r} selects nothing; write numbers from zero, as in 3 or 0,2,5 or 10-19 or 10:20")
    return tuple(runs)


def selected(runs: tuple[range, ...], count: int, name: str) -> list[int]:
    """Return what `indices` parsed as a sorted list, out of `count` things."""
    for run in runs:
        if (run.start if run.stop == _OPEN_END else run[-1]) >= count:
            raise ValueError(f"{name} goes beyond the last, {count - 1}; they are counted from zero")
    return sorted({index for run in runs for index in range(run.start, min(run.stop, count), run.step)})


def as_ranges(numbers: Sequence[int]) -> str:
    """Write rising numbers as `indices` reads them, such as `3,10-19`."""
    runs = np.split(np.asarray(numbers, int), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def plain(value: Any) -> Any:
    """Return a parsed value in a form that JSON holds, and that parses to it again."""
    if isinstance(value, range):
        return f"{value.start}:{'' if value.stop == _OPEN_END else value.stop}:{value.step}"
    return list(map(plain, value)) if isinstance(value, tuple) else value


def layout(value: Any) -> tuple[str, ...]:
    """The names of an array's axes, in order."""
    words = [tidy(str(item)).lower() for item in _items(value)]
    names = tuple(choice(*AXES, "x", "y", "banks")(_AXIS_NAMES.get(word, word)) for word in words)
    if len(set(names)) != len(names) or set(names) - set(AXES[:2]) not in (
        {"receivers", "samples"},
        {"banks", "receivers", "samples"},
        {"x", "y", "samples"},
    ):
        raise ValueError(
            f"{value!r} must name receivers and samples, or a raster's x, y and samples, and no axis twice"
        )
    return names


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]

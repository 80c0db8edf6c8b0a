"""Accounting for every column and row of a table: as data, a time, an index, or something that is left out."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from patops.io.containers.numbered import families, pattern_of
from patops.io.containers.stored import Clock, Stored
from patops.io.containers.tables.clocks import clock_of, is_even, stated_clock, stated_counts, unused_note
from patops.io.containers.tables.headings import names_time, words_of
from patops.io.containers.tables.table import Table
from patops.model.checks import Array
from patops.settings.units import tidy
from patops.settings.values import as_ranges

_RECEIVER = {
    *("ch", "chan", "channel", "det", "detector", "el", "elem", "element"),
    *("rx", "receiver", "sensor", "transducer"),
}
_INDEX = _RECEIVER | {
    *("index", "idx", "id", "i", "n", "no", "nr", "number"),
    *("sample", "samples", "point", "row", "unnamed"),
}
_OTHER = {
    *("trigger", "trig", "sync", "laser", "energy", "photodiode", "temperature", "ref"),
    *("reference", "mean", "average", "sum"),
}
_FEWEST_IN_A_FAMILY = 4
_SIGNAL_UNIT = re.compile(r"(?:^|[\W_\d])(?P<prefix>[numk]? ?)(?P<base>v|volts?|pa)[\W_]*$", re.IGNORECASE)
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}


@dataclass
class _Side:
    """What one side's names and numbers say. `kept` lists its lines in order, with -1 for one that is absent."""

    kept: list[int]
    notes: list[str] = field(default_factory=list)
    clock: Clock | None = None
    is_timed: bool = False
    are_receivers: bool = False
    order_across: Array | None = None


def accounted(table: Table, name: str, count: int | None) -> Stored:
    """Return the table's data. `count` is the number of receivers, if it is known."""
    values = table.values
    sides = [
        _classified(values, table.labels, "row", name, count),
        _classified(values.T, table.headings, "column", name, count),
    ]
    if not all(side.kept for side in sides):
        raise ValueError(f"{name} holds only times or indices, and no data")
    for axis, (side, other) in enumerate(zip(sides, sides[::-1], strict=True)):
        kept = np.array(side.kept)
        if other.order_across is not None and side.kept == sorted(side.kept):
            kept = kept[np.argsort(other.order_across[kept], kind="stable")]
        if not np.array_equal(kept, np.arange(values.shape[axis])):
            values = values.take(kept, axis)
            np.moveaxis(values, axis, 0)[kept < 0] = np.nan
    clocks = {1 - axis: side.clock for axis, side in enumerate(sides) if side.clock}
    settings = table.settings
    stated, start, unused = stated_clock(settings, name)
    counts, unused = stated_counts(settings, unused)
    if stated:
        clocks = {0: stated, 1: stated} | clocks
    if start:  # A column of times may count from the first sample, and the header from the pulse.
        clocks = {axis: replace(clock, start=clock.start or start) for axis, clock in clocks.items()}
    unit = None
    for axis, (side, names) in enumerate(zip(sides, (table.labels, table.headings), strict=True)):
        if names and (sizes := _unit_sizes([names[line] if line >= 0 else "" for line in side.kept], side)) is not None:
            unit = float(np.sort(sizes)[len(sizes) // 2])
            values = values * np.expand_dims(sizes / unit, 1 - axis) if np.ptp(sizes) else values
    known = [axis for axis, side in enumerate(sides) if side.is_timed] or [
        a for a, side in enumerate(sides) if side.are_receivers
    ]
    roles = {known[0]: "receivers", 1 - known[0]: "samples"} if len(known) == 1 else {}
    notes = (*table.notes, *(f"{name}: {note}" for side in sides for note in side.notes), *unused_note(unused, name))
    return replace(Stored.of(values), roles=roles, clocks=clocks, notes=notes, unit=unit, start=start, counts=counts)


def _unit_sizes(names: list[str], side: _Side) -> Array | None:
    """Return the size of each channel's unit, if they all have one of the same kind."""
    found = [_SIGNAL_UNIT.search(tidy(name).strip()) for name in names]
    units = [_unit_of(match) for match in found if match]
    if len(units) < sum(map(bool, names)) or len({base for _, base in units}) != 1:
        if len(set(units)) > 1:
            side.notes.append("warning: the channels' units differ and cannot be converted; give them all one")
        return None
    if len(set(units)) > 1:
        side.notes.append("converted the channels to one unit")
    return np.array([_PREFIXES[(_unit_of(match) if match else units[0])[0]] for match in found])


def _unit_of(match: re.Match[str]) -> tuple[str, str]:
    """Return a prefix, and V or P. No receiver gives megavolts, so MV is mV in capitals."""
    prefix, base = match["prefix"].strip(), match["base"][0].upper()
    return prefix if (prefix, base) == ("M", "P") else prefix.lower(), base


def _classified(lines: Array, names: list[str], word: str, file: str, count: int | None) -> _Side:
    side = _Side(list(range(len(lines))))
    _drop_counters(side, lines, names, word, file)
    if names and len(side.kept) > 1:
        names = _first_numbered(names)
        _drop_non_receivers(side, names, word)
        _sort_by_name(side, names, word, count)
    empty = [place for place, line in enumerate(side.kept) if line >= 0 and np.isnan(lines[line, -1])]
    if empty := [place for place in empty if np.isnan(lines[side.kept[place]]).all()]:
        side.notes.append(f"the {word}s {as_ranges(empty)}, counted from zero, are empty but keep their place")
    return side


def _drop_counters(side: _Side, lines: Array, names: list[str], word: str, file: str) -> None:
    """Find times and indices by their names; or else at the table's edges, by rising evenly where others do not."""
    timed = [line for line, name in enumerate(names) if names_time(name)]
    edges = [line for line in dict.fromkeys((0, 1, len(lines) - 1)) if line < len(lines)]
    # The first number may be the corner, where two counters cross.
    even = [line for line in dict.fromkeys(edges + timed) if lines.shape[1] > 7 and is_even(lines[line, 1:])]
    if len(timed) == 1 and len(lines) > 1 and lines.shape[1] > 7 and timed[0] not in even:
        raise ValueError(
            f"{file}: the times in the {word} {names[timed[0]]!r} do not rise evenly; resample the traces, or remove it"
        )
    is_slope = len(lines) > 3 and is_even(lines[len(lines) // 2, 1:]) and is_even(lines[2, 1:]) and len(timed) < 2
    for line in [] if len(even) == len(lines) or is_slope else even:
        values = lines[line].copy()
        name = names[line] if names else ""
        values[0] = values[0] if np.isfinite(values[0]) else 2 * values[1] - values[2]
        place = f"the {word} {name!r}" if name else f"{word} {line + 1}"
        step = (values[-1] - values[1]) / (len(values) - 2)
        side.kept.remove(line)
        if line in timed or (
            abs(step - 1) > 1e-3 and not {"x", "y", "z", "angle", "deg", "rad", "mm"} & {*words_of(name)}
        ):
            if line in timed or not side.is_timed:
                side.clock = clock_of(values if is_even(values) else values[1:], name, f"{place} of {file}")
                side.is_timed = line in timed or step < 1e-5
            side.notes += [f"{place} rises evenly, so it is no receiver"] * (line not in timed)
        else:
            side.notes.append(f"left out {place}, which counts up like an index")
    for line in side.kept[:1]:
        is_named = bool(names) and {*words_of(names[line])} <= _INDEX | {"0"} and "0" not in words_of(names[line])[1:2]
        if (
            is_named
            and (lines[line] == np.rint(lines[line])).all()
            and len(np.unique(lines[line])) == lines.shape[1] > 1
        ):
            side.kept.remove(line)
            side.order_across = lines[line]
            side.notes.append(f"sorted by the numbers in the {word} {names[line]!r}")


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[][^\d)\]]*[)\]]", "", tidy(name)).strip().lower()


def _first_numbered(names: list[str]) -> list[str]:
    """LabVIEW and pandas number repeated names from the second on, as in `Untitled`, `Untitled 1`."""
    bare = [_bare(name) for name in names]
    firsts = {name[:-2]: name[:-1] + "0" for name in bare if re.fullmatch(r".+[ ._]1", name)}
    return [
        firsts[own] if own in firsts and firsts[own] not in bare else name
        for name, own in zip(names, bare, strict=True)
    ]


def _drop_non_receivers(side: _Side, names: list[str], word: str) -> None:
    """Leave out what is named for something else, or stands alone beside a numbered family."""
    bare = {line: _bare(names[line]) for line in side.kept}
    sizes = {pattern: len(members) for pattern, members in families(bare.values()).items()}
    has_family = any("*" in pattern and size >= _FEWEST_IN_A_FAMILY for pattern, size in sizes.items())
    non_receivers = [
        line
        for line, name in bare.items()
        if sizes[pattern_of(name)[0]] < _FEWEST_IN_A_FAMILY
        and (_OTHER & {*words_of(name)} or (has_family and name and not _RECEIVER & {*words_of(name)}))
    ]
    if 0 < 2 * len(non_receivers) <= len(bare):
        side.kept = [line for line in side.kept if line not in non_receivers]
        listed = ", ".join(repr(names[line]) for line in non_receivers[:8]) + (
            ", ..." if len(non_receivers) > 8 else ""
        )
        side.notes.append(f"left out the {word}(s) {listed}, which by name hold no receiver")


def _sort_by_name(side: _Side, names: list[str], word: str, count: int | None) -> None:
    patterns, numbers = zip(*(pattern_of(_bare(names[line])) for line in side.kept), strict=True)
    if len(set(patterns)) > 1 or not numbers[0]:
        return
    side.are_receivers = bool(_RECEIVER & {*words_of(patterns[0])})
    if len(set(numbers)) < len(numbers):
        side.notes.append(f"warning: some {word}s have the same name, so all keep the file's order")
        return
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    side.notes += [f"put the {word}s in the order of the numbers in their names"] * (order != sorted(order))
    side.kept = [side.kept[place] for place in order]
    steps = np.diff([numbers[place][-1] for place in order])
    if len(numbers[0]) > 1 or count == len(order) or steps.max() < 1.5 * steps.min():
        return
    places = np.r_[0, np.cumsum(np.rint(np.minimum(steps / steps.min(), 1e6)))].astype(int)
    if places[-1] < 1.5 * len(order):
        filled = np.full(places[-1] + 1, -1)
        filled[places] = side.kept
        side.kept = filled.tolist()
        absent = as_ranges(np.flatnonzero(filled < 0).tolist())
        side.notes.append(
            f"the names skip the {word}s {absent}, counted from zero; "
            f"they keep their place, unless --count {len(order)} is given"
        )
    else:
        side.notes.append(
            f"warning: the numbers in the {word}s' names are not evenly spaced, but the receivers are taken to be"
        )

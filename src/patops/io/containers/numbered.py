"""Arrays whose names differ only in a number, as one array: cells, variables, groups, sheets or files."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from patops.io.containers.stored import Stored, slice_by_slice
from patops.model.checks import Array

# A minus counts only where it cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^_ =(])-)?[0-9]{1,18}(?:\.[0-9]{1,18})?)")
# In seconds, where no rate is known: a sample of a fast converter.
_SAME_START = 1e-8


def pattern_of(name: str) -> tuple[str, tuple[float, ...]]:
    """Return the name with a star for each number, and those numbers."""
    parts = _NUMBER.split(name)
    return "*".join(parts[::2]), tuple(map(float, parts[1::2]))


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """Group the names by their pattern, each group in the order of its numbers."""
    groups = defaultdict(list)
    for name in sorted(names, key=pattern_of):
        groups[pattern_of(name)[0]].append(name)
    return dict(groups)


def with_stacks(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Add one array for each family of equal shapes."""
    stacks = {}
    for pattern, names in families(arrays).items():
        shapes = {arrays[name].shape for name in names}
        if len(names) > 1 and len(shapes) == 1 and math.prod(shapes.pop()) > 3:
            stacks[pattern] = stacked(pattern, {name: arrays[name] for name in names})
    return arrays | stacks


def stacked(pattern: str, members: Mapping[str, Stored]) -> Stored:
    """Stack a family, given in order. Single traces become receivers, and sinograms frames or wavelengths."""
    names = list(members)
    parts = list(members.values())
    first = parts[0]
    numbers = np.array([pattern_of(name)[1] for name in names])
    varying = np.flatnonzero(np.ptp(numbers, axis=0))
    levels = [np.unique(numbers[:, column]) for column in varying]
    is_grid = 0 < len(levels) <= 2 and math.prod(map(len, levels)) == len(names)
    leading = tuple(map(len, levels)) if is_grid else (len(names),)
    is_trace = len(first.long_shape) == 1
    after = pattern.lower().split("*")[1:]
    optical = [axis for axis, column in enumerate(varying) if is_grid and after[column].lstrip(" _").startswith("nm")]

    roles = dict.fromkeys(optical[:1], "wavelengths")
    unnamed = [axis for axis in range(len(leading)) if axis not in roles]
    if len(unnamed) == 1 and (is_trace or len(first.long_shape) == 2):
        roles[unnamed[0]] = "receivers" if is_trace else "frames"
    elif unnamed and len(first.long_shape) == 3:
        roles[unnamed[0]] = "frames"
    notes = [f"stacked {len(names)} arrays in the order of their numbers, from {names[0]} to {names[-1]}"]
    if is_grid and any(np.ptp(np.diff(levels[axis])) > 0.3 * np.diff(levels[axis]).min() for axis in unnamed):
        notes.append(f"warning: the numbers in {pattern} are not evenly spaced; check that none is missing")

    def read(index: Any) -> Array:
        chosen = np.arange(len(parts)).reshape(leading)[index[: len(leading)]]
        values = np.stack(
            [parts[at].in_unit(parts[at].read(index[len(leading) :]), first.unit) for at in chosen.ravel()]
        )
        return values.reshape(chosen.shape + values.shape[1:])

    if any(part.clocks.keys() != first.clocks.keys() or not _same_times(part, first) for part in parts):
        raise ValueError(f"the arrays {pattern} have different times; resample them, or give them one at a time")
    within = [axis for axis, role in first.roles.items() if role == "frames" and first.shape[axis] > 1]
    if within and not optical:
        return replace(_end_to_end(parts, within[0]), parts=tuple(names), notes=(*first.notes, *notes))
    return Stored(
        leading + first.shape,
        read,
        any(part.is_complex for part in parts),
        roles | {axis + len(leading): role for axis, role in first.roles.items() if first.shape[axis] > 1},
        {axis + len(leading): clock for axis, clock in first.clocks.items()},
        levels[optical[0]] * 1e-9 if optical else _wavelengths_of(parts),
        tuple(names),
        (*first.notes, *notes),
        first.unit,
        first.start,
        counts={role: count for role, count in first.counts.items() if role != "frames"},
        stated=first.stated,
    )


def _wavelengths_of(parts: list[Stored]) -> Array | None:
    """Return the list that all the parts have, or the one wavelength of each."""
    lists = [part.wavelengths for part in parts if part.wavelengths is not None]
    if len(lists) < len(parts):
        return None
    return lists[0] if all(np.array_equal(each, lists[0]) for each in lists) else np.concatenate(lists)


def _end_to_end(parts: list[Stored], axis: int) -> Stored:
    """Join arrays that each hold frames."""
    first = parts[0]
    each = first.shape[axis]

    def frame(place: int) -> Array:
        part, own = parts[place // each], place % each
        index = tuple(slice(own, own + 1) if at == axis else slice(None) for at in range(len(first.shape)))
        return part.in_unit(part.read(index), first.unit).squeeze(axis)

    shape = (*first.shape[:axis], each * len(parts), *first.shape[axis + 1 :])
    return replace(first, shape=shape, read=slice_by_slice(shape[axis], axis, frame), chunks=None, counts={})


def _same_times(one: Stored, other: Stored) -> bool:
    pairs = [(clock, other.clocks[axis]) for axis, clock in one.clocks.items()]
    if not pairs:
        return math.isclose(one.start or 0, other.start or 0, abs_tol=_SAME_START)
    return all(abs(a.step - b.step) < 1e-4 * a.step and abs((a.start or 0) - (b.start or 0)) < a.step for a, b in pairs)

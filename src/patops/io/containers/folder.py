"""A folder with a numbered file for each frame, wavelength or angle."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from patops.io.containers.arrays import SUFFIXES, Hints, open_arrays
from patops.io.containers.numbered import families, stacked
from patops.io.containers.stored import Stored
from patops.model.checks import Array

_MOST_FILES = 100_000


def read_folder(folder: Path, hints: Hints, choose: Callable[[Path, dict[str, Stored]], Stored]) -> Stored:
    """Stack the array that `choose` returns of each file. Folders within are not searched."""
    names = [path.name for path in folder.iterdir() if path.is_file() and path.name[0] not in ".~"]
    if len(names) > _MOST_FILES:
        raise ValueError(f"{folder} has over {_MOST_FILES:,} files; split it")
    readable = [name for name in names if hints.raw_type or Path(name).suffix.lower() in SUFFIXES]
    groups = sorted(families(readable).items(), key=lambda group: -len(group[1]))
    if not groups or len(groups[0][1]) < 2:
        raise ValueError(
            f"{folder} is a folder with no numbered files that can be read, such as frame_1.npy; name a file in it"
        )
    pattern, members = groups[0]
    others = sorted(set(names) - set(groups[0][1]))
    if len(groups) > 1 and 2 * len(groups[1][1]) > len(members) and len(groups[1][1]) > 1:
        raise ValueError(f"{folder} holds both {pattern} and {groups[1][0]}; move one of them to another folder")

    folder = folder.absolute()
    for name in members:
        hints.watch.see(folder / name)

    @functools.lru_cache(1)
    def opened(name: str) -> Stored:
        with open_arrays(folder / name, hints) as arrays:
            array = choose(folder / name, arrays)
            values = array.whole()
        return replace(array, read=values.__getitem__, chunks=None)

    first = opened(members[0])

    def checked(name: str) -> Stored:
        array = opened(name)
        if array.shape != first.shape:
            raise ValueError(
                f"{name} has the shape {array.shape}, but {members[0]} has {first.shape}; remove or replace it"
            )
        stacked(pattern, {members[0]: first, name: array})  # Refuses different times.
        if not np.array_equal(array.stated.get("positions", 0), first.stated.get("positions", 0)):
            raise ValueError(f"{name} has other positions than {members[0]}; image them one at a time")
        return array

    def deferred(name: str) -> Stored:
        wavelengths = None if first.wavelengths is None else opened(name).wavelengths

        def read(index: Any) -> Array:
            array = checked(name)
            return array.in_unit(array.read(index), first.unit)

        return replace(first, read=read, wavelengths=wavelengths)

    # Single traces are all needed at once. Sinograms are read as they are wanted, and for any wavelength.
    later = checked if len(first.long_shape) == 1 else deferred
    whole = stacked(pattern, {members[0]: first} | {name: later(name) for name in members[1:]})
    left_out = ", ".join(others[:6]) + (", ..." if len(others) > 6 else "")
    return replace(whole, notes=whole.notes + (f"left out the other files: {left_out}",) * bool(others))

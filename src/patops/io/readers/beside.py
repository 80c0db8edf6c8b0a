"""What the other variables of a file say of its traces: their times, their wavelengths and their counts."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.io.containers.numbered import pattern_of
from patops.io.containers.stored import FEWEST_SAMPLES, Stored
from patops.io.containers.tables.clocks import clock_of, is_even, stated_clock, stated_counts, unused_note
from patops.io.containers.tables.headings import WAVELENGTH, names_time, words_of
from patops.io.readers import verasonics
from patops.model.checks import Array
from patops.settings.table import Settings
from patops.settings.values import GivenArray

_MOST_SCALARS = 2000


def described(path: Path, arrays: dict[str, Stored], name: str, settings: Settings, count: int | None) -> Stored:
    """Return the named array with all that its file says of it. Whatever else is there is listed in its notes."""
    stored = arrays[name]
    if buffer := verasonics.as_acquired(arrays, name, path.name):
        return buffer
    # One vector is yet to be shared among the receivers.
    lengths = [n // (count or 1) for n in stored.shape] if len(stored.long_shape) == 1 else []
    clocks = dict(stored.clocks)
    scalars: list[tuple[str, str]] = []
    others: list[str] = []
    colours: dict[str, list[Array]] = {}
    for key in sorted(arrays.keys() - {name, *stored.parts}, key=pattern_of):
        array, last = arrays[key], key.rpartition("/")[2]
        if array.is_complex or array.parts or array.text is not None or 0 in array.shape or len(array.long_shape) > 1:
            continue
        fitting = [axis % len(stored.shape) for axis, n in enumerate([*stored.shape, *lengths]) if n in array.shape]
        is_long = max(array.shape, default=1) >= FEWEST_SAMPLES
        if WAVELENGTH & {*words_of(last)} and (optical := _optical(array)) is not None:
            colours.setdefault(pattern_of(key)[0], []).append(optical)
        elif not array.long_shape:
            scalars += [(last, repr(float(array.whole().item())))] * (len(scalars) < _MOST_SCALARS)
        elif names_time(last) and fitting and is_long and is_even(times := array.whole().ravel().astype(float)):
            clock = clock_of(times, last, f"{key!r} in {path.name}")
            clocks = {axis: clock for axis in fitting if stored.shape[axis] > 1} | clocks
        else:
            others.append(key)
    stated, start, unused = stated_clock(scalars, path.name)
    counts, unused = stated_counts(scalars, unused)
    if stated:
        clocks = dict.fromkeys(range(len(stored.shape)), stated) | clocks
    taken = " ".join(value.name for value in vars(settings).values() if isinstance(value, GivenArray | Path))
    unused += [key for key in others if not re.search(rf"\b{re.escape(key.rpartition('/')[2])}\b", taken)]
    listed = np.concatenate(colours.popitem()[1]) if len(colours) == 1 else None
    return replace(
        stored,
        clocks=clocks,
        start=start or stored.start,
        counts=counts | dict(stored.counts),
        wavelengths=listed if stored.wavelengths is None else stored.wavelengths,
        notes=(*stored.notes, *unused_note([*unused, *colours], path.name)),
    )


def _optical(array: Stored) -> Array | None:
    """Return wavelengths in metres, if in metres or in nanometres they are those of light, and not of sound."""
    values = array.whole().ravel().astype(float)
    metres = values / 1e9 if values.max() > 1 else values
    return metres if ((metres > 2e-7) & (metres < 3e-6)).all() else None

"""Telling the axes of an array of traces apart, where nothing names them."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.engines import memory
from patops.io.containers.stored import Stored
from patops.io.traces import Traces
from patops.messages import tell
from patops.settings.values import AXES

# One sign must be this much stronger than its rival to settle which axis is time.
# Tried on the saved forms in tests/saved_forms.py.
_DECISIVE = 1.5
# The role of each axis, by its number.
_Layout = dict[int, str]


def unflattened(
    path: Path, stored: Stored, count: int, layout: tuple[str, ...] | None
) -> tuple[Stored, tuple[str, ...]]:
    """Fold one long vector into traces. They follow one another or are interleaved, whichever is the smoother."""
    size = stored.long_shape[0]
    if size % count:
        raise ValueError(f"{path.name} holds one vector of {size} values, which {count} receivers cannot share equally")
    memory.require(24 * size, path.name, "save it with an axis for the receivers")
    values = stored.whole().ravel()
    if layout is None:
        some = np.nan_to_num(values.real.astype(float))
        apart, woven = (float(np.mean(abs(some[lag:] - some[:-lag]))) for lag in (1, count))
        if max(apart, woven) < 1.1 * min(apart, woven):
            raise ValueError(
                f"{path.name} holds one vector; add --layout receivers,samples if trace follows trace, "
                "or --layout samples,receivers if they are interleaved"
            )
        layout = AXES[2:][:: 1 if apart < woven else -1]
        tell(f"guessed that one vector holds {count} traces, as in --layout {','.join(layout)}")
    shape = (count, -1) if layout[0] == "receivers" else (-1, count)
    clocks = {axis: clock for clock in stored.clocks.values() for axis in (0, 1)}
    folded = Stored.of(values.reshape(shape))
    return replace(folded, clocks=clocks, start=stored.start, wavelengths=stored.wavelengths), layout


def guess_layout(
    path: Path, stored: Stored, long_axes: list[int], count: int | None, *, is_raster: bool
) -> tuple[str, ...]:
    """Return a role for each of the long axes. `count` is the number of receivers, if it is known."""
    known = _counted(stored, long_axes, count)
    if not is_raster and count and count not in stored.shape and (banked := _in_banks(path, stored, known, count)):
        return banked
    layouts = _possible_layouts(long_axes, known, ("x", "y") if is_raster else ("receivers",))
    free = [axis for axis in long_axes if axis not in known]
    lengths = [stored.shape[axis] for axis in free]
    if not is_raster and {"receivers", "samples"} & set(known.values()):
        fitting = layouts
    elif not is_raster and len(free) == 2:
        along = 1 - lengths.index(count) if count and lengths.count(count) == 1 else _time_axis(stored, free)
        fitting = [layout for layout in layouts if along is not None and layout[free[along]] == "samples"]
    else:
        fitting = [layout for layout in layouts if _is_usual([layout[axis] for axis in free], lengths, count)]
    if len(fitting) == 1:
        return tuple(fitting[0].values())

    def likelihood(layout: _Layout) -> tuple[bool, list[tuple[int, int]]]:
        """The likeliest has the known count of receivers, and time on the longest axis; the later, of equals."""
        sizes = {role: (stored.shape[axis], axis) for axis, role in layout.items()}
        is_counted = math.prod(sizes[role][0] for role in ("banks", "receivers") if role in sizes) == count
        return is_counted, [sizes.get(role, (0, 0)) for role in ("samples", "receivers", "y", "x", "frames")]

    if count and not is_raster:
        layouts += _possible_layouts(long_axes, known, ("banks", "receivers"))
    example = ",".join(max(layouts, key=likelihood).values() if layouts else AXES[2:])
    raise ValueError(
        f"cannot tell the axes of {path.name}, of shape {stored.shape}, apart; name them in order, "
        f"as in --layout {example}"
    )


def _possible_layouts(long_axes: list[int], known: _Layout, receivers: tuple[str, ...]) -> list[_Layout]:
    """Return every layout that agrees with what is known, and has these axes for the receivers."""
    needed = dict.fromkeys([*receivers, "samples", *known.values()])
    roles = list(needed | dict.fromkeys(AXES[:2]))
    if not len(needed) <= len(long_axes) <= len(roles):
        return []
    layouts = (dict(zip(long_axes, order, strict=True)) for order in itertools.permutations(roles[: len(long_axes)]))
    return [layout for layout in layouts if known.items() <= layout.items()]


def _counted(stored: Stored, long_axes: list[int], count: int | None) -> _Layout:
    """Return the roles that the file gives, and that of the one axis with its count of frames or wavelengths."""
    known = {axis: role for axis, role in stored.roles.items() if axis in long_axes}
    listed = stored.wavelengths
    lengths = {"frames": stored.counts.get("frames"), "wavelengths": None if listed is None else len(listed)}
    for role, length in lengths.items():
        fitting = [axis for axis in long_axes if stored.shape[axis] == length != count]
        is_spare = sum(known.get(axis) not in AXES[:2] for axis in long_axes) > 2
        if len(fitting) == 1 and is_spare and role not in known.values():
            known.setdefault(fitting[0], role)
    return known


def _in_banks(path: Path, stored: Stored, known: _Layout, count: int) -> tuple[str, ...] | None:
    """Find two axes that hold the receivers between them, in the order that makes neighbours more alike."""
    free = [axis for axis, n in enumerate(stored.shape) if n > 1 and known.get(axis) in (None, "receivers")]
    along = [axis for axis, role in known.items() if role == "samples"] or [max(free, key=stored.shape.__getitem__)]
    pairs = itertools.combinations([axis for axis in free if axis != along[0]], 2)
    fitting = [pair for pair in pairs if stored.shape[pair[0]] * stored.shape[pair[1]] == count]
    if len(fitting) != 1:
        return None
    spare = [role for role in AXES[:2] if role not in known.values()]
    others = [axis for axis in free if axis not in (along[0], *fitting[0])]
    roles = known | {along[0]: "samples"} | dict(zip(others, spare, strict=False))
    roughness = {}
    for banks, receivers in itertools.permutations(sorted(fitting[0], key=stored.shape.__getitem__)):
        layout = [(roles | {banks: "banks", receivers: "receivers"}).get(axis) for axis in range(len(stored.shape))]
        values = np.nan_to_num(Traces(path.name, stored, layout).read(0, 0), posinf=0, neginf=0)
        values -= np.median(values, axis=1, keepdims=True)
        roughness[tuple(filter(None, layout))] = np.mean(np.diff(values, axis=0) ** 2)
    first, second = roughness
    # Where neighbours show nothing, as in noise, a bank is a run of elements.
    return second if _DECISIVE * roughness[second] < roughness[first] else first


def _is_usual(layout: list[str], shape: list[int], count: int | None) -> bool:
    """Frames and wavelengths lead, by NumPy's habit, or trail, by MATLAB's."""
    outer, n = [role for role in AXES[:2] if role in layout], dict(zip(layout, shape, strict=True))
    if "x" in n:
        return layout == [*outer, "x", "y", "samples"] and shape[-1] > max(shape[:-1])
    if not outer or (layout[: len(outer)] != outer and layout[2:] != outer[::-1]):
        return False
    if count:
        return n["receivers"] == count and n["samples"] > n[outer[0]]
    return n["samples"] == max(shape) > n["receivers"] >= 8


def _time_axis(stored: Stored, axes: list[int]) -> int | None:
    """Time is usually the longer axis, and the one along which the energy comes and goes."""
    shape = [stored.shape[axis] for axis in axes]
    index = tuple(slice(4096 if a in axes else 1) for a in range(len(stored.shape)))
    values = np.nan_to_num(np.array(np.real(stored.read(index)), float).squeeze(), posinf=0, neginf=0)
    for axis in (0, 1):
        values -= np.median(values, axis, keepdims=True)
    profiles = [np.sqrt(np.mean(values**2, axis=1 - axis)) for axis in (0, 1)]
    unevenness = [np.subtract(*np.percentile(p, (90, 10))) / (p.mean() + 1e-300) + 0.1 for p in profiles]
    if max(shape) >= 4 * min(shape) and max(shape) > 512:
        return int(np.argmax(shape))
    votes = {int(np.argmax(sign)) for sign in (shape, unevenness) if max(sign) >= _DECISIVE * min(sign)}
    return votes.pop() if len(votes) == 1 else None

"""Telling the axes of an array of traces apart, where nothing names them."""

import itertools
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
    rest = [axis for axis in long_axes if axis not in known]
    shape = [stored.shape[axis] for axis in rest]
    guess = None
    if is_raster:
        guess = (
            (*AXES[: len(shape) - 3], "x", "y", "samples")
            if 3 <= len(shape) <= 5 and shape[-1] > max(shape[:-1])
            else None
        )
    elif "samples" in known.values():
        guess = tuple(role for role in ("frames", "wavelengths", "receivers") if role not in known.values())
        guess = {0: (), 1: guess[-1:] if "receivers" in guess else guess[:1]}.get(len(rest))
    elif "receivers" in known.values():
        guess = ("samples",) if len(rest) == 1 else None
    elif len(shape) == 2:
        samples = 1 - shape.index(count) if count and shape.count(count) == 1 else _time_axis(stored, rest)
        guess = None if samples is None else ("receivers", "samples")[:: 1 if samples else -1]
    elif len(shape) in (3, 4):
        guess = _usual_layout(shape, count, [role for role in AXES[:2] if role not in known.values()])
    layout = tuple((known | dict(zip(rest, guess or (), strict=False))).get(axis, "") for axis in long_axes)
    if guess is not None and all(layout) and len(set(layout)) == len(layout) and {"receivers", "x"} & set(layout):
        return layout
    example = ",".join(_likely_layout([stored.shape[axis] for axis in long_axes], count, is_raster=is_raster))
    raise ValueError(
        f"cannot tell the axes of {path.name}, of shape {stored.shape}, apart; name them in order, "
        f"as in --layout {example}"
    )


def _counted(stored: Stored, long_axes: list[int], count: int | None) -> dict[int, str]:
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


def _in_banks(path: Path, stored: Stored, known: dict[int, str], count: int) -> tuple[str, ...] | None:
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


def _likely_layout(shape: list[int], count: int | None, *, is_raster: bool) -> list[str]:
    """Return a layout to suggest, which fits this shape: the longest axis that is not the receivers' is time."""
    by_length = sorted(range(len(shape)), key=lambda axis: (shape[axis], axis), reverse=True)
    roles = {axis: "receivers" for axis in by_length[::-1] if shape[axis] == count and not is_raster}
    roles = dict(list(roles.items())[:1])
    for inner, outer in itertools.combinations(by_length[1:], 2):
        if not roles and not is_raster and shape[inner] * shape[outer] == count:
            roles = {inner: "receivers", outer: "banks"}
    names = ["samples", *(("y", "x") if is_raster else () if roles else ("receivers",)), *AXES[:2]]
    roles |= zip([axis for axis in by_length if axis not in roles], names, strict=False)
    return [roles[axis] for axis in sorted(roles)] if len(shape) > 1 else list(AXES[2:])


def _usual_layout(shape: list[int], count: int | None, spare: list[str]) -> tuple[str, ...] | None:
    """Frames and wavelengths lead, by NumPy's habit, or trail, by MATLAB's."""
    outer = spare[: len(shape) - 2]
    if len(outer) < len(shape) - 2:
        return None
    pairs = (("receivers", "samples"), ("samples", "receivers"))
    usual = [layout for pair in pairs for layout in ((*outer, *pair), (*pair, *outer[::-1]))]
    sized = [(layout, dict(zip(layout, shape, strict=True))) for layout in usual]
    if count:
        fitting = [layout for layout, n in sized if n["receivers"] == count and n["samples"] > n[outer[0]]]
    else:
        fitting = [layout for layout, n in sized if n["samples"] == max(shape) > n["receivers"] >= 8]
    return fitting[0] if len(fitting) == 1 else None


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

"""Finding the traces in a file that only holds arrays."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.engines import memory
from patops.io.containers.arrays import listing, named
from patops.io.containers.stored import Clock, Stored
from patops.io.containers.tables.clocks import clock_of, is_even, names_time, stated_clock, unused_note
from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.messages import tell
from patops.settings.table import Settings
from patops.settings.values import AXES, GivenArray

# One sign must be this much stronger than its rival to settle which axis is time.
# Tried on the saved forms in tests/saved_forms.py.
_DECISIVE = 1.5
# A table of positions has no more, and a trace no fewer.
_MOST_COLUMNS = 6
_FEWEST_SAMPLES = 16
_MOST_SCALARS = 2000


def read_sinogram(path: Path, arrays: dict[str, Stored], settings: Settings, count: int | None) -> Recording:
    """Choose the variable and name its axes. `count` is the number of receivers, if it is known."""
    name = choose_variable(path, arrays, settings.variable, count)
    stored = arrays[name]
    layout = settings.layout
    tell(*stored.notes)
    if len(stored.long_shape) == 1 and count and count > 1:
        stored, layout = _unflattened(path, stored, count, layout)
    long_axes = [axis for axis, n in enumerate(stored.shape) if n != 1]
    if settings.variable is None and (len(arrays) > 1 or path.suffix.lower() in (".npz", ".mat", ".h5", ".hdf5")):
        tell(f"guessed that the traces are {name!r}; --variable names another")
    if layout is None:
        layout = _guess_layout(path, stored, long_axes, count, is_raster=isinstance(settings.pitch, tuple))
        words = [f"steps in {role}" if role in ("x", "y") else role for role in layout]
        described = " x ".join(f"{stored.shape[axis]} {word}" for axis, word in zip(long_axes, words, strict=True))
        tell(f"guessed that the axes are {described}; --layout names them otherwise")
    if len(layout) not in (len(long_axes), len(stored.shape)):
        raise ValueError(f"--layout names {len(layout)} axes, but {name} has the shape {stored.shape}")
    given = dict(zip(long_axes if len(layout) == len(long_axes) else range(len(layout)), layout, strict=True))
    roles = [given.get(axis) for axis in range(len(stored.shape))]
    traces = Traces(path.name, stored, roles)
    along = roles.index("samples")
    if stored.is_complex:
        traces.read(0, 0)
        tell(f"{name} is complex, and an analytic signal, so its real part is used")
    if stored.roles.get(along, "samples") != "samples":
        tell(f"warning: --layout takes for samples what {path.name} names as {stored.roles[along]}")
    others = {key: array for key, array in arrays.items() if key not in (name, *stored.parts)}
    beside, start = _clock_beside(path, others, traces.shape[3], settings)
    clock = stored.clocks.get(along) or beside
    start = (clock and clock.start) or start or stored.start
    if start and clock is None:
        tell(f"the delay, {start * 1e6:g} us, can be read from {path.name}")
    if clock is not None:
        delay = f" and the delay, {start * 1e6:g} us," if start else ","
        tell(f"the sampling rate, {1e-6 / clock.step:g} MHz{delay} can be read from {clock.source}")
    return Recording(
        "folder of arrays" if path.is_dir() else f"plain array ({path.suffix.lower()})",
        traces,
        sampling_rate=float(f"{1 / clock.step:.12g}") if clock else None,
        start=start or (clock.start if clock else None),
        wavelengths=stored.wavelengths if "wavelengths" in roles else None,
    )


def choose_variable(
    path: Path, arrays: dict[str, Stored], variable: str | None, count: int | None, axes: int = 2
) -> str:
    """Return the array that is named, or else the only one with at least that many long axes."""
    if variable is not None:
        return named(arrays, variable, path)
    # Vectors and tables of positions are not sinograms.
    fitting = [
        name for name, array in arrays.items() if axes <= sum(n > 3 for n in array.shape) <= len(array.long_shape) <= 5
    ]
    parts = {part for name in fitting for part in arrays[name].parts}
    fitting = [name for name in fitting if name not in parts]
    fitting = [name for name in fitting if not arrays[name].is_complex] or fitting
    fitting = [name for name in fitting if sum(n > _MOST_COLUMNS for n in arrays[name].shape) >= axes] or fitting
    fitting = [name for name in fitting if count in arrays[name].shape] or fitting
    if not fitting and count:
        vectors = {name: array.long_shape[0] for name, array in arrays.items() if len(array.long_shape) == 1}
        fitting = [name for name, n in vectors.items() if n % count == 0 and n >= _FEWEST_SAMPLES * count]
    if len(fitting) != 1:
        problem = (
            "several arrays could be the traces; choose one with --variable"
            if fitting
            else "no array looks like receivers by samples"
        )
        raise ValueError(f"{path.name} holds {listing(arrays)}: {problem}")
    return fitting[0]


def _unflattened(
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
    return replace(Stored.of(values.reshape(shape)), clocks=clocks, start=stored.start), layout


def _clock_beside(
    path: Path, arrays: dict[str, Stored], samples: int, settings: Settings
) -> tuple[Clock | None, float | None]:
    """Find a vector of times, or scalars such as `fs` and `t0`, in the same file, and tell of what else is there."""
    listed = None
    scalars: list[tuple[str, str]] = []
    others = []
    for name, array in arrays.items():
        last = name.rpartition("/")[2]
        if array.is_complex or array.parts or not math.prod(array.shape):
            continue
        if not array.long_shape and len(scalars) < _MOST_SCALARS:
            scalars.append((last, repr(float(array.whole().item()))))
        elif array.long_shape == (samples,) and names_time(last) and listed is None:
            times = array.whole().ravel().astype(float)
            listed = clock_of(times, last, f"{name!r} in {path.name}") if is_even(times) else None
            others += [name] * (listed is None)
        elif len(array.long_shape) == 1:
            others.append(name)
    stated, start, unused = stated_clock(scalars, path.name)
    taken = " ".join(value.name for value in vars(settings).values() if isinstance(value, GivenArray | Path))
    tell(*unused_note([*unused, *(name for name in others if name.rpartition("/")[2] not in taken)], path.name))
    return listed or stated, start


def _guess_layout(
    path: Path, stored: Stored, long_axes: list[int], count: int | None, *, is_raster: bool
) -> tuple[str, ...]:
    known = {axis: role for axis, role in stored.roles.items() if axis in long_axes}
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

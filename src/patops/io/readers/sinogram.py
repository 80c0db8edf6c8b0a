"""Finding the traces in a file that only holds arrays."""

from pathlib import Path

import numpy as np

from patops.io.containers.arrays import Stored
from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.settings.values import AXES

# One sign must be this much stronger than its rival to settle which axis is time.
_DECISIVE = 1.5


def read_sinogram(
    path: Path,
    arrays: dict[str, Stored],
    notes: tuple[str, ...],
    variable: str | None,
    layout: tuple[str, ...] | None,
    count: int | None,
) -> Recording:
    """Choose the variable and name its axes. `count` is the number of receivers, if it is known."""
    name = _variable(path, arrays, variable, count)
    stored = arrays[name]
    long_axes = [axis for axis, n in enumerate(stored.shape) if n != 1]
    if variable is None and path.suffix.lower() in (".npz", ".mat", ".h5", ".hdf5"):
        notes += (f"guessed that the traces are {name!r}; --variable names another",)
    if layout is None:
        layout = _guess_layout(path, stored, long_axes, count)
        described = " x ".join(f"{stored.shape[axis]} {role}" for axis, role in zip(long_axes, layout, strict=True))
        notes += (f"guessed that the axes are {described}; --layout names them otherwise",)
    if len(layout) not in (len(long_axes), len(stored.shape)):
        raise ValueError(f"--layout names {len(layout)} axes, but {name} has the shape {stored.shape}")
    roles = dict(zip(long_axes if len(layout) == len(long_axes) else range(len(layout)), layout, strict=True))
    traces = Traces(path, stored, [roles.get(axis) for axis in range(len(stored.shape))])
    return Recording(f"plain array ({path.suffix.lower()})", traces, notes)


def _variable(path: Path, arrays: dict[str, Stored], variable: str | None, count: int | None) -> str:
    listed = (
        ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        or "no array of real numbers (pickled objects are never loaded)"
    )
    if variable is not None:
        for name in (variable, variable.lstrip("/").replace(".", "/")):
            if name in arrays:
                return name
        raise ValueError(f"--variable {variable} is not in {path.name}, which holds {listed}")
    # Vectors and tables of positions are not sinograms.
    fitting = [
        name
        for name, array in arrays.items()
        if 2 <= sum(n > 3 for n in array.shape) <= sum(n > 1 for n in array.shape) <= 4
    ]
    fitting = [name for name in fitting if count in arrays[name].shape] or fitting
    if len(fitting) != 1:
        problem = (
            "several arrays could be the traces; choose one with --variable"
            if fitting
            else "no array looks like receivers by samples"
        )
        raise ValueError(f"{path.name} holds {listed}: {problem}")
    return fitting[0]


def _guess_layout(path: Path, stored: Stored, long_axes: list[int], count: int | None) -> tuple[str, ...]:
    shape = [stored.shape[axis] for axis in long_axes]
    if len(shape) == 2:
        samples = 1 - shape.index(count) if count and shape.count(count) == 1 else _time_axis(stored, shape)
        if samples is not None:
            return ("samples", "receivers") if samples == 0 else ("receivers", "samples")
    elif len(shape) in (3, 4):
        outer = ("frames", "wavelengths")[: len(shape) - 2]
        pairs = (("receivers", "samples"), ("samples", "receivers"))
        usual = [layout for pair in pairs for layout in ((*outer, *pair), (*pair, *outer[::-1]))]
        sized = [(layout, dict(zip(layout, shape, strict=True))) for layout in usual]
        if count:
            fitting = [layout for layout, n in sized if n["receivers"] == count and n["samples"] > n["frames"]]
        else:
            fitting = [layout for layout, n in sized if n["samples"] == max(shape) > n["receivers"] >= 8]
        if len(fitting) == 1:
            return fitting[0]
    example = ",".join((*AXES[:2][: max(len(shape) - 2, 0)], *AXES[2:]))
    raise ValueError(
        f"cannot tell the axes of {path.name}, of shape {stored.shape}, apart; name them in order, "
        f"as in --layout {example}"
    )


def _time_axis(stored: Stored, shape: list[int]) -> int | None:
    """Time is usually the longer axis, and the one along which the energy comes and goes."""
    values = np.nan_to_num(
        np.array(stored.read(tuple(slice(4096) for _ in stored.shape)), float).squeeze(), posinf=0, neginf=0
    )
    for axis in (0, 1):
        values -= np.median(values, axis, keepdims=True)
    profiles = [np.sqrt(np.mean(values**2, axis=1 - axis)) for axis in (0, 1)]
    unevenness = [np.subtract(*np.percentile(p, (90, 10))) / (p.mean() + 1e-300) + 0.1 for p in profiles]
    if max(shape) >= 4 * min(shape) and max(shape) > 512:
        return int(np.argmax(shape))
    votes = {int(np.argmax(sign)) for sign in (shape, unevenness) if max(sign) >= _DECISIVE * min(sign)}
    return votes.pop() if len(votes) == 1 else None

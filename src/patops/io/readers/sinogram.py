"""Finding the traces in a file that only holds arrays."""

from pathlib import Path

from patops.io.containers.arrays import listing, named
from patops.io.containers.stored import FEWEST_SAMPLES, Stored
from patops.io.readers import verasonics
from patops.io.readers.axes import guess_layout, unflattened
from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.settings.table import Settings

# A table of positions has no more.
_MOST_COLUMNS = 6


def read_sinogram(path: Path, stored: Stored, settings: Settings, count: int | None) -> Recording:
    """Name the axes of the traces. `count` is the number of receivers, if the user has given it."""
    tell(*stored.notes)
    counts, layout = stored.counts, settings.layout
    count = count or counts.get("receivers")
    if len(stored.long_shape) == 1 and count and count > 1:
        stored, layout = unflattened(path, stored, count, layout)
    roles = _roles(path, stored, layout, count, is_raster=isinstance(settings.pitch, tuple))
    traces = Traces(path.name, stored, roles)
    along = roles.index("samples")
    if stored.is_complex:
        traces.read(0, 0)
        tell(f"{path.name} is complex, and an analytic signal, so its real part is used")
    if stored.roles.get(along, "samples") != "samples":
        tell(f"warning: --layout takes for samples what {path.name} names as {stored.roles[along]}")
    for role, found in (("frames", (len(traces), len(traces) * traces.shape[1])), ("receivers", traces.shape[2:3])):
        if counts.get(role, found[0]) not in found:
            warn(f"{path.name} says that it has {counts[role]} {role}, but {found[0]} are read; check --layout")
    clock = stored.clocks.get(along)
    start = (clock and clock.start) or stored.start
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
        wavelengths=_wavelengths(path, stored.wavelengths, traces, settings),
        **stored.stated,
    )


def _roles(
    path: Path, stored: Stored, layout: tuple[str, ...] | None, count: int | None, *, is_raster: bool
) -> list[str | None]:
    """Return each axis's role; None for one of length one that has no name."""
    long_axes = [axis for axis, n in enumerate(stored.shape) if n != 1]
    if layout is None:
        layout = guess_layout(path, stored, long_axes, count, is_raster=is_raster)
        words = [f"steps in {role}" if role in ("x", "y") else role for role in layout]
        described = " x ".join(f"{stored.shape[axis]} {word}" for axis, word in zip(long_axes, words, strict=True))
        tell(f"guessed that the axes are {described}; --layout names them otherwise")
    if len(layout) not in (len(long_axes), len(stored.shape)):
        raise ValueError(
            f"--layout names {len(layout)} axes, but the traces in {path.name} have the shape {stored.shape}"
        )
    given = dict(zip(long_axes if len(layout) == len(long_axes) else range(len(layout)), layout, strict=True))
    return [given.get(axis) for axis in range(len(stored.shape))]


def _wavelengths(path: Path, listed: Array | None, traces: Traces, settings: Settings) -> Array | None:
    """Return a list that has one for each wavelength, or for each pulse unless the user has called those frames."""
    frames, count = traces.shape[:2]
    if listed is None or len(listed) == count or (len(listed) == frames * count and settings.layout is None):
        return listed
    warn(f"not used: the {len(listed)} wavelengths that {path.name} lists, since {count} are read; check --layout")
    return None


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
    fitting = [name for name in fitting if verasonics.is_buffer(arrays, name)] or fitting
    parts = {part for name in fitting for part in arrays[name].parts}
    fitting = [name for name in fitting if name not in parts]
    fitting = [name for name in fitting if not arrays[name].is_complex] or fitting
    fitting = [name for name in fitting if sum(n > _MOST_COLUMNS for n in arrays[name].shape) >= axes] or fitting
    fitting = [name for name in fitting if count in arrays[name].shape] or fitting
    if not fitting and count:
        vectors = {name: array.long_shape[0] for name, array in arrays.items() if len(array.long_shape) == 1}
        fitting = [name for name, n in vectors.items() if n % count == 0 and n >= FEWEST_SAMPLES * count]
    if len(fitting) != 1:
        problem = (
            "several arrays could be the traces; choose one with --variable"
            if fitting
            else "no array looks like receivers by samples"
        )
        raise ValueError(f"{path.name} holds {listing(arrays)}: {problem}")
    return fitting[0]

"""The PNG files that commands leave behind. They use no pyplot, so they need no screen."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from patops import plots
from patops.io.layers import Layers
from patops.io.series import Series
from patops.io.writers.atomic import replacing
from patops.model.checks import Array
from patops.model.grid import Grid, grid_with, steps_of, thin_axis
from patops.spectra.unmixing import Unmixing
from patops.workflows.running.series import SeriesMaker

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGNATURE = "patops"
_MOST_WAVELENGTHS = 6
_MOST_PANELS = 12
# As many as have colours of their own.
_MOST_REGIONS = 10
_ENVELOPE_DECIBELS = 40.0


def sheet(count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels."""
    from matplotlib.figure import Figure

    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(5.2 * columns, 4.3 * rows), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def save(figure: Figure, path: Path) -> Path:
    """Write a PNG and return its path. Only our own pictures are replaced; beside any other it takes a number."""
    names = itertools.chain([path], (path.with_name(f"{path.stem}-{n}.png") for n in itertools.count(2)))
    free = next(name for name in names if not name.exists() or _is_ours(name))
    with replacing(free) as stream:
        figure.savefig(stream, format="png", dpi=110, metadata={"Software": _SIGNATURE})
    return free


def preview(series: Series, maker: SeriesMaker, dynamic_range: float | None, output: Path) -> Path:
    """Draw one frame beside the output, each wavelength of it, and delay-and-sum to judge it by."""
    choices = maker.choices
    parameters = choices.parameters
    volume = series.volume
    # The first frames of a study are often dark.
    frame = min(int(np.searchsorted(series.frames, choices.frame)), len(series.frames) - 1)
    images = []
    for index, wavelength in enumerate(series.wavelengths[: 1 if thin_axis(volume) is None else _MOST_WAVELENGTHS]):
        title = f"frame {series.frames[frame]}" + (f", {wavelength * 1e9:g} nm" if np.isfinite(wavelength) else "")
        images.append((series.image(frame, index), title))
    if parameters.solver.method != "das" or parameters.solver.coherence_factor:
        kind = "envelope of delay-and-sum" if parameters.envelope else "delay-and-sum, phase turned"
        images.insert(1, (maker.phased_sum(frame), f"{kind}: {images[0][1]}"))
    panels = [panel for image, title in images for panel in _panels(image, volume, title)]
    speeds = series.sound_speed if series.sound_speed is not None and np.ptp(series.sound_speed) else None
    figure, axes = sheet(len(panels) + (speeds is not None or choices.focus is not None))
    decibels = dynamic_range or (_ENVELOPE_DECIBELS if parameters.envelope else None)
    for ax, (image, grid, title) in zip(axes, panels, strict=False):
        plots.image(image, grid, ax=ax, title=title, dynamic_range=decibels, depth=parameters.depth)
    if speeds is not None:
        plots.speed_map(speeds, volume, ax=axes[-1], depth=parameters.depth)
    elif choices.focus is not None:
        plots.focus(choices.focus, ax=axes[-1])
    return save(figure, beside(output))


def _panels(image: Array, volume: Grid, title: str) -> list[tuple[Array, Grid, str]]:
    """Return a plane as it is, and a volume as its three maximum projections."""
    if thin_axis(volume) is not None:
        return [(image, volume, title)]
    return _projections([image], volume, title)


def _projections(slabs: Iterable[Array], volume: Grid, title: str) -> list[tuple[Array, Grid, str]]:
    """Return the maxima along z, y and x of a volume that comes in slabs along x."""
    maxima = [[slab.max(axis, keepdims=True) for axis in range(3)] for slab in slabs]
    flats = {axis: np.concatenate([each[axis] for each in maxima]).max(axis, keepdims=True) for axis in (2, 1, 0)}
    return [
        (flat, grid_with(flat.shape, steps_of(volume), volume.center), f"{title}, maximum along {'xyz'[axis]}")
        for axis, flat in flats.items()
    ]


def volume_preview(series: Series, output: Path, source: Path) -> Path:
    """Draw the maximum projections of the first volume beside the output."""
    panels = _projections(series.slabs(0, 0, 0), series.volume, f"frame {series.frames[0]}")
    figure, axes = sheet(len(panels))
    for ax, (image, grid, title) in zip(axes, panels, strict=True):
        plots.image(image, grid, ax=ax, title=title)
    return save(figure, _apart_from(source, output, "volume"))


def shifts_plot(series: Series, shifts: Array, is_kept: Array, output: Path, source: Path) -> Path:
    """Draw how far each image was moved along each axis, and mark the frames that were left out."""
    shown = [axis for axis, n in enumerate(series.volume.shape) if n > 1]
    times = np.full(series.shape[:2], np.nan) if series.times is None else series.times
    figure, axes = sheet(len(shown))
    for ax, axis in zip(axes, shown, strict=True):
        abscissae = _over_time(ax, np.array(series.frames), times)
        millimetres = 1e3 * shifts[..., axis]
        lines = ax.plot(abscissae, millimetres, marker="." if len(abscissae) < 200 else "", linewidth=0.8)
        for line, wavelength in zip(lines[:_MOST_WAVELENGTHS], series.wavelengths, strict=False):
            line.set_label(f"{wavelength * 1e9:g} nm" if np.isfinite(wavelength) else "shift")
        if not is_kept.all():
            ax.plot(abscissae[~is_kept].ravel(), millimetres[~is_kept].ravel(), "kx", markersize=4, label="left out")
        ax.set_ylabel(f"moved along {'xyz'[axis]} (mm)")
        ax.sharey(axes[0]) if ax is not axes[0] else ax.legend()
    return save(figure, _apart_from(source, output, "shifts"))


def _over_time(ax: Axes, frames: Array, seconds: Array) -> Array:
    """Label the horizontal axis, and return the seconds if all are known, or else the frames in their shape."""
    from matplotlib.ticker import MaxNLocator

    if np.isfinite(seconds).all():
        ax.set_xlabel("time (s)")
        return seconds
    ax.set_xlabel("frame")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return np.broadcast_to(frames, seconds.T.shape).T


def light_picture(
    image: Array, body: Array, fluence: Array, depth: Array | None, nanometres: Array, volume: Grid, output: Path
) -> Path:
    """Draw the outline on an image, and the light at the outermost wavelengths. A volume shows its middle plane."""
    steps = steps_of(volume)
    across = thin_axis(volume) if thin_axis(volume) is not None else 2 - int(np.argmax(steps[::-1]))
    middle = tuple(slice(n // 2, n // 2 + 1) if axis == across else slice(None) for axis, n in enumerate(volume.shape))
    plane = grid_with(body[middle].shape, steps, volume.center)
    ends = [nanometres.argmin(), nanometres.argmax()]
    figure, axes = sheet(3)
    plots.image(image[middle], plane, ax=axes[0], title="assumed outline", depth=depth)
    for ax, end in zip(axes[1:], ends, strict=True):
        plots.image(
            (fluence[end] * body)[middle], plane, ax=ax, title=f"assumed light at {nanometres[end]:g} nm", depth=depth
        )
        ax.images[0].set_clim(0, 1)
    if np.ptp(body[middle].astype(int)):
        places = dict(zip("xyz", np.meshgrid(*plane.axes, indexing="ij"), strict=True))
        millimetres = [1e3 * places[label[0]].squeeze() for label in (axes[0].get_xlabel(), axes[0].get_ylabel())]
        axes[0].contour(*millimetres, body[middle].squeeze(), [0.5], colors="lime", linewidths=1)
    return save(figure, beside(output).with_stem(f"{beside(output).stem}-light"))


def unmixed_preview(
    found: Unmixing, blood: tuple[int, int] | None, volume: Grid, frame: int, output: Path, images: Path
) -> Path:
    """Draw one frame beside the output: its saturation, and each chromophore."""
    shown = list(zip(found.names, found.concentration, strict=True))[:_MOST_WAVELENGTHS]
    figure, axes = sheet(len(shown) + (blood is not None))
    if blood is not None:
        plots.saturation(
            found.so2, found.concentration[list(blood)].sum(axis=0), volume, ax=axes[0], title=f"frame {frame}"
        )
    for ax, (name, amounts) in zip(axes[blood is not None :], shown, strict=True):
        plots.image(amounts, volume, ax=ax, title=name)
    return save(figure, _apart_from(images, output, "so2"))


def regions_plot(table: dict[str, Array], layers: Layers, output: Path, result: Path) -> Path:
    """Draw each region's mean and spread beside the table: over time, or side by side if there is one frame."""
    means, spreads, names = (
        table[key].reshape(-1, len(layers.frames), layers.count) for key in ("mean", "std", "name")
    )
    shown = [str(name) for name in names[:_MOST_REGIONS, 0, 0]]
    figure, axes = sheet(min(layers.count, _MOST_PANELS))
    for layer, ax in enumerate(axes):
        mean, spread = means[:_MOST_REGIONS, :, layer], spreads[:_MOST_REGIONS, :, layer]
        if len(layers.frames) == 1:
            ax.bar(range(len(shown)), mean[:, 0], yerr=spread[:, 0], color=[f"C{n}" for n in range(len(shown))])
            ax.set_xticks(range(len(shown)), shown, parse_math=False, rotation=45 * (len(shown) > 4))
        else:
            abscissae = _over_time(ax, layers.frames, layers.seconds[:, layer])
            lines = ax.plot(abscissae, mean.T, marker="o" if len(layers.frames) < 30 else "")
            for line, middle, half in zip(lines, mean, spread, strict=True):
                ax.fill_between(abscissae, middle - half, middle + half, color=line.get_color(), alpha=0.12, lw=0)
            for text, name in zip(ax.legend(lines, ["region"] * len(lines)).get_texts(), shown, strict=True):
                text.set(text=name, parse_math=False)
        ax.set_ylabel("mean ± standard deviation")
        ax.set_title(layers.title(layer), parse_math=False)
    return save(figure, _apart_from(result, output, "regions"))


def _apart_from(source: Path, output: Path, word: str) -> Path:
    """Return the name of the output's picture, which must not replace that of its source."""
    path = beside(output)
    return path.with_stem(f"{path.stem}-{word}") if path.absolute() == beside(source).absolute() else path


def beside(output: Path) -> Path:
    stem = output.stem[: -len(".nii")] if output.suffix.lower() == ".gz" else output.stem
    return output.with_name(f"{stem}.png")


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return f"Software\0{_SIGNATURE}".encode() in stream.read(512)

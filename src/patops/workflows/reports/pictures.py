"""The PNG files that commands leave behind. They use no pyplot, so they need no screen."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from patops import plots
from patops.io.layers import Layers
from patops.io.series import Series
from patops.io.writers.atomic import replacing
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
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
    if parameters.solver.method != "das":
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
    flats = {name: image.max("xyz".index(name), keepdims=True) for name in "zyx"}
    return [
        (flat, Grid(flat.shape, volume.spacing, volume.center), f"{title}, maximum along {name}")
        for name, flat in flats.items()
    ]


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
    """Draw each region's mean and spread beside the table: over the frames, or side by side if there is one."""
    from matplotlib.ticker import MaxNLocator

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
            lines = ax.plot(layers.frames, mean.T, marker="o" if len(layers.frames) < 30 else "")
            for line, middle, half in zip(lines, mean, spread, strict=True):
                ax.fill_between(layers.frames, middle - half, middle + half, color=line.get_color(), alpha=0.12, lw=0)
            for text, name in zip(ax.legend(lines, ["region"] * len(lines)).get_texts(), shown, strict=True):
                text.set(text=name, parse_math=False)
            ax.set_xlabel("frame")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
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

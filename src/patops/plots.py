"""Pictures. Each function draws on `ax`, or on a new pyplot figure, and returns the figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.body import filled_fraction
from patops.model.checks import Array
from patops.model.grid import Grid, steps_of, thin_axis
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.reconstruct import Reconstruction
from patops.solvers.sharpness import Focus
from patops.spectra.unmixing import brightest

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["animation", "convergence", "focus", "image", "saturation", "setup", "sinogram", "speed_map"]

_MILLIMETRE = 1e-3
_SATURATION_HUES = ("#2050ff", "#20d0e0", "#f0f040", "#ff2020")
# Dips below this share of the peak would show as black on a one-sided scale.
_CLEARLY_SIGNED = 0.05


def image(
    values: ArrayLike,
    grid: Grid,
    *,
    ax: Axes | None = None,
    title: str = "",
    dynamic_range: float | None = None,
    depth: ArrayLike | None = None,
) -> Figure:
    """Draw an image with axes in mm, or a volume's three maximum projections (only the one along z, given `ax`).

    A signed image gets a diverging scale. No single hot pixel sets the limits.

    Args:
        values: With the grid's shape.
        grid: Gives the axes.
        ax: Where to draw.
        title: Plain text.
        dynamic_range: Draw the size of the values in decibels, down to this far below the brightest.
        depth: The direction in which a probe looks. The axis nearest to it is drawn downwards.

    Returns:
        The figure.

    Raises:
        ValueError: If the shape is not the grid's, or a value is not finite.
    """
    pixels = checks.shaped("values", values, grid.shape)
    pixels = pixels if dynamic_range is None else abs(pixels)
    down = None if depth is None else checks.shaped("depth", depth, (grid.ndim,))
    is_volume = grid.ndim == 3 and thin_axis(grid) is None
    panels = _panels(ax, 3 if is_volume and ax is None else 1)
    for panel, plane in zip(panels, [(0, 1), (0, 2), (1, 2)] if is_volume else [_plane(grid)], strict=False):
        shown, style, label = _scaled(_projected(pixels, plane), dynamic_range)
        picture = _show(panel, shown, grid, plane, down, **style)
        panel.figure.colorbar(picture, ax=panel, shrink=0.8, extend="max", label=label)
        panel.set_title(title, parse_math=False)
    return _figure(panels[0])


def speed_map(speeds: ArrayLike, grid: Grid, *, ax: Axes | None = None, depth: ArrayLike | None = None) -> Figure:
    """Draw a map of sound speeds; a volume shows its middle plane. `depth` is as for `image`.

    Args:
        speeds: In m/s, with the grid's shape.
        grid: Gives the axes.
        ax: Where to draw; a new figure by default.
        depth: The direction to draw downwards.

    Returns:
        The figure.

    Raises:
        ValueError: If the shape does not fit.
    """
    (panel,) = _panels(ax, 1)
    plane = _plane(grid)
    down = None if depth is None else checks.shaped("depth", depth, (grid.ndim,))
    flat = checks.shaped("speeds", speeds, grid.shape)[_middle(grid)]
    panel.figure.colorbar(_show(panel, flat, grid, plane, down, cmap="viridis"), ax=panel, shrink=0.8, label="m/s")
    panel.set_title("sound speed")
    return _figure(panel)


def saturation(so2: ArrayLike, blood: ArrayLike, grid: Grid, *, ax: Axes | None = None, title: str = "") -> Figure:
    """Draw oxygen saturation as hue, from blue to red, and the amount of blood as brightness. NaN is black.

    A volume shows, along z, the cell with the most blood.

    Args:
        so2: From 0 to 1, with the grid's shape.
        blood: In any unit, with the same shape.
        grid: Gives the axes.
        ax: Where to draw; a new figure by default.
        title: Plain text.

    Returns:
        The figure.

    Raises:
        ValueError: If the shape does not fit.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    known = ~np.isnan(np.asarray(so2, float))
    hues = checks.shaped("so2", np.nan_to_num(np.asarray(so2, float)), grid.shape)
    amounts = checks.shaped("blood", blood, grid.shape) * known
    plane = _plane(grid)
    for axis in set(range(grid.ndim)) - set(plane):
        most = amounts.argmax(axis, keepdims=True)
        hues, amounts = (np.take_along_axis(values, most, axis).squeeze(axis) for values in (hues, amounts))
    colours = ScalarMappable(Normalize(0, 100), LinearSegmentedColormap.from_list("sO2", _SATURATION_HUES))
    light = np.clip(amounts / (brightest(amounts) or 1), 0, 1) ** 0.7
    panel = _panels(ax, 1)[0]
    _show(panel, colours.to_rgba(100 * hues)[..., :3] * light[..., None], grid, plane)
    panel.figure.colorbar(colours, ax=panel, shrink=0.8, label="sO2 (%)")
    panel.set_title(title, parse_math=False)
    return _figure(panel)


def _scaled(flat: Array, dynamic_range: float | None) -> tuple[Array, dict[str, Any], str]:
    """Return the values to draw, their colours and limits, and their unit."""
    sizes = np.sort(abs(flat).ravel())
    # A few pixels may always saturate; a sparse image's sources are more than a few.
    top = float(sizes[max(min(int(0.9995 * len(sizes)), len(sizes) - 4), 0)]) or float(sizes[-1]) or 1.0
    if dynamic_range is not None:
        floor = -checks.positive("dynamic_range", dynamic_range)
        return 20 * np.log10(np.maximum(flat / top, 1e-12)), {"cmap": "gray", "vmin": floor, "vmax": 0}, "dB"
    if np.percentile(flat, 0.5) < -_CLEARLY_SIGNED * top:
        return flat, {"cmap": "RdBu_r", "vmin": -top, "vmax": top}, ""
    return flat, {"cmap": "inferno", "vmin": 0, "vmax": top}, ""


def setup(A: PhotoacousticOperator, values: ArrayLike | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the receivers around the sound speed, or around `values`. A volume is seen along z.

    Args:
        A: The operator.
        values: An image with its grid's shape.
        ax: Where to draw; a new figure by default.

    Returns:
        The figure.

    Raises:
        ValueError: If the shape does not fit.
    """
    (panel,) = _panels(ax, 1)
    grid = A.grid
    plane = _plane(A.grid)
    if values is None:
        speed = np.broadcast_to(A.medium.sound_speed, grid.shape)
        body = A.medium.body
        if body is not None:
            speed = np.where(filled_fraction(body, grid, [(0, 0)] * grid.ndim) > 0.5, body.sound_speed, speed)
        picture = _show(
            panel, _projected(speed, plane), grid, plane, cmap="Blues", vmin=speed.min() - 20, vmax=speed.max() + 20
        )
        panel.figure.colorbar(picture, ax=panel, shrink=0.8, label="sound speed (m/s)")
    else:
        _show(panel, _projected(checks.shaped("values", values, grid.shape), plane), grid, plane, cmap="inferno")
    nodes = problem_of(A).nodes.positions[:, plane] / _MILLIMETRE
    panel.plot(*nodes.T, ".", color="tab:green", markersize=3 if len(nodes) < 600 else 1)
    return _figure(panel)


def sinogram(data: ArrayLike, time: TimeAxis, *, ax: Axes | None = None) -> Figure:
    """Draw (channels, samples) data against time in µs.

    Args:
        data: One row a channel.
        time: When they were sampled.
        ax: Where to draw; a new figure by default.

    Returns:
        The figure.

    Raises:
        ValueError: If the shape does not fit.
    """
    traces = checks.shaped("data", data, (len(np.atleast_2d(data)), time.samples))
    (panel,) = _panels(ax, 1)
    top = float(np.percentile(abs(traces), 99.9)) or 1.0
    extent = ((time.start - time.dt / 2) * 1e6, (time.end + time.dt / 2) * 1e6, -0.5, len(traces) - 0.5)
    picture = panel.imshow(traces, cmap="RdBu_r", vmin=-top, vmax=top, origin="lower", aspect="auto", extent=extent)
    panel.figure.colorbar(picture, ax=panel, shrink=0.8)
    panel.set(xlabel="time (µs)", ylabel="channel")
    return _figure(panel)


def convergence(result: Reconstruction, *, ax: Axes | None = None) -> Figure:
    """Draw the objective by iteration.

    Args:
        result: From `reconstruct`.
        ax: Where to draw; a new figure by default.

    Returns:
        The figure.

    Raises:
        ValueError: If it came from a direct method.
    """
    if not result.iterations:
        raise ValueError("result has no iterations to draw; it came from a direct method")
    (panel,) = _panels(ax, 1)
    panel.semilogy(np.arange(result.iterations) + 1, result.objective, ".-")
    panel.set(xlabel="iteration", ylabel="objective")
    panel.locator_params("x", integer=True)
    return _figure(panel)


def focus(result: Focus, *, ax: Axes | None = None) -> Figure:
    """Draw the sharpness against the sound speed, with the best marked.

    Args:
        result: From `autofocus`.
        ax: Where to draw; a new figure by default.

    Returns:
        The figure.
    """
    (panel,) = _panels(ax, 1)
    panel.plot(result.speeds, result.sharpness, ".-")
    title = f"Sharpest at {result.sound_speed:.1f} m/s" + (", but with no clear peak" if not result.is_clear else "")
    panel.axvline(result.sound_speed, color="tab:red", linewidth=1)
    panel.set(xlabel="sound speed (m/s)", ylabel="sharpness", title=title)
    return _figure(panel)


def animation(snapshots: ArrayLike, grid: Grid, times: ArrayLike, *, ax: Axes | None = None) -> FuncAnimation:
    """Animate what `PhotoacousticOperator.snapshots` returns; a volume shows its middle plane. Keep it with `.save`.

    Args:
        snapshots: (times, *grid.shape) pressures.
        grid: Gives the axes.
        times: In seconds.
        ax: Where to draw; a new figure by default.

    Returns:
        Matplotlib's animation.

    Raises:
        ValueError: If the shape does not fit.
    """
    from matplotlib.animation import FuncAnimation

    instants = checks.finite_array("times", times)
    frames = checks.shaped("snapshots", snapshots, (len(instants), *grid.shape))
    plane = _plane(grid)
    frames = frames[(slice(None), *_middle(grid))]
    (panel,) = _panels(ax, 1)
    top = float(np.percentile(abs(frames), 99.7)) or 1.0
    picture = _show(panel, frames[0], grid, plane, cmap="RdBu_r", vmin=-top, vmax=top)

    def draw(index: int) -> list[Any]:
        picture.set_data(frames[index].T)
        return [picture, panel.set_title(f"{instants[index] * 1e6:.2f} µs")]

    return FuncAnimation(_figure(panel), draw, len(frames), interval=60)


def _panels(ax: Axes | None, count: int) -> list[Axes]:
    if ax is not None:
        return [ax]
    from matplotlib import pyplot

    return list(pyplot.subplots(1, count, figsize=(5.5 * count, 4.5), layout="compressed", squeeze=False)[1][0])


def _figure(panel: Axes) -> Figure:
    return panel.figure.figure


def _plane(grid: Grid) -> tuple[int, ...]:
    return tuple(axis for axis in range(grid.ndim) if axis != thin_axis(grid))[:2]


def _middle(grid: Grid) -> tuple[Any, ...]:
    return tuple(slice(None) if axis in _plane(grid) else n // 2 for axis, n in enumerate(grid.shape))


def _projected(values: Array, plane: tuple[int, ...]) -> Array:
    return values.max(axis=tuple(axis for axis in range(values.ndim) if axis not in plane))


def _show(panel: Axes, flat: Array, grid: Grid, plane: tuple[int, ...], down: Array | None = None, **style: Any) -> Any:
    if down is not None and abs(down).argmax() == plane[0]:
        flat = flat.swapaxes(0, 1)
        plane = plane[::-1]
    edges = (grid.bounds + np.array([[-0.5], [0.5]]) * steps_of(grid))[:, plane] / _MILLIMETRE
    panel.set(xlabel=f"{'xyz'[plane[0]]} (mm)", ylabel=f"{'xyz'[plane[1]]} (mm)")
    picture = panel.imshow(flat.swapaxes(0, 1), origin="lower", extent=tuple(edges.T.ravel()), **style)
    if down is not None and abs(down).argmax() == plane[1] and down[plane[1]] > 0:
        panel.invert_yaxis()
    return picture

"""Choosing what raw traces need."""

import math
from dataclasses import dataclass

from patops.calibration.channels import flat_channels
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.time_axis import TimeAxis, samples_before
from patops.settings.table import Settings
from patops.settings.values import selected
from patops.workflows.planning.plausibility import check_range

_LOW_CUT = 50e3
# The window fades in and out over this many cells of travel, outside the image.
_FADE_CELLS = 10


@dataclass(frozen=True)
class Preprocessing:
    """Samples `first` to `stop` are kept; `sign` undoes an inverted polarity."""

    first: int
    stop: int
    fade: int
    band: tuple[float, float] | None
    remove_offset: bool
    dead_channels: tuple[int, ...]
    sign: int = 1


def choose_preprocessing(
    settings: Settings, grid: Grid, positions: Array, time: TimeAxis, speeds: tuple[float, float], traces: Array
) -> Preprocessing:
    """Return the settings' choices, or ones that suit this scan. `speeds` are the slowest and the fastest."""
    slowest, fastest = speeds
    fade = math.ceil(_FADE_CELLS * grid.spacing / slowest / time.dt)
    if isinstance(settings.window, tuple):
        first, stop = (samples_before(time, instant) for instant in settings.window)
        if stop - first < 8:
            raise ValueError(
                "--window leaves next to nothing of the record, "
                f"{time.start * 1e6:.3g} to {time.end * 1e6:.3g} us; give it as in 15us,40us"
            )
    elif settings.window == "none":
        first, stop, fade = 0, time.samples, 0
    else:
        nearest, farthest = distance_range(grid, positions)
        first = max(samples_before(time, nearest.min() / fastest) - fade, samples_before(time, 0.0))
        # A cylindrical wave leaves a wake, which carries the image's broad features.
        stop = min(samples_before(time, farthest.max() / slowest * (1.5 if grid.ndim == 2 else 1)) + fade, time.samples)
    band = _band(settings, min(slowest / (2 * grid.spacing), 0.5 / time.dt), 0.5 / time.dt)
    return Preprocessing(
        first, stop, min(fade, (stop - first) // 8), band, settings.remove_offset, _dead_channels(settings, traces)
    )


def _band(settings: Settings, highest: float, nyquist: float) -> tuple[float, float] | None:
    if isinstance(settings.band, str):
        return None
    if settings.band is None:
        return min(_LOW_CUT, highest / 50), float(f"{highest:.3g}")
    low, high = settings.band
    check_range("filter frequency", high)
    if low >= min(high, nyquist):
        raise ValueError(f"--band must rise, and start below half the sampling rate, {nyquist / 1e6:g} MHz")
    return low, high


def _dead_channels(settings: Settings, traces: Array) -> tuple[int, ...]:
    if isinstance(settings.dead_channels, str):
        return ()
    named = selected(settings.dead_channels or (), len(traces), "--dead-channels")
    dead = {*named, *flat_channels(traces)}
    if len(dead) == len(traces):
        raise ValueError("--dead-channels leaves no receiver")
    return tuple(sorted(dead))

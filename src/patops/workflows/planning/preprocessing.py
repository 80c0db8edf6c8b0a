"""Choosing what raw traces need."""

import math
from dataclasses import dataclass

from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium, carrying_speed, top_speed
from patops.model.time_axis import TimeAxis, excerpt, samples_before
from patops.settings.table import Settings
from patops.workflows.plausibility import check_range, check_record

# In Hz. A wave of 30 mm is longer than most samples; below it lie only drift and the amplifier's recovery.
_LOW_CUT = 50e3
# The window fades in and out over this many cells of travel, outside the image.
_FADE_CELLS = 10


@dataclass(frozen=True)
class Preprocessing:
    """Samples `first` to `stop` are kept, and fade in and out over `fade` samples."""

    first: int
    stop: int
    fade: tuple[int, int]
    band: tuple[float, float] | None
    remove_offset: bool
    dead_channels: tuple[int, ...]


def choose_preprocessing(
    settings: Settings, grid: Grid, medium: Medium, positions: Array, time: TimeAxis, dead_channels: tuple[int, ...]
) -> Preprocessing:
    """Return the settings' choices, or ones that suit this scan."""
    slowest, fastest = carrying_speed(medium), top_speed(medium)
    check_record(grid, positions, time, slowest, fastest)
    fade = math.ceil(_FADE_CELLS * grid.spacing / slowest / time.dt) * (settings.window != "none")
    nearest, farthest = distance_range(grid, positions)
    pulse = samples_before(time, 0.0)
    arrival = samples_before(time, nearest.min() / fastest)
    # A cylindrical wave leaves a wake, which carries the image's broad features.
    last = samples_before(time, farthest.max() / slowest * (1.5 if grid.ndim == 2 else 1))
    first, stop = given_window(settings, time) or (max(arrival - fade, pulse), min(last + fade, time.samples))
    check_record(grid, positions, excerpt(time, first, stop), slowest, fastest)
    fade = min(fade, (stop - first) // 8)
    # The skin may be the first thing heard, so the fade takes only the room before it, unless the window cuts in.
    fades = (min(fade, arrival - first) if first <= arrival else fade, fade)
    band = _band(settings, min(slowest / (2 * grid.spacing), 0.5 / time.dt), 0.5 / time.dt)
    return Preprocessing(first, stop, fades, band, settings.remove_offset, dead_channels)


def given_window(settings: Settings, time: TimeAxis) -> tuple[int, int] | None:
    """Return the first sample and the stop that the settings ask for."""
    if not isinstance(settings.window, tuple):
        return None if settings.window is None else (0, time.samples)
    first, stop = (samples_before(time, instant) for instant in settings.window)
    if stop - first < 8:
        raise ValueError(
            "--window leaves next to nothing of the record, "
            f"{time.start * 1e6:.3g} to {time.end * 1e6:.3g} us; give it as in 15us,40us"
        )
    return first, stop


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

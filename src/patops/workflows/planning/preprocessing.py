"""Choosing what raw traces need."""

import math
from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.shared_signal import pick_up_share
from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import spectrum_of
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium, carrying_speed, top_speed
from patops.model.time_axis import TimeAxis, excerpt, samples_before
from patops.settings.table import Settings
from patops.workflows.planning.sample_frames import SampleFrames, given_window
from patops.workflows.plausibility import check_range, check_record

# In Hz. A wave of 30 mm is longer than most samples; below it lie only drift and the amplifier's recovery.
_LOW_CUT = 50e3
# A fit puts back some of what is cut. A single pass cannot, and would leave a body hollow without its longest waves.
_SINGLE_PASS_LOW_CUT = 33e3
# The window fades in and out over this many cells of travel, outside the image.
_FADE_CELLS = 10
# Four and a half octaves, far more than any probe's own band.
_PROBE_BAND_RATIO = 25


@dataclass(frozen=True)
class Preprocessing:
    """Samples `first` to `stop` are kept, and fade in and out over `fade` samples."""

    first: int
    stop: int
    fade: tuple[int, int]
    band: tuple[float, float] | None
    remove_offset: bool
    dead_channels: tuple[int, ...]
    # How much of the channels' mean is removed at each kept sample.
    shared: Array | None = None


def choose_preprocessing(
    settings: Settings, grid: Grid, medium: Medium, positions: Array, time: TimeAxis, frames: SampleFrames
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
    heard = max(arrival - fade, pulse), min(last + fade, time.samples)
    recorded = max(heard[0], frames.recorded[0]), min(heard[1], frames.recorded[1])
    first, stop = given_window(settings, time) or (recorded if recorded[1] - recorded[0] >= 8 else heard)
    check_record(grid, positions, excerpt(time, first, stop), slowest, fastest)
    fade = min(fade, (stop - first) // 8)
    # The skin may be the first thing heard, so the fade takes only the room before it, unless the window cuts in.
    fades = (min(fade, arrival - first) if first <= arrival else fade, fade)
    band = _band(settings, min(slowest / (2 * grid.spacing), 0.5 / time.dt), 0.5 / time.dt)
    return Preprocessing(first, stop, fades, band, settings.remove_offset, frames.dead_channels)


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


def for_method(
    steps: Preprocessing,
    settings: Settings,
    method: str,
    record: Sinogram | None,
    time: TimeAxis,
    speed: float,
    *,
    is_flat: bool,
) -> Preprocessing:
    """Add the steps that depend on the method. `record` is None if it holds no sound."""
    is_under_probe = is_flat and method in ("restored", "reweighted")
    if is_under_probe and settings.band is None and steps.band is not None:
        # A flat array cannot place long waves, which would trail from each source in the envelope.
        steps = replace(
            steps, band=(max(steps.band[0], float(f"{steps.band[1] / _PROBE_BAND_RATIO:.2g}")), steps.band[1])
        )
    elif method == "restored" and settings.band is None and steps.band is not None:
        steps = replace(steps, band=(min(steps.band[0], _SINGLE_PASS_LOW_CUT), steps.band[1]))
    is_wanted = is_under_probe if settings.remove_shared == "auto" else settings.remove_shared
    if record is None or not is_wanted:
        return steps
    share = pick_up_share(record, spectrum_of(record, record), speed)
    return replace(steps, shared=np.interp(time.times[steps.first : steps.stop], record.time.times, share))

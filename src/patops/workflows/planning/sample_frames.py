"""The few sinograms of a study that its choices rest on."""

from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.channels import clipped_samples, flat_channels, noisy_channels
from patops.calibration.frames import frames_with_sound, has_sound
from patops.calibration.sinogram import Sinogram, recorded_samples
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.model.time_axis import TimeAxis, excerpt, samples_before
from patops.settings.table import Settings
from patops.settings.values import as_ranges, selected
from patops.workflows.reading.study import Study


@dataclass(frozen=True, eq=False)
class SampleFrames:
    """Frames that hold sound, whichever are selected.

    Attributes:
        frame: The first such frame.
        traces: One of its sinograms, as stored but for any NaN.
        sinograms: That and any that show something else, cleaned, from the working receivers only.
        recorded: The first sample and the stop, where the record was cut off and padded.
        changing: The same, but also without any silence at its ends.
    """

    frame: int
    traces: Array
    sinograms: list[Sinogram]
    dead_channels: tuple[int, ...]
    recorded: tuple[int, int]
    changing: tuple[int, int]

    @property
    def is_steady(self) -> bool:
        """Whether the traces lack the comings and goings of sound."""
        return not any(has_sound(each.traces) for each in self.sinograms)


def choose_sample_frames(study: Study, time: TimeAxis, response: Array | None) -> SampleFrames:
    """Find the frames with sound, and the receivers that do not work in any of them."""
    traces = study.recording.traces
    places = frames_with_sound(traces.read, traces.shape)
    raw = [traces.read(*place) for place in places]
    changing = recorded_samples(raw)
    inner = [each[:, slice(*changing)] for each in raw]
    dead = _dead_channels(study, inner)
    if clipped := max(clipped_samples(np.delete(each, dead, axis=0)) for each in inner):
        warn(
            f"{clipped} samples of one sinogram are clipped at the converter's limit, so the brightest parts are "
            "too dim; lower the gain, or leave out a saturated start with --window"
        )
    finite = np.isfinite(raw[0])
    levels = np.sum(raw[0], axis=1, where=finite, keepdims=True) / np.maximum(finite.sum(axis=1, keepdims=True), 1)
    # Sound that fades to exact zeros is a simulation's, and those zeros are data.
    starts_abruptly, ends_abruptly = _abrupt_ends(raw[0], *changing)
    recorded = changing[0] if starts_abruptly else 0, changing[1] if ends_abruptly else time.samples
    frames = SampleFrames(places[0][0], np.where(finite, raw[0], levels), [], dead, recorded, changing)
    return replace(frames, sinograms=[cleaned(study, each, time, frames, response) for each in raw])


def _abrupt_ends(traces: Array, first: int, stop: int) -> tuple[bool, bool]:
    """Say whether the steps at each end are within 60 dB of the rest, as noise is, or the step up from a padding."""
    steps = abs(np.diff(np.nan_to_num(traces, posinf=0, neginf=0))).mean(axis=0)
    if stop - first < 2:
        return False, False
    floor = 1e-3 * steps[first : stop - 1].mean()
    return bool(steps[max(first - 1, 0) : first + 1].max() > floor), bool(steps[stop - 2 : stop].max() > floor)


def cleaned(study: Study, traces: Array, time: TimeAxis, frames: SampleFrames, response: Array | None) -> Sinogram:
    """Return the working receivers' traces after the pulse, with a known response's delay undone."""
    assert study.layout is not None
    alive = ~np.isin(np.arange(len(traces)), frames.dead_channels)
    first, stop = given_window(study.settings, time) or (0, time.samples)
    if min(stop, frames.changing[1]) - max(first, frames.changing[0]) >= 8:
        first, stop = max(first, frames.changing[0]), min(stop, frames.changing[1])
    first = max(min(samples_before(time, 0.0), stop - 8), first)
    sinogram = Sinogram.cleaned(traces[alive, first:stop], study.layout.positions[alive], excerpt(time, first, stop))
    return sinogram if response is None else sinogram.aligned(response[alive] if response.ndim == 2 else response)


def _dead_channels(study: Study, raw: list[Array]) -> tuple[int, ...]:
    given = study.settings.dead_channels
    count = len(raw[0])
    if isinstance(given, str):
        return ()
    flat, noisy = (set.intersection(*(set(find(each)) for each in raw)) for find in (flat_channels, noisy_channels))
    named = set(selected(given or (), count, "--dead-channels"))
    if len(flat | noisy | named) == count:
        raise ValueError("--dead-channels leaves no receiver")
    if noisy - named:
        tell(f"left out as very noisy: channels {as_ranges(sorted(noisy - named))}; --dead-channels none keeps them")
    return tuple(sorted(flat | noisy | named))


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

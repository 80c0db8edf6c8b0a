"""The few sinograms of a study that its choices rest on."""

from dataclasses import dataclass

import numpy as np

from patops.calibration.channels import flat_channels, noisy_channels
from patops.calibration.frames import frames_with_sound, loudness_of
from patops.calibration.sinogram import Sinogram
from patops.messages import tell
from patops.model.checks import Array
from patops.model.time_axis import TimeAxis, samples_before
from patops.settings.values import as_ranges, selected
from patops.workflows.planning.preprocessing import given_window
from patops.workflows.planning.study import Study


@dataclass(frozen=True, eq=False)
class SampleFrames:
    """Frames that hold sound, whichever are selected.

    Attributes:
        frame: The first such frame.
        traces: One of its sinograms, as stored but for any NaN.
        sinograms: That and a few later ones, cleaned, from the working receivers only.
        is_whole: Whether those are all the frames that there are.
    """

    frame: int
    traces: Array
    sinograms: list[Sinogram]
    dead_channels: tuple[int, ...]
    is_whole: bool

    @property
    def is_steady(self) -> bool:
        """Whether the traces lack the comings and goings of sound."""
        return not any(loudness_of(each.traces) for each in self.sinograms)


def choose_sample_frames(study: Study, time: TimeAxis, response: Array | None) -> SampleFrames:
    """Find the frames with sound, and the receivers that do not work in any of them."""
    traces = study.recording.traces
    places = frames_with_sound(traces.read, *traces.shape[:2])
    raw = [traces.read(*place) for place in places]
    dead = _dead_channels(study, raw)
    sinograms = [cleaned(study, each, time, dead, response) for each in raw]
    finite = np.isfinite(raw[0])
    levels = np.sum(raw[0], axis=1, where=finite, keepdims=True) / np.maximum(finite.sum(axis=1, keepdims=True), 1)
    is_whole = traces.shape[0] <= len(places) + 1
    return SampleFrames(places[0][0], np.where(finite, raw[0], levels), sinograms, dead, is_whole)


def cleaned(study: Study, traces: Array, time: TimeAxis, dead: tuple[int, ...], response: Array | None) -> Sinogram:
    """Return the working receivers' traces after the pulse, with a known response's delay undone."""
    assert study.layout is not None
    alive = ~np.isin(np.arange(len(traces)), dead)
    first, stop = given_window(study.settings, time) or (0, time.samples)
    first = max(min(samples_before(time, 0.0), stop - 8), first)
    sinogram = Sinogram.cleaned(traces[alive], study.layout.positions[alive], time).between(first, stop)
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

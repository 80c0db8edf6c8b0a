"""A recording together with its settings."""

from dataclasses import dataclass

import numpy as np

from patops.io.recording import Recording
from patops.messages import collecting, warn
from patops.model.checks import Array
from patops.model.time_axis import TimeAxis
from patops.settings import values
from patops.settings.table import Settings
from patops.settings.units import quantity
from patops.workflows.geometry import layout as layouts
from patops.workflows.geometry.layout import ReceiverLayout
from patops.workflows.reading.corrections import corrected


@dataclass(frozen=True)
class Study:
    """An open recording, with its settings, where its receivers are, and what was guessed in reading them."""

    name: str
    settings: Settings
    recording: Recording
    layout: ReceiverLayout | None
    notes: tuple[str, ...]

    @property
    def time(self) -> TimeAxis | None:
        """When the samples were taken, if the sampling rate is known."""
        rate = self.settings.sampling_rate or self.recording.sampling_rate
        start = self.settings.delay if isinstance(self.settings.delay, float) else self.recording.start
        return TimeAxis(self.recording.traces.shape[3], 1 / rate, start or 0.0) if rate else None

    @property
    def missing(self) -> list[str]:
        """What neither the file nor the settings give, and how to give it."""
        needs = {
            "the sampling rate (--sampling-rate 40MHz)": self.settings.sampling_rate or self.recording.sampling_rate,
            "the sound speed (--sound-speed 1540, or auto)": self.settings.sound_speed
            or self.recording.sound_speed
            or (None if self.settings.speed_map == "none" else self.settings.speed_map),
            layouts.MISSING: self.layout,
        }
        return [need for need, value in needs.items() if value is None]


def study_of(name: str, recording: Recording, settings: Settings, notes: tuple[str, ...]) -> Study:
    """Apply settings, whose files have been read, to a recording."""
    with collecting() as more:
        recording = corrected(recording, settings)
        listed = layouts.listed_layout(settings)
        layout = layouts.choose_layout(settings, listed, recording.traces.shape[2], recording)
    return Study(name, settings, recording, layout, (*notes, *more))


def selection(study: Study) -> tuple[list[int], list[int]]:
    """Return the frames and the wavelengths to image."""
    settings = study.settings
    frames, wavelengths = study.recording.traces.shape[:2]
    chosen = set(_as_listed(settings, wavelengths, study.recording.wavelengths))
    return values.selected(settings.frames or (range(frames),), frames, "--frames"), sorted(chosen)


def check_selection(study: Study) -> None:
    """Refuse a wrong selection before any work is done, and warn of an order that a result cannot keep."""
    listed = _as_listed(study.settings, study.recording.traces.shape[1], study.recording.wavelengths)
    if list(dict.fromkeys(listed)) != selection(study)[1]:
        warn("the images keep the file's order of wavelengths, which is not that of --wavelengths")


def _as_listed(settings: Settings, count: int, known: Array | None) -> list[int]:
    return [index for item in settings.wavelengths or (":",) for index in _wavelengths(item, count, known)]


def _wavelengths(item: str, count: int, known: Array | None) -> list[int]:
    """Read an item as a place in the file, or else as a wavelength in nm or with a unit."""
    try:
        return values.selected(values.indices(item), count, "--wavelengths")
    except ValueError:
        pass
    try:
        wanted = quantity(item, "length")
    except ValueError:
        wanted = np.nan
    matches = (
        [] if known is None else np.flatnonzero(abs(known - (wanted / 1e9 if wanted > 1 else wanted)) < 0.5e-9).tolist()
    )
    if not matches:
        listed = "" if known is None else ", or " + ", ".join(f"{nm:g}nm" for nm in known * 1e9)
        raise ValueError(f"--wavelengths {item} is not in the file; choose from 0 to {count - 1}{listed}")
    return matches

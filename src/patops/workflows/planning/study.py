"""A recording together with its settings."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from patops.io.readers.formats import open_recording
from patops.io.recording import Recording
from patops.io.result import settings_to_repeat, stored_digest
from patops.model.checks import Array
from patops.settings import values
from patops.settings.scan import read_scan
from patops.settings.table import Settings, updated
from patops.settings.units import quantity
from patops.workflows.geometry import layout as layouts
from patops.workflows.geometry.layout import Layout
from patops.workflows.planning.corrections import corrected

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Study:
    """An open recording, with its settings, where its receivers are, and what was guessed in reading them."""

    path: Path
    settings: Settings
    recording: Recording
    layout: Layout | None
    notes: tuple[str, ...]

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


def gather_settings(scan: PathLike | None, given: Mapping[str, Any]) -> Settings:
    """Return the settings of a scan file or of an earlier result, overridden by `given`."""
    if scan is not None and stored_digest(Path(scan)) is not None:
        return updated(updated(Settings(), settings_to_repeat(Path(scan))), given)
    return updated(Settings() if scan is None else read_scan(Path(scan)), given)


@contextlib.contextmanager
def open_study(data: PathLike, settings: Settings) -> Iterator[Study]:
    """Open a data file."""
    path = Path(data)
    settings = _with_variables(settings, path)
    listed, notes = layouts.listed_layout(settings)
    with open_recording(path, settings, settings.count if listed is None else len(listed.positions)) as read:
        recording, corrections = corrected(read, settings)
        layout = layouts.choose_layout(settings, listed, recording.traces.shape[2], recording)
        yield Study(path, settings, recording, layout, recording.notes + corrections + notes)


def _with_variables(settings: Settings, data: Path) -> Settings:
    """Take a name with no suffix, which is no file, for a variable in the data file."""
    names = {name: value for name, value in vars(settings).items() if isinstance(value, Path) and not value.exists()}
    bare = {name: path.name for name, path in names.items() if re.fullmatch(r":[^:]+|\w+", path.name)}
    changes: dict[str, Any] = {name: Path(f"{data}:{variable.lstrip(':')}") for name, variable in bare.items()}
    return replace(settings, **changes) if data.is_file() else settings


def selection(study: Study) -> tuple[list[int], list[int]]:
    """Return the frames and the wavelengths to image."""
    settings = study.settings
    frames, wavelengths = study.recording.traces.shape[:2]
    chosen = {
        index
        for item in settings.wavelengths or (":",)
        for index in _wavelengths(item, wavelengths, study.recording.wavelengths)
    }
    return values.selected(settings.frames or (range(frames),), frames, "--frames"), sorted(chosen)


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

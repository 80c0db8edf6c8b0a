"""The result of unmixing, a frame at a time."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from scipy.io import savemat

from patops.io.series import SINGLE, UNMIXED_FORMAT, Series, coordinates, write_result
from patops.io.writers import exports
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.spectra.unmixing import Unmixing

FORMAT_VERSION = 1


@dataclass(frozen=True)
class UnmixedSeries:
    """`frame(place)` unmixes one frame. `spectra` is (wavelengths, chromophores), and `wavelengths` are in metres."""

    volume: Grid
    frames: list[int]
    names: tuple[str, ...]
    wavelengths: Array
    spectra: Array
    settings: dict[str, Any]
    frame: Callable[[int], Unmixing]
    dtype: np.dtype[Any] = SINGLE
    times: Array | None = None

    @property
    def vectors(self) -> dict[str, Any]:
        """The small arrays that describe the large ones."""
        return coordinates(self.volume, self.frames, self.wavelengths, self.times) | {"spectra": self.spectra}


def holds_names(path: Path) -> bool:
    """Say whether a format keeps named arrays; the others get the saturation and the amounts as channels."""
    return exports.writer_for(path) is write_result or path.suffix.lower() == ".mat"


def write_unmixed(stream: BinaryIO, path: Path, series: UnmixedSeries) -> None:
    """Write in the format that `path` names."""
    if holds_names(path):
        (_write_matlab if path.suffix.lower() == ".mat" else _write_hdf5)(stream, series)
        return

    def channel(place: int, index: int) -> Array:
        return series.frame(place).concentration[index - 1] if index else series.frame(place).so2

    unknown = np.full(1 + len(series.names), np.nan)
    channels = Series(series.volume, series.frames, unknown, series.settings, {}, "", channel, dtype=series.dtype)
    exports.writer_for(path)(stream, replace(channels, times=series.times))


def _write_hdf5(stream: BinaryIO, series: UnmixedSeries) -> None:
    frames = len(series.frames)
    shape = series.volume.shape
    with h5py.File(stream, "w") as file:
        file.attrs.update(format=UNMIXED_FORMAT, format_version=FORMAT_VERSION, settings=json.dumps(series.settings))
        file.update(series.vectors)
        file.create_dataset("chromophores", data=list(series.names), dtype=h5py.string_dtype())
        so2 = file.create_dataset("so2", (frames, *shape), series.dtype)
        amounts = file.create_dataset("concentration", (frames, len(series.names), *shape), series.dtype)
        for place in range(frames):
            so2[place] = series.frame(place).so2
            amounts[place] = series.frame(place).concentration


def _write_matlab(stream: BinaryIO, series: UnmixedSeries) -> None:
    frames = [series.frame(place) for place in range(len(series.frames))]
    arrays = {
        name: np.array([getattr(each, name) for each in frames], series.dtype) for name in ("so2", "concentration")
    }
    names = np.array(series.names, object)
    savemat(stream, arrays | series.vectors | {"chromophores": names, "settings": json.dumps(series.settings)})

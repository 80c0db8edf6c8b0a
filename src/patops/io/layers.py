"""A result of either kind, as frames of named images that are read one at a time."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.files import Watch, check_readable
from patops.io.containers.damage import as_damage
from patops.io.containers.hdf5 import opened
from patops.io.readers.results import load_result
from patops.io.result import Result, UnmixedResult, is_unmixed, open_result
from patops.model.checks import Array, real_array
from patops.spectra.chromophores import blood_columns

SATURATION = "so2"
TOTAL = "HbT"


@dataclass(frozen=True, eq=False)
class Layers:
    """`read(place, layer)` returns one (x, y, z) image.

    Attributes:
        frames: The number of the frame at each place.
        wavelengths: In metres, one a layer; None for a result of unmixing.
        quantities: The saturation and then each chromophore; None for a result of images.
        axes: The cells' coordinates, in metres.
        settings: How the result was made.
        times: In seconds, as (frames, wavelengths); NaN where unknown.
    """

    frames: Array
    wavelengths: Array | None
    quantities: tuple[str, ...] | None
    axes: tuple[Array, ...]
    read: Callable[[int, int], Array]
    settings: dict[str, Any]
    times: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one image."""
        return tuple(map(len, self.axes))

    @property
    def count(self) -> int:
        """The layers of a frame."""
        return len(self.quantities or np.atleast_1d(self.wavelengths))  # type: ignore[arg-type]

    @property
    def are_slices(self) -> bool:
        """Whether the scanner's bed moved between the frames."""
        made_with = self.settings.get("reconstruction", self.settings)
        return bool(made_with.get("frames_are_slices"))

    @property
    def seconds(self) -> Array:
        """The time of each frame and layer. An unmixed quantity has the mean of its wavelengths'."""
        times = self.times if self.quantities is None else self.times.mean(axis=1, keepdims=True)
        return np.broadcast_to(times, (len(self.frames), self.count))

    def title(self, layer: int) -> str:
        """Name a layer."""
        if self.wavelengths is None:
            return (self.quantities or ())[layer]
        wavelength = self.wavelengths[layer]
        return f"{wavelength * 1e9:g} nm" if np.isfinite(wavelength) else f"wavelength {layer}"


def layers_of(result: Result | UnmixedResult | Path) -> Layers:
    """Return the layers of a result in memory or in a file. An `.h5` stays on disk."""
    if isinstance(result, Path):
        check_readable(result)
        if not h5py.is_hdf5(result):
            return layers_of(load_result(result))
        return _on_disk(result.absolute())
    axes = result.x, result.y, result.z
    if isinstance(result, Result):
        return Layers(
            result.frames,
            result.wavelengths,
            None,
            axes,
            lambda *at: real_array("image", result.image[at]),
            result.settings,
            result.times,
        )
    arrays = {"so2": result.so2, "concentration": result.concentration}
    return Layers(
        result.frames,
        None,
        (SATURATION, *result.names),
        axes,
        lambda *at: _unmixed(arrays, *at),
        result.settings,
        result.times,
    )


def with_total_haemoglobin(layers: Layers) -> Layers:
    """Return an unmixing's layers, with the sum of Hb and HbO2 as the last."""
    if layers.quantities is None or (blood := blood_columns(layers.quantities)) is None or TOTAL in layers.quantities:
        return layers

    def read(place: int, layer: int) -> Array:
        if layer < layers.count:
            return layers.read(place, layer)
        return layers.read(place, blood[0]) + layers.read(place, blood[1])

    return replace(layers, quantities=(*layers.quantities, TOTAL), read=read)


def _on_disk(path: Path) -> Layers:
    def read(place: int, layer: int) -> Array:
        # Opened anew each time, so that a viewer holds no lock on it.
        with as_damage(path), opened(path) as file:
            return _unmixed(file, place, layer) if is_unmixed(file) else file["image"][place, layer]

    read = Watch().around(read, path)
    with open_result(path, or_unmixed=True) as file, as_damage(path):
        frames, axes = file["frames"][()], tuple(file[name][()] for name in "xyz")
        settings = json.loads(file.attrs["settings"])
        times = file["times"][()] if "times" in file else np.full((len(frames), len(file["wavelengths"])), np.nan)
        if is_unmixed(file):
            return Layers(frames, None, (SATURATION, *file["chromophores"].asstr()[()]), axes, read, settings, times)
        return Layers(frames, file["wavelengths"][()], None, axes, read, settings, times)


def _unmixed(arrays: Any, place: int, layer: int) -> Array:
    return real_array("the result", arrays["concentration"][place, layer - 1] if layer else arrays["so2"][place])

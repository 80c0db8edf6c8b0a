"""A result of either kind, as frames of named images that are read one at a time."""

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
from patops.io.result import Result, UnmixedResult
from patops.io.result_file import open_result, stored_result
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
        watch, path = Watch(), result.absolute()
        watch.see(path)
        with open_result(path, or_unmixed=True) as file:
            layers = layers_of(stored_result(file, _Reopened))
        return replace(layers, read=watch.around(layers.read, path))

    def read(place: int, layer: int) -> Array:
        if isinstance(result, Result):
            return real_array("image", result.image[place, layer])
        return real_array("the result", result.concentration[place, layer - 1] if layer else result.so2[place])

    axes = result.x, result.y, result.z
    if isinstance(result, Result):
        return Layers(result.frames, result.wavelengths, None, axes, read, result.settings, result.times)
    return Layers(result.frames, None, (SATURATION, *result.names), axes, read, result.settings, result.times)


def with_total_haemoglobin(layers: Layers) -> Layers:
    """Return an unmixing's layers, with the sum of Hb and HbO2 as the last."""
    if layers.quantities is None or (blood := blood_columns(layers.quantities)) is None or TOTAL in layers.quantities:
        return layers

    def read(place: int, layer: int) -> Array:
        if layer < layers.count:
            return layers.read(place, layer)
        return layers.read(place, blood[0]) + layers.read(place, blood[1])

    return replace(layers, quantities=(*layers.quantities, TOTAL), read=read)


class _Reopened:
    """A dataset whose file is opened anew for each image, so that a viewer holds no lock on it."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._path, self._name = Path(dataset.file.filename), dataset.name

    def __getitem__(self, index: Any) -> Array:
        with as_damage(self._path), opened(self._path) as file:
            return file[self._name][index]

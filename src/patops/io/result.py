"""The `.h5` result: the images, their coordinates, and every setting that made them."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.files import check_readable
from patops.io.containers.hdf5 import open_hdf5
from patops.model.checks import Array
from patops.model.grid import Grid

FORMAT = "patops result"
FORMAT_VERSION = 1
UNMIXED_FORMAT = "patops unmixing"


@dataclass(frozen=True)
class Series:
    """Finished images that stay on disk until `image(frame, wavelength)` asks for one, by its place in the series."""

    volume: Grid
    frames: list[int]
    wavelengths: Array
    settings: dict[str, Any]
    arrays: dict[str, Array]
    digest: str
    image: Callable[[int, int], Array]
    sound_speed: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(frames, wavelengths, x, y, z)."""
        return (len(self.frames), len(self.wavelengths), *self.volume.shape)

    def __iter__(self) -> Iterator[Array]:
        return (self.image(frame, wavelength) for frame, wavelength in np.ndindex(self.shape[:2]))


@dataclass(frozen=True, eq=False)
class Result:
    """The contents of an `.h5` result.

    Attributes:
        image: (frames, wavelengths, x, y, z), in the device's coordinates.
        x: The cells' coordinates, in metres.
        y: Likewise.
        z: Likewise.
        frames: Which frames of the data these are, counted from zero.
        wavelengths: In metres; NaN where the data did not say.
        settings: Every setting that made the images, in SI units.
        arrays: The receivers' positions, and any maps, shapes and impulse response.
        sound_speed: The map of speeds in m/s, as (x, y, z), if one was given or searched for.
    """

    image: Array
    x: Array
    y: Array
    z: Array
    frames: Array
    wavelengths: Array
    settings: dict[str, Any]
    arrays: dict[str, Array]
    sound_speed: Array | None = None

    @property
    def grid(self) -> Grid:
        """The cells of one image, as the functions in `plots` take them."""
        return Grid(self.image.shape[2:], self.settings["spacing"], self.settings["center"])


def is_result(file: h5py.File) -> bool:
    """Say whether an open file is a result."""
    return str(file.attrs.get("format")) == FORMAT


@contextlib.contextmanager
def open_result(path: Path) -> Iterator[h5py.File]:
    """Open a result of a version that can be read."""
    check_readable(path)
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")) == UNMIXED_FORMAT:
            raise ValueError(f"{path.name} is a result of patops unmix, not of reconstruct; open it with h5py")
        if not is_result(file):
            raise ValueError(f"{path.name} is not a result of patops reconstruct")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{path.name} has format version {file.attrs['format_version']}; upgrade patops to read it"
            )
        yield file


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a whole `.h5` result. To read one frame of a large one, index its `image` with h5py."""
    with open_result(Path(path)) as file:
        names = ("image", "x", "y", "z", "frames", "wavelengths", *{"sound_speed"} & set(file))
        vectors = {name: file[name][()] for name in names}
        arrays = {name: item[()] for name, item in file["arrays"].items()}
        return Result(**vectors, settings=json.loads(file.attrs["settings"]), arrays=arrays)


def volume_of(file: h5py.File) -> Grid:
    """Return the cells of an open result."""
    settings = json.loads(file.attrs["settings"])
    return Grid(file["image"].shape[2:], settings["spacing"], settings["center"])


def stored_speed_map(path: Path) -> tuple[Array, Grid]:
    """Return a result's map of speeds, and its cells."""
    with open_result(path) as file:
        if "sound_speed" not in file:
            raise ValueError(f"{path.name} holds no map of speeds; make one with --speed-map auto")
        return file["sound_speed"][()], volume_of(file)


def settings_to_repeat(path: Path) -> dict[str, Any]:
    """Return the settings, given and chosen, that make a result's images again."""
    with open_hdf5(path) as file:
        settings = json.loads(file.attrs["settings"])
    if "repeat" not in settings:
        raise ValueError(f"{path.name} does not list the settings to repeat; give them as flags, or in a scan file")
    return dict(settings["repeat"])


def stored_digest(path: Path) -> str | None:
    """Return what identifies the data and settings of a result; None for any other file."""
    try:
        with h5py.File(path, "r") as file:
            return file.attrs.get("digest")
    except OSError:
        return None


def write_result(stream: BinaryIO, series: Series) -> None:
    """Write the series an image at a time."""
    with h5py.File(stream, "w") as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, settings=json.dumps(series.settings), digest=series.digest
        )
        file.update(
            dict(zip("xyz", series.volume.axes, strict=True)), frames=series.frames, wavelengths=series.wavelengths
        )
        if series.sound_speed is not None:
            file["sound_speed"] = series.sound_speed
        file.create_group("arrays").update(series.arrays)
        images = file.create_dataset("image", series.shape, np.float32)
        for place, image in zip(np.ndindex(series.shape[:2]), series, strict=True):
            images[place] = image

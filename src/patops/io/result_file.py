"""Opening the `.h5` file of a result, whose images may stay on disk."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py

from patops.files import Watch, check_readable
from patops.io.containers.damage import as_damage
from patops.io.containers.hdf5 import open_hdf5, opened
from patops.io.result import Result, UnmixedResult, series_reading
from patops.io.series import FORMAT, FORMAT_VERSION, UNMIXED_FORMAT, Series
from patops.model.checks import Array
from patops.model.grid import Grid

COORDINATES = ("x", "y", "z", "frames", "wavelengths")


def is_unmixed(file: h5py.File) -> bool:
    """Say whether an open file is a result of unmixing."""
    return str(file.attrs.get("format")) == UNMIXED_FORMAT


def is_result(file: h5py.File) -> bool:
    """Say whether an open file is a result."""
    return str(file.attrs.get("format")) == FORMAT


@contextlib.contextmanager
def open_result(path: Path, *, or_unmixed: bool = False) -> Iterator[h5py.File]:
    """Open a result of `reconstruct`, or else of `unmix` if that is allowed, in a version that can be read."""
    check_readable(path)
    with open_hdf5(path) as file:
        if is_unmixed(file) and not or_unmixed:
            raise ValueError(f"{path.name} is a result of patops unmix; name one of patops reconstruct")
        if not (is_result(file) or is_unmixed(file)):
            raise ValueError(f"{path.name} is not a result of patops reconstruct; a scan opens with patops.load_scan")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{path.name} has format version {file.attrs['format_version']}; upgrade patops to read it"
            )
        yield file


def stored_result(file: h5py.File, images: Callable[[h5py.Dataset], Any] = lambda dataset: dataset) -> Any:
    """Return the result in an open file. What `images` makes of each large dataset stands in for its array."""
    with as_damage(Path(file.filename)):
        common = {name: file[name][()] for name in COORDINATES} | {"settings": json.loads(file.attrs["settings"])}
        common |= {"times": file["times"][()]} if "times" in file else {}
        if is_unmixed(file):
            large = images(file["concentration"]), images(file["so2"])
            return UnmixedResult(*large, tuple(file["chromophores"].asstr()[()]), spectra=file["spectra"][()], **common)
        arrays = {name: item[()] for name, item in file["arrays"].items()}
        speeds = file["sound_speed"][()] if "sound_speed" in file else None
        return Result(images(file["image"]), arrays=arrays, sound_speed=speeds, **common)


@contextlib.contextmanager
def open_series(path: Path) -> Iterator[Series]:
    """Open an `.h5` result of `reconstruct`, whose images stay on disk."""
    check_readable(path)
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path.name} is not an .h5 result; make one with patops reconstruct -o images.h5")
    with open_result(path) as file:
        result, digest = stored_result(file), str(file.attrs.get("digest", ""))

        def read(frame: int, wavelength: int) -> Array:
            with as_damage(path):
                return result.image[frame, wavelength]

        with as_damage(path, ValueError):
            series = series_reading(result, Watch().around(read, path, is_held=True), digest, result.image.dtype)
        yield series


def stored_speed_map(path: Path) -> tuple[Array, Grid]:
    """Return a result's map of speeds, and its cells."""
    with open_result(path) as file:
        result = stored_result(file)
        if result.sound_speed is None:
            raise ValueError(f"{path.name} holds no map of speeds; make one with --speed-map auto")
        return result.sound_speed, result.grid


def stored_digest(path: Path) -> str | None:
    """Return what identifies the data and settings of a result; None for any other file."""
    try:
        with opened(path) as file:
            return file.attrs.get("digest")
    except OSError:
        return None

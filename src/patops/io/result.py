"""The `.h5` result: the images, their coordinates, and every setting that made them."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.files import PathLike, check_readable
from patops.io.containers.hdf5 import open_hdf5
from patops.io.series import FORMAT, FORMAT_VERSION, UNMIXED_FORMAT, Series
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.io.writers.unmixed import UnmixedSeries, write_unmixed
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.settings.keywords import errors_in_keywords
from patops.spectra.unmixing import Unmixing


@dataclass(frozen=True, eq=False)
class Result:
    """Images with their coordinates and settings, from `reconstruct_scan`, `Plan.run` or `load_result`.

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
        return _grid(self.image.shape[2:], self.settings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the result, whole or not at all.

        Args:
            path: Its suffix chooses the format: `.h5`, `.mat`, `.tif`, `.nii`, `.nii.gz` or `.npy`. Only `.h5` keeps
                `arrays`, and so can be repeated; `.npy` keeps nothing but the images.
            overwrite: Replace a file that is there. An input of the result is never replaced.

        Returns:
            The path.

        Raises:
            ValueError: If the format is unknown or too small, or the path is an input.
            FileExistsError: If the file exists, or another run is writing it.
        """
        digest = hashlib.sha256(np.ascontiguousarray(self.image).data).hexdigest()[:32]
        series = Series(
            self.grid,
            self.frames.tolist(),
            self.wavelengths,
            self.settings,
            self.arrays,
            digest,
            lambda frame, wavelength: self.image[frame, wavelength],
            self.sound_speed,
        )
        with _writing(self, Path(path), series.shape, overwrite) as stream:
            exports.writer_for(Path(path))(stream, series)
        return Path(path)


@dataclass(frozen=True, eq=False)
class UnmixedResult(Unmixing):
    """What `load_result` returns for a file of `patops unmix`.

    Attributes:
        concentration: (frames, chromophores, x, y, z), in the images' unit over the spectra's.
        so2: (frames, x, y, z) oxygen saturation from 0 to 1; NaN where there is too little blood to tell.
        names: The chromophores.
        x: The cells' coordinates, in metres.
        y: Likewise.
        z: Likewise.
        frames: Which frames of the data these are, counted from zero.
        wavelengths: Those that were unmixed, in metres.
        spectra: (wavelengths, chromophores) absorption.
        settings: Those of the unmixing, with the images' own under `"reconstruction"`.
    """

    x: Array
    y: Array
    z: Array
    frames: Array
    wavelengths: Array
    spectra: Array
    settings: dict[str, Any]

    @property
    def chromophores(self) -> tuple[str, ...]:
        """`names`, under the name that they have in the file."""
        return self.names

    @property
    def grid(self) -> Grid:
        """The cells of one image, as the functions in `plots` take them."""
        return _grid(self.so2.shape[1:], self.settings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the result in the format that the suffix names, and return the path; see `Result.save`."""
        series = UnmixedSeries(
            self.grid,
            self.frames.tolist(),
            self.names,
            self.wavelengths,
            self.spectra,
            self.settings,
            lambda place: Unmixing(self.concentration[place], self.so2[place], self.names),
        )
        shape = (len(self.frames), 1 + len(self.names), *self.grid.shape)
        with _writing(self, Path(path), shape, overwrite) as stream:
            write_unmixed(stream, Path(path), series)
        return Path(path)


def made_from(result: Result, inputs: Sequence[Path]) -> Result:
    """Return the result, having noted the files that saving it must never replace."""
    checks.settle(result, _inputs=tuple(inputs))
    return result


@contextlib.contextmanager
def _writing(result: object, path: Path, shape: tuple[int, ...], overwrite: bool) -> Iterator[BinaryIO]:
    with errors_in_keywords():
        exports.check_capacity(path, shape)
        check_output(path, getattr(result, "_inputs", ()))
        with claimed(path, overwrite=overwrite), replacing(path) as stream:
            yield stream


def _grid(shape: tuple[int, ...], settings: dict[str, Any]) -> Grid:
    placed = settings.get("reconstruction", settings)
    if "spacing" not in placed:
        raise ValueError("a .npy file keeps no coordinates; write the result as .h5")
    return Grid(shape, placed["spacing"], placed["center"])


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


def volume_of(file: h5py.File) -> Grid:
    """Return the cells of an open result."""
    return _grid(file["so2" if is_unmixed(file) else "image"].shape[-3:], json.loads(file.attrs["settings"]))


def stored_speed_map(path: Path) -> tuple[Array, Grid]:
    """Return a result's map of speeds, and its cells."""
    with open_result(path) as file:
        if "sound_speed" not in file:
            raise ValueError(f"{path.name} holds no map of speeds; make one with --speed-map auto")
        return file["sound_speed"][()], volume_of(file)


def stored_digest(path: Path) -> str | None:
    """Return what identifies the data and settings of a result; None for any other file."""
    try:
        with h5py.File(path, "r") as file:
            return file.attrs.get("digest")
    except OSError:
        return None

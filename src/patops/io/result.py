"""The `.h5` result: the images, their coordinates, and every setting that made them."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.files import PathLike, Watch, check_readable
from patops.io.containers.damage import as_damage
from patops.io.containers.hdf5 import open_hdf5, opened
from patops.io.series import FORMAT, FORMAT_VERSION, UNMIXED_FORMAT, Series
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.io.writers.unmixed import UnmixedSeries, write_unmixed
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid, StackedGrid, grid_with, steps_of
from patops.settings.keywords import errors_in_keywords
from patops.spectra.unmixing import Unmixing

_UNKNOWN = np.empty(0)


class _Timed:
    """Keeps a result's `times` in the shape (frames, wavelengths), with NaN if those that were given do not fit."""

    frames: Array
    wavelengths: Array
    times: Array

    def __post_init__(self) -> None:
        frames, times = np.size(self.frames), np.asarray(self.times, float)
        # An unmixing that has been through a picture has lost its wavelengths, but not their times.
        shape = frames, np.size(self.wavelengths) or (times.shape[1] if times.ndim == 2 else 1)
        times = times[:, None] if times.ndim == 1 else times
        is_fitting = times.shape in (shape, (frames, 1))
        checks.settle(self, times=np.array(np.broadcast_to(times if is_fitting else np.nan, shape)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"times": _UNKNOWN} | state)  # Earlier pickles have none.
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Result(_Timed):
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
        times: (frames, wavelengths), in seconds from the first pulse. They are NaN where the data did not say, and in
            a copy whose frames were cropped without them.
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
    times: Array = field(default_factory=lambda: _UNKNOWN)

    @property
    def grid(self) -> Grid:
        """The cells of one image, as the functions in `plots` take them."""
        return _own_grid(self, self.image.shape[2:])

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the result, whole or not at all.

        Args:
            path: Its suffix chooses the format: `.h5`, `.mat`, `.tif`, `.nii`, `.nii.gz`, `.npy`, or `.gif` for a
                movie. Only `.h5` keeps `arrays`, and so can be repeated; `.npy` keeps nothing but the images.
            overwrite: Replace a file that is there. An input of the result is never replaced.

        Returns:
            The path.

        Raises:
            ValueError: If the format is unknown or cannot hold the images, the coordinates do not fit them, or the path
                is an input.
            FileExistsError: If the file exists, or another run is writing it.
        """
        series = series_of(self)
        with _writing(self, Path(path), series.shape, overwrite) as stream:
            exports.writer_for(Path(path))(stream, series)
        return Path(path)


@dataclass(frozen=True, eq=False)
class UnmixedResult(Unmixing, _Timed):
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
        times: Those of the images, as (frames, wavelengths), in seconds; NaN where unknown.
    """

    x: Array
    y: Array
    z: Array
    frames: Array
    wavelengths: Array
    spectra: Array
    settings: dict[str, Any]
    times: Array = field(default_factory=lambda: _UNKNOWN)

    @property
    def chromophores(self) -> tuple[str, ...]:
        """`names`, under the name that they have in the file."""
        return self.names

    @property
    def grid(self) -> Grid:
        """The cells of one image, as the functions in `plots` take them."""
        return _own_grid(self, self.so2.shape[1:])

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the result in the format that the suffix names, and return the path; see `Result.save`."""
        so2 = _fitting("so2", self.so2, self.frames, self.x, self.y, self.z)
        amounts = _fitting("concentration", self.concentration, self.frames, self.names, self.x, self.y, self.z)
        series = UnmixedSeries(
            self.grid,
            self.frames.tolist(),
            self.names,
            self.wavelengths,
            self.spectra,
            placed(self.settings, self.grid),
            lambda place: Unmixing(amounts[place], so2[place], self.names),
            np.result_type(so2, amounts),
            self.times,
        )
        shape = (len(self.frames), 1 + len(self.names), *self.grid.shape)
        with _writing(self, Path(path), shape, overwrite) as stream:
            write_unmixed(stream, Path(path), series)
        return Path(path)


def series_of(result: Result) -> Series:
    """Return a result's images as the writers and the steps take them, if they fit its coordinates."""
    axes = result.x, result.y, result.z
    image = _fitting("image", result.image, result.frames, result.wavelengths, *axes)
    return Series(
        result.grid,
        result.frames.tolist(),
        result.wavelengths,
        placed(result.settings, result.grid),
        result.arrays,
        hashlib.sha256(np.ascontiguousarray(image).data).hexdigest()[:32],
        lambda frame, wavelength: image[frame, wavelength],
        None if result.sound_speed is None else _fitting("sound_speed", result.sound_speed, *axes),
        image.dtype,
        result.times,
    )


def in_memory(series: Series) -> Result:
    """Return the result that holds all the images of a series."""
    x, y, z = series.volume.axes
    # Through JSON, so that the settings are those that a file gives back.
    settings = json.loads(json.dumps(series.settings))
    frames, times = np.array(series.frames), _UNKNOWN if series.times is None else series.times
    return Result(
        series.stacked(), x, y, z, frames, series.wavelengths, settings, series.arrays, series.sound_speed, times
    )


def made_from(result: Result, inputs: Sequence[Path]) -> Result:
    """Return the result, having noted the files that saving it must never replace."""
    checks.settle(result, _inputs=tuple(inputs))
    return result


@contextlib.contextmanager
def _writing(result: object, path: Path, shape: tuple[int, ...], overwrite: bool) -> Iterator[BinaryIO]:
    with errors_in_keywords():
        exports.check_capacity(path, shape)
        check_output(path, getattr(result, "_inputs", ()))
        with claimed(path, overwrite=overwrite), replacing(path, overwrite=overwrite) as stream:
            yield stream


def recorded_grid(shape: tuple[int, ...], settings: dict[str, Any]) -> Grid:
    """Return the cells that a result's settings describe."""
    own = settings.get("reconstruction", settings)
    if "spacing" not in own:
        raise ValueError("a .npy file keeps no coordinates; write the result as .h5")
    return grid_with(shape, own.get("steps") or [own["spacing"]] * len(shape), own["center"])


def _own_grid(result: Result | UnmixedResult, shape: tuple[int, ...]) -> Grid:
    """Return the cells of the result's coordinates, which may have been cropped or moved since it was made."""
    made, axes = recorded_grid(shape, result.settings), (result.x, result.y, result.z)
    if tuple(map(len, axes)) != shape:
        raise ValueError(
            f"an image has the shape {shape}, but x, y and z have {tuple(map(len, axes))}; crop them alike"
        )
    known = [float(f"{np.diff(axis).mean():.9g}") if len(axis) > 1 else None for axis in axes]
    usual = next((step for step in known if step is not None), made.spacing)
    steps = [usual if step is None else step for step in known]
    if all(step > 0 for step in steps):
        for grid in (made, grid_with(shape, steps, [axis[len(axis) // 2] for axis in axes])):
            if abs(np.concatenate(grid.axes) - np.concatenate(axes)).max() < 1e-3 * min(steps):
                return grid
    raise ValueError("x, y and z must each rise in even steps; resample the images, or save them with NumPy")


def placed(settings: dict[str, Any], grid: Grid) -> dict[str, Any]:
    """Return the settings with these cells, which is where a file's readers find them."""
    if "reconstruction" in settings:
        return settings | {"reconstruction": placed(settings["reconstruction"], grid)}
    if recorded_grid(tuple(settings.get("shape", grid.shape)), settings) == grid:
        return settings
    size = [n * step for n, step in zip(grid.shape, steps_of(grid), strict=True) if n > 1]
    cells = {"spacing": grid.spacing, "center": list(grid.center), "shape": list(grid.shape), "size": size}
    return settings | cells | {"steps": list(grid.steps) if isinstance(grid, StackedGrid) else None}


def _fitting(name: str, values: Array, *axes: Sized) -> Array:
    """Return an array in a type of floats that holds it exactly, if it has one value for each of its coordinates."""
    array = checks.real_array(name, values)
    if array.shape != tuple(map(len, axes)):
        raise ValueError(
            f"{name} has the shape {array.shape}, but its coordinates {tuple(map(len, axes))}; crop them alike"
        )
    return array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64, copy=False)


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
    return recorded_grid(file["so2" if is_unmixed(file) else "image"].shape[-3:], json.loads(file.attrs["settings"]))


@contextlib.contextmanager
def open_series(path: Path) -> Iterator[Series]:
    """Open an `.h5` result of `reconstruct`, whose images stay on disk."""
    check_readable(path)
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path.name} is not an .h5 result; make one with patops reconstruct -o images.h5")
    with open_result(path) as file:
        images = file["image"]

        def read(frame: int, wavelength: int) -> Array:
            with as_damage(path):
                return images[frame, wavelength]

        with as_damage(path):
            series = Series(
                volume_of(file),
                file["frames"][()].tolist(),
                file["wavelengths"][()],
                json.loads(file.attrs["settings"]),
                {name: item[()] for name, item in file["arrays"].items()},
                str(file.attrs.get("digest", "")),
                Watch().around(read, path, is_held=True),
                file["sound_speed"][()] if "sound_speed" in file else None,
                images.dtype,
                file["times"][()] if "times" in file else None,
            )
        yield series


def stored_speed_map(path: Path) -> tuple[Array, Grid]:
    """Return a result's map of speeds, and its cells."""
    with open_result(path) as file:
        if "sound_speed" not in file:
            raise ValueError(f"{path.name} holds no map of speeds; make one with --speed-map auto")
        return file["sound_speed"][()], volume_of(file)


def stored_digest(path: Path) -> str | None:
    """Return what identifies the data and settings of a result; None for any other file."""
    try:
        with opened(path) as file:
            return file.attrs.get("digest")
    except OSError:
        return None

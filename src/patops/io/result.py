"""A result: the images, their coordinates, and every setting that made them."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from patops.files import PathLike
from patops.io.series import Series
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
    image = _fitting("image", result.image, result.frames, result.wavelengths, result.x, result.y, result.z)
    digest = hashlib.sha256(np.ascontiguousarray(image).data).hexdigest()[:32]
    return series_reading(result, lambda frame, wavelength: image[frame, wavelength], digest, image.dtype)


def series_reading(result: Result, read: Callable[[int, int], Array], digest: str, dtype: np.dtype[Any]) -> Series:
    """Return the series of a result whose images come through `read`."""
    grid, speeds = result.grid, result.sound_speed
    speeds = None if speeds is None else _fitting("sound_speed", speeds, *grid.axes)
    frames, settings = result.frames.tolist(), placed(result.settings, grid)
    return Series(grid, frames, result.wavelengths, settings, result.arrays, digest, read, speeds, dtype, result.times)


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

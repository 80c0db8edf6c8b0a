"""Images on their way to a file, and the `.h5` result that holds them with every setting that made them."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.model.checks import Array
from patops.model.grid import Grid

FORMAT = "patops result"
FORMAT_VERSION = 1
UNMIXED_FORMAT = "patops unmixing"
SINGLE = np.dtype(np.float32)


@dataclass(frozen=True)
class Series:
    """Finished images that stay on disk until `image(frame, wavelength)` asks for one, by its place in the series.

    Where one image may be too large to hold, `in_slabs(frame, wavelength, axis)` gives it in parts along an axis.
    """

    volume: Grid
    frames: list[int]
    wavelengths: Array
    settings: dict[str, Any]
    arrays: dict[str, Array]
    digest: str
    image: Callable[[int, int], Array]
    sound_speed: Array | None = None
    dtype: np.dtype[Any] = SINGLE
    times: Array | None = None
    in_slabs: Callable[[int, int, int], Iterator[Array]] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(frames, wavelengths, x, y, z)."""
        return (len(self.frames), len(self.wavelengths), *self.volume.shape)

    def slabs(self, frame: int, wavelength: int, axis: int) -> Iterator[Array]:
        """Yield an image in successive parts along an axis; or whole, as the only part."""
        if self.in_slabs is None:
            yield self.image(frame, wavelength)
        else:
            yield from self.in_slabs(frame, wavelength, axis)

    def stacked(self) -> Array:
        """Return all the images as one array."""
        return np.fromiter(self, np.dtype((self.dtype, self.volume.shape)), math.prod(self.shape[:2])).reshape(
            self.shape
        )

    def __iter__(self) -> Iterator[Array]:
        return (self.image(frame, wavelength) for frame, wavelength in np.ndindex(self.shape[:2]))


def coordinates(volume: Grid, frames: list[int], wavelengths: Array, times: Array | None) -> dict[str, Any]:
    """Return the small arrays that say where and when the images are, under their names in a file."""
    named = dict(zip("xyz", volume.axes, strict=True)) | {"frames": frames, "wavelengths": wavelengths}
    return named if times is None or np.isnan(times).all() else named | {"times": times}


def write_result(stream: BinaryIO, series: Series) -> None:
    """Write the series an image at a time."""
    with h5py.File(stream, "w") as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, settings=json.dumps(series.settings), digest=series.digest
        )
        file.update(coordinates(series.volume, series.frames, series.wavelengths, series.times))
        if series.sound_speed is not None:
            file["sound_speed"] = series.sound_speed
        file.create_group("arrays").update(series.arrays)
        images = file.create_dataset("image", series.shape, series.dtype)
        for frame, wavelength in np.ndindex(series.shape[:2]):
            first = 0
            for slab in series.slabs(frame, wavelength, 0):
                images[frame, wavelength, first : first + len(slab)] = slab
                first += len(slab)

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

    def stacked(self) -> Array:
        """Return all the images as one array."""
        return np.fromiter(self, np.dtype((np.float32, self.volume.shape)), math.prod(self.shape[:2])).reshape(
            self.shape
        )

    def __iter__(self) -> Iterator[Array]:
        return (self.image(frame, wavelength) for frame, wavelength in np.ndindex(self.shape[:2]))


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

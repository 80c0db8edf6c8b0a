"""A stored array, read as frames and wavelengths of (receivers, samples)."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from patops.engines import memory
from patops.io.containers.arrays import Stored
from patops.io.containers.hdf5 import damaged
from patops.model.checks import Array
from patops.settings.values import AXES

_BLOCK_BYTES = 2**26
_BLOCK_FRAMES = 16


class Traces:
    """`layout` names each axis of the stored array; None marks one of length one."""

    def __init__(self, path: Path, stored: Stored, layout: Sequence[str | None]) -> None:
        self._path, self._stored, self._layout = path, stored, list(layout)
        self.shape = tuple(stored.shape[self._layout.index(axis)] if axis in layout else 1 for axis in AXES)
        if not math.prod(self.shape):
            raise ValueError(f"{path.name} holds no samples: its data have the shape {stored.shape}")
        frame_bytes = 8 * math.prod(self.shape[1:])
        memory.require(3 * frame_bytes, f"one frame of {path.name}", "check --layout, or split the file")
        # Where frames are interleaved, reading one costs as much as reading several.
        interleaved = "frames" in layout and self._layout.index("frames") > self._layout.index("samples")
        self._block_frames = max(1, min(_BLOCK_FRAMES, _BLOCK_BYTES // frame_bytes)) if interleaved else 1
        self._first, self._block = -1, np.empty(0)

    def read(self, frame: int, wavelength: int) -> Array:
        """Return one sinogram as native double-precision numbers."""
        first = frame - frame % self._block_frames
        if first != self._first:
            index = tuple(
                slice(first, first + self._block_frames) if axis == "frames" else slice(None) for axis in self._layout
            )
            try:
                block = self._stored.read(index)
            except OSError as error:
                raise damaged(self._path, error) from None
            named = [self._layout.index(axis) for axis in AXES if axis in self._layout]
            self._first, self._block = first, np.moveaxis(block, named, range(len(named))).reshape(-1, *self.shape[1:])
        return np.array(self._block[frame - first, wavelength], float, order="C")

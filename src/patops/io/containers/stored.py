"""An array in a file, and the little that the file says about it."""

import itertools
import math
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from patops.model.checks import Array


@dataclass(frozen=True)
class Clock:
    """Even times in seconds, and where they were read."""

    start: float | None
    step: float
    source: str


@dataclass(frozen=True)
class Stored:
    """A numeric array that stays in its file until `read` is given a slice for each axis.

    Attributes:
        roles: The axes whose meaning is known, by their number.
        clocks: The times that an axis has, if it turns out to be the samples'.
        wavelengths: In metres, if an axis has that role.
        parts: The names of the arrays that this one stacks.
        notes: What was guessed or left out, to be told if this array is used.
        start: The time of the first sample, where the file gives that but no rate.
        unit: The size of its unit in volts or pascals, where the file gives one.
        chunks: The shape of the pieces that must be unpacked whole, if it is compressed.
    """

    shape: tuple[int, ...]
    read: Callable[[Any], Array]
    is_complex: bool = False
    roles: Mapping[int, str] = field(default_factory=dict)
    clocks: Mapping[int, Clock] = field(default_factory=dict)
    wavelengths: Array | None = None
    parts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    unit: float | None = None
    start: float | None = None
    chunks: tuple[int, ...] | None = None

    @classmethod
    def of(cls, array: Any, *, reverse: bool = False) -> "Stored":
        """Wrap anything that can be indexed. MATLAB's HDF5 arrays need their axes reversed."""
        is_paired = array.dtype.names == ("real", "imag")

        def read(index: Any) -> Array:
            values = array[index[::-1]].T if reverse else array[index]
            return values["real"] + 1j * values["imag"] if is_paired else values

        order = slice(None, None, -1 if reverse else 1)
        chunks = getattr(array, "chunks", None)
        return cls(array.shape[order], read, is_paired or array.dtype.kind == "c", chunks=chunks and chunks[order])

    @property
    def long_shape(self) -> tuple[int, ...]:
        """The shape without its axes of length one."""
        return tuple(n for n in self.shape if n != 1)

    def in_unit(self, values: Array, unit: float | None) -> Array:
        """Convert values that were read from this array, if both units are known."""
        return values * (self.unit / unit) if unit and self.unit and unit != self.unit else values

    def spooled(self) -> "Stored":
        """Unpack each chunk once, into a temporary file from which any part is quick to read."""
        assert self.chunks is not None
        dtype = np.asarray(self.read((slice(1),) * len(self.shape))).dtype
        starts = [range(0, n, step) for n, step in zip(self.shape, self.chunks, strict=True)]
        file = tempfile.TemporaryFile(prefix="patops-")  # noqa: SIM115

        def mapped() -> Array:
            # Mapped anew for each use, so that its pages do not pile up in this process.
            return np.memmap(file, dtype, "r+", shape=self.shape)

        file.truncate(math.prod(self.shape) * dtype.itemsize)
        weakref.finalize(mapped, file.close)
        for corner in itertools.product(*starts):
            index = tuple(slice(first, first + step) for first, step in zip(corner, self.chunks, strict=True))
            mapped()[index] = self.read(index)
        return replace(self, read=lambda index: np.array(mapped()[index]), chunks=None)

    def whole(self) -> Array:
        """Read all of it."""
        return np.asarray(self.read((slice(None),) * len(self.shape)))


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Say whether a type holds real or complex numbers."""
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and dtype[0].kind in "iuf")

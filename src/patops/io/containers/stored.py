"""An array in a file, and the little that the file says about it."""

import itertools
import math
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from patops.model.checks import Array
from patops.processes import no_room

# A table of positions has fewer columns, and a trace no fewer samples.
FEWEST_SAMPLES = 16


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
        wavelengths: In metres, as the file lists them.
        parts: The names of the arrays that this one stacks.
        notes: What was guessed or left out, to be told if this array is used.
        start: The time of the first sample, where the file gives that but no rate.
        unit: The size of its unit in volts or pascals, where the file gives one.
        chunks: The shape of the pieces that must be unpacked whole, if it is compressed.
        counts: How many receivers or frames the file says that it has.
        stated: Whatever else the file gives of a `Recording`, by the name of its field.
        text: The words of a variable that holds no numbers.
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
    counts: Mapping[str, int] = field(default_factory=dict)
    stated: Mapping[str, Any] = field(default_factory=dict)
    text: str | None = None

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

    @classmethod
    def of_text(cls, text: str) -> "Stored":
        """Return an empty array that carries a word, such as the name of a unit."""
        return replace(cls.of(np.empty(0)), text=text)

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

        weakref.finalize(mapped, file.close)
        size = math.prod(self.shape) * dtype.itemsize
        # A mapped file that meets a full disk ends the process, with no message.
        if shutil.disk_usage(tempfile.gettempdir()).free < size:
            raise no_room("the traces")
        file.truncate(size)
        for corner in itertools.product(*starts):
            index = tuple(slice(first, first + step) for first, step in zip(corner, self.chunks, strict=True))
            mapped()[index] = self.read(index)
        return replace(self, read=lambda index: np.array(mapped()[index]), chunks=None)

    def whole(self) -> Array:
        """Read all of it."""
        return np.asarray(self.read((slice(None),) * len(self.shape)))


def slice_by_slice(count: int, axis: int, read_one: Callable[[int], Array]) -> Callable[[Any], Array]:
    """Return the reader of an array whose `count` slices along `axis` are each made when they are wanted."""

    def read(index: Any) -> Array:
        within = (*index[:axis], *index[axis + 1 :])
        return np.stack([read_one(place)[within] for place in range(count)[index[axis]]], axis)

    return read


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Say whether a type holds real or complex numbers."""
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and dtype[0].kind in "iuf")

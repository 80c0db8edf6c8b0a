"""An array in a file, and the little that the file says about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
    """

    shape: tuple[int, ...]
    read: Callable[[Any], Array]
    is_complex: bool = False
    roles: Mapping[int, str] = field(default_factory=dict)
    clocks: Mapping[int, Clock] = field(default_factory=dict)
    wavelengths: Array | None = None
    parts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: Any, *, reverse: bool = False) -> "Stored":
        """Wrap anything that can be indexed. MATLAB's HDF5 arrays need their axes reversed."""
        is_paired = array.dtype.names == ("real", "imag")

        def read(index: Any) -> Array:
            values = array[index[::-1]].T if reverse else array[index]
            return values["real"] + 1j * values["imag"] if is_paired else values

        return cls(array.shape[:: -1 if reverse else 1], read, is_paired or array.dtype.kind == "c")

    @property
    def long_shape(self) -> tuple[int, ...]:
        """The shape without its axes of length one."""
        return tuple(n for n in self.shape if n != 1)

    def whole(self) -> Array:
        """Read all of it."""
        return np.asarray(self.read((slice(None),) * len(self.shape)))


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Say whether a type holds real or complex numbers."""
    return dtype.kind in "biufc" or (dtype.names == ("real", "imag") and dtype[0].kind in "iuf")

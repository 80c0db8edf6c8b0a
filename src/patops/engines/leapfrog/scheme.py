"""What the time loop needs of an update."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from patops.model.checks import Array

Box = tuple[slice, ...]


@dataclass(frozen=True)
class TapPlaces:
    """Where a wave's state holds some columns of the reception matrix, and the gains for reading and writing them.

    `differenced` says that the value wanted is the item's change over a step.
    """

    index: Array
    reading: Array
    writing: Array
    differenced: bool = False


class Wave(Protocol):
    """One run of a scheme. It goes either forward or back. Taps are read from `state`, and added to `inlet`."""

    state: Array
    inlet: Array

    @property
    def pressure(self) -> Array:
        """The flat field by which a blow-up is noticed."""

    def advance(self) -> None:
        """Take a step."""

    def retreat(self) -> None:
        """Apply the transpose of `advance`."""

    def inject(self, box: Box, source: Array) -> None:
        """Add to the pressure in `box`."""

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""


class Scheme(Protocol):
    """The read-only tables of an update."""

    dtype: np.dtype[Any]
    threads: int

    def start(self) -> Wave:
        """Return a wave at rest."""

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these columns of the reception matrix in the state."""

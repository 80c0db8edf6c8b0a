"""The image grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.checks import Array


@dataclass(frozen=True, init=False)
class Grid:
    """The cells of the image. Cell `i` of `n` lies at `center + (i - n // 2) * spacing`.

    Args:
        shape: Cells along x, y and, in 3D, z. `(n, m)` has cylindrical waves; `(n, m, 1)` is a
            thin slice with spherical waves.
        spacing: The side of a cell, in metres.
        center: Where cell `n // 2` lies, in metres. The origin by default.

    Raises:
        ValueError: If there are not two or three whole counts, or the spacing is not positive.

    Examples:
        >>> pat.Grid((4, 4), 0.5e-3).axes[0] * 1e3
        array([-1. , -0.5,  0. ,  0.5])
    """

    shape: tuple[int, ...]
    spacing: float
    center: tuple[float, ...]

    def __init__(self, shape: Sequence[int], spacing: float, center: ArrayLike | None = None) -> None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape must give two or three cell counts, such as (128, 128), not {shape!r}")
        where = np.zeros(len(shape)) if center is None else checks.shaped("center", center, (len(shape),))
        checks.settle(
            self,
            shape=tuple(checks.whole("each entry of shape", n) for n in shape),
            spacing=checks.positive("spacing", spacing),
            center=tuple(map(float, where)),
        )

    @property
    def ndim(self) -> int:
        """The number of dimensions that the waves travel in."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The coordinates of the cells along each axis, in metres."""
        return tuple(
            c + (np.arange(n) - n // 2) * step
            for n, c, step in zip(self.shape, self.center, steps_of(self), strict=True)
        )

    @property
    def bounds(self) -> Array:
        """The coordinates of the first and the last cell, as a (2, ndim) array."""
        steps = np.array(steps_of(self))
        first = np.array(self.center) - np.array(self.shape) // 2 * steps
        return np.array([first, first + (np.array(self.shape) - 1) * steps])


@dataclass(frozen=True, init=False)
class StackedGrid(Grid):
    """The cells of stacked slices, which are not cubes. `spacing` is that within a slice; no operator takes it."""

    steps: tuple[float, ...]

    def __init__(self, shape: Sequence[int], spacing: float, center: ArrayLike | None, steps: Sequence[float]) -> None:
        super().__init__(shape, spacing, center)
        checks.settle(self, steps=tuple(checks.positive("each step", step) for step in steps))


def steps_of(grid: Grid) -> tuple[float, ...]:
    """Return how far apart the cells are along each axis."""
    return grid.steps if isinstance(grid, StackedGrid) else (grid.spacing,) * grid.ndim


def grid_with(shape: Sequence[int], steps: Sequence[float], center: ArrayLike | None = None) -> Grid:
    """Return the grid whose cells are so far apart along each axis."""
    usual = float(np.median(steps))
    return (
        Grid(shape, usual, center) if np.allclose(steps, usual, 1e-6, 0) else StackedGrid(shape, usual, center, steps)
    )


def thin_axis(grid: Grid) -> int | None:
    """Return the axis across a thin slice, or None for any other grid."""
    return 2 - grid.shape[::-1].index(1) if grid.ndim == 3 and 1 in grid.shape else None


def distance_range(grid: Grid, positions: Array) -> tuple[Array, Array]:
    """Return how near to and how far from each position the image reaches."""
    low, high = grid.bounds
    nearest = np.linalg.norm(positions - np.clip(positions, low, high), axis=1)
    farthest = np.linalg.norm(np.maximum(abs(positions - low), abs(positions - high)), axis=1)
    return nearest, farthest


def wavenumbers(shape: Sequence[int], dtype: type[np.floating] = np.float64) -> Array:
    """Return |k| in radians a cell, laid out as a real FFT of this shape is."""
    axes = [*(np.fft.fftfreq(n) for n in shape[:-1]), np.fft.rfftfreq(shape[-1])]
    squares = np.meshgrid(*(((2 * np.pi * k) ** 2).astype(dtype) for k in axes), indexing="ij", sparse=True)
    return np.sqrt(sum(squares))

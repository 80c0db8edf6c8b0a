"""A region with a second sound speed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.interfaces import RINGING, cut_kernel


@dataclass(frozen=True, eq=False)
class Body:
    """The sample inside the coupling water, with its own sound speed.

    Make one with `circle`, `ellipse` or `from_mask`, and give it to `Medium`. In 3D a circle is a
    sphere and an ellipse an ellipsoid; on a thin slice, two coordinates describe a cylinder across it.

    Attributes:
        sound_speed: Inside the body, in m/s.
        center: Of an ellipse, in metres.
        semi_axes: Likewise.
        mask: The cells of a body that is no ellipse.
    """

    sound_speed: float
    center: Array | None = None
    semi_axes: Array | None = None
    mask: Array | None = None

    def __post_init__(self) -> None:
        checks.settle(self, sound_speed=checks.positive("the body's sound_speed", self.sound_speed))
        if self.mask is not None:
            checks.settle(self, mask=checks.frozen(checks.finite_array("mask", self.mask), bool))
            return
        if self.center is None or self.semi_axes is None:
            raise ValueError("a body needs a mask, or a center and semi_axes")
        center = checks.coordinates("center", [self.center])[0]
        semi_axes = checks.frozen(checks.shaped("semi_axes", self.semi_axes, center.shape))
        checks.positive("the body's radius or semi_axes", semi_axes.min())
        checks.settle(self, center=center, semi_axes=semi_axes)

    @classmethod
    def circle(cls, center: ArrayLike, radius: float, sound_speed: float) -> "Body":
        """A circle or sphere, in metres.

        Args:
            center: Two or three coordinates.
            radius: In metres.
            sound_speed: Inside it, in m/s.

        Returns:
            The body.

        Raises:
            ValueError: If the radius or the speed is not positive.
        """
        return cls.ellipse(center, np.full(np.shape(center), radius), sound_speed)

    @classmethod
    def ellipse(cls, center: ArrayLike, semi_axes: ArrayLike, sound_speed: float) -> "Body":
        """An ellipse or ellipsoid along the grid's axes, in metres.

        Args:
            center: Two or three coordinates.
            semi_axes: One for each coordinate.
            sound_speed: Inside it, in m/s.

        Returns:
            The body.

        Raises:
            ValueError: If their lengths differ, or a semi-axis or the speed is not positive.
        """
        return cls(sound_speed, np.asarray(center), np.asarray(semi_axes))

    @classmethod
    def from_mask(cls, mask: ArrayLike, sound_speed: float) -> "Body":
        """The cells of the image where `mask` is true.

        Args:
            mask: With the image's shape.
            sound_speed: Inside it, in m/s.

        Returns:
            The body.

        Raises:
            ValueError: If the mask holds NaN, or the speed is not positive.
        """
        return cls(sound_speed, mask=np.asarray(mask))


def ellipse_on(body: Body, grid: Grid) -> tuple[Array, Array]:
    """Return the center and semi-axes in the grid's dimensions."""
    assert body.center is not None
    assert body.semi_axes is not None
    if len(body.center) == grid.ndim:
        return body.center, body.semi_axes
    if grid.ndim == 2 or 1 not in grid.shape:
        raise ValueError(f"body has {len(body.center)} coordinates, but the grid has {grid.ndim} axes")
    across = grid.shape.index(1)
    return np.insert(body.center, across, 0.0), np.insert(body.semi_axes, across, np.inf)


def filled_fraction(body: Body, grid: Grid, margins: Sequence[tuple[int, int]]) -> Array:
    """Return how much of each cell the body fills, on the image with `margins` around it."""
    if body.mask is not None:
        fraction = body.mask.astype(np.float32)
        for axis, n in enumerate(grid.shape):
            widths = [margin if other == axis else (0, 0) for other, margin in enumerate(margins)]
            fraction = np.pad(fraction, widths, "edge") if n == 1 else np.pad(fraction, widths)
        return fraction
    return np.clip(_depth(body, grid, margins) + 0.5, 0, 1)


def band_limited_fraction(body: Body, grid: Grid, margins: Sequence[tuple[int, int]]) -> Array:
    """Return `filled_fraction` with an ellipse's edge cut at the grid's limit, so that it has no staircase."""
    # The edge is taken to be locally straight, which that of a body of a few cells is not.
    if body.mask is not None or ellipse_on(body, grid)[1].min() < RINGING / 2 * grid.spacing:
        return filled_fraction(body, grid, margins)
    depths = np.linspace(-RINGING, RINGING, 128 * RINGING + 1)
    edge = cumulative_trapezoid(cut_kernel(depths), initial=0)
    return np.interp(_depth(body, grid, margins), depths, edge / edge[-1])


def _depth(body: Body, grid: Grid, margins: Sequence[tuple[int, int]]) -> Array:
    """Return how many cells inside the ellipse's edge each cell lies; it is exact near the edge."""
    center, semi_axes = ellipse_on(body, grid)
    offsets = [
        grid.bounds[0, axis] + grid.spacing * np.arange(-before, grid.shape[axis] + after) - center[axis]
        for axis, (before, after) in enumerate(margins)
    ]
    scaled = np.meshgrid(*(x / a for x, a in zip(offsets, semi_axes, strict=True)), indexing="ij", sparse=True)
    radius = np.sqrt(sum(x**2 for x in scaled))
    slope = np.sqrt(sum((x / a) ** 2 for x, a in zip(scaled, semi_axes, strict=True)))
    reach = np.divide(radius, slope, out=np.full_like(radius, semi_axes.min()), where=slope > 0)
    return (1 - radius) * reach / grid.spacing

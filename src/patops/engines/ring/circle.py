"""The circle that the receivers lie on, as the image sees it. Lengths are in cells."""

from dataclasses import dataclass

import numpy as np

from patops.engines.protocol import Problem
from patops.model.checks import Array
from patops.model.grid import thin_axis

# A node this far from the circle would hear the shortest waves a tenth of a radian early.
_FARTHEST_OFF = 0.03
_OFF_THE_CIRCLE = "needs receivers on one circle, in the plane of the image"


@dataclass(frozen=True, eq=False)
class Circle:
    """Places are measured from the circle's centre, along the image's two long axes.

    Attributes:
        cells: The image's shape, without a thin axis.
        middle: The place of the cell whose index is `cells // 2`.
        reach: The distance of the farthest cell.
        angles: Those of the nodes, in turns from 0 to 1.
        unevenness: How far the farthest node is from the circle.
    """

    cells: tuple[int, int]
    middle: Array
    reach: float
    radius: float
    angles: Array
    unevenness: float


def circle_of(problem: Problem) -> Circle | str:
    """Return the circle, or else what the problem lacks."""
    grid = problem.grid
    across = thin_axis(grid)
    if grid.ndim == 3 and across is None:
        return "needs a 2D image or a thin slice"
    axes = [axis for axis in range(grid.ndim) if axis != across]
    places = (problem.direct_nodes.positions - grid.bounds[0]) / grid.spacing
    in_plane = places[:, axes]
    offsets = in_plane - in_plane.mean(axis=0)
    terms = np.column_stack([2 * offsets, np.ones(len(offsets))])
    solution, _, rank, _ = np.linalg.lstsq(terms, np.sum(offsets**2, axis=1), rcond=1e-6)
    if rank < 3:
        return _OFF_THE_CIRCLE
    centre = in_plane.mean(axis=0) + solution[:2]
    x, y = (in_plane - centre).T
    radii = np.hypot(x, y)
    radius = float(radii.mean())
    first, second = (grid.shape[axis] for axis in axes)
    reach = float(np.linalg.norm(np.maximum(abs(centre), abs(np.array([first, second]) - 1 - centre))))
    # A node above the plane is farther from each cell, and most so from the nearest.
    height = 0.0 if across is None else abs(places[:, across]).max()
    gap = max(radius - reach, 0.0)
    unevenness = float(abs(radii - radius).max() + np.hypot(gap, height) - gap)
    if unevenness > _FARTHEST_OFF:
        return _OFF_THE_CIRCLE
    if reach >= radius:
        return "needs an image that lies inside the receivers' circle, corners and all"
    middle = np.array([first // 2, second // 2]) - centre
    return Circle((first, second), middle, reach, radius, np.arctan2(y, x) / (2 * np.pi) % 1, unevenness)

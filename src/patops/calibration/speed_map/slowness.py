"""A smooth map of slowness inside an outline, and the delays that it gives along straight rays."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import ConvexHull

from patops.calibration.speed_map.kernels import hats_on_rays
from patops.model.checks import Array
from patops.model.grid import Grid

# A hat is then about 1.5 mm wide in a mouse, the size of its organs.
HATS = 16
# Eight to a hat, for the outline.
_MASK_CELLS = 128


def points_of(grid: Grid) -> Array:
    """Return the coordinates of every cell, as (*shape, ndim)."""
    return np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1)


@dataclass(frozen=True, eq=False)
class Outline:
    """A convex region: its (2, 2) bounds, and its sides as rows of an outward normal and an offset."""

    bounds: Array
    sides: Array

    @classmethod
    def around(cls, points: Array, margin: float) -> "Outline":
        """Return the convex hull of the points, grown by a margin."""
        corners = (points[:, None] + margin * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])).reshape(-1, 2)
        return cls(np.array([corners.min(axis=0), corners.max(axis=0)]), ConvexHull(corners).equations)

    def filled(self, points: Array, cell: float) -> Array:
        """Return how much of a cell at each point lies inside."""
        heights = np.einsum("...d,sd->...s", points, self.sides[:, :2]) + self.sides[:, 2]
        return np.clip(0.5 - heights.max(axis=-1) / cell, 0, 1)

    def values(self, hats: Array, points: Array, cell: float) -> Array:
        """Return the sum of the hats at each point, which is zero outside."""
        read = RegularGridInterpolator(
            tuple(np.linspace(self.bounds[0], self.bounds[1], HATS).T), hats.reshape(HATS, HATS)
        )
        return read(np.clip(points, *self.bounds)) * self.filled(points, cell)

    def hat_points(self) -> Array:
        """Return where each hat peaks."""
        return np.stack(np.meshgrid(*np.linspace(self.bounds[0], self.bounds[1], HATS).T, indexing="ij"), -1)

    def ray_lengths(self, positions: Array, lattice: Grid) -> sparse.csr_array:
        """Return the (receivers * lattice points, hats) integrals along each ray, in steps of the lattice."""
        low = self.bounds[0]
        sides = np.ptp(self.bounds, axis=0)
        centres = (np.moveaxis(np.indices((_MASK_CELLS,) * 2), 0, -1) + 0.5) / _MASK_CELLS
        inside = self.filled(low + centres * sides, sides.max() / _MASK_CELLS)
        ends = points_of(lattice).reshape(-1, 2)
        blocks = []
        for position in positions:
            columns, shares = (np.zeros((len(ends), 4 * HATS + 4), kind) for kind in (np.int32, np.float32))
            hats_on_rays((position - low) / sides, (ends - low) / sides, inside, HATS, columns, shares)
            shares *= (np.linalg.norm(ends - position, axis=1, keepdims=True) / lattice.spacing).astype(np.float32)
            starts = np.arange(len(ends) + 1, dtype=np.int32) * shares.shape[1]
            blocks.append(sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(ends), HATS**2)))
            blocks[-1].eliminate_zeros()
        return sparse.vstack(blocks, format="csr")

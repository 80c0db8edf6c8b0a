"""The circle that the receivers lie on, as the image sees it. Lengths are in cells."""

from dataclasses import dataclass

import numpy as np

from patops.engines.protocol import Problem
from patops.model.checks import Array
from patops.model.grid import thin_axis

# A node this far from its place would hear the shortest waves a tenth of a radian early.
_FARTHEST_OFF = 0.03
_OFF_THE_CIRCLE = "needs receivers on one circle, in the plane of the image"
_UNLIKE = "needs receivers whose faces are all alike, symmetric, and turned to the centre of their circle"


@dataclass(frozen=True, eq=False)
class Face:
    """The nodes of every receiver: their `radii`, their `turns` in radians to either side, and their `shares`."""

    radii: Array
    turns: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class Circle:
    """Places are measured from the circle's centre, along the image's two long axes.

    Attributes:
        cells: The image's shape, without a thin axis.
        middle: The place of the cell whose index is `cells // 2`.
        reach: The distance of the farthest cell.
        angles: Those of the receivers, in turns from 0 to 1; `gains` are their sensitivities.
        unevenness: How far any node is from where `angles` and `face` put it.
    """

    cells: tuple[int, int]
    middle: Array
    reach: float
    angles: Array
    gains: Array
    face: Face
    unevenness: float

    @property
    def radius(self) -> float:
        """That of the innermost node."""
        return float(self.face.radii.min())

    @property
    def distances(self) -> tuple[float, float]:
        """Bounds on the distance from any cell to any node."""
        return self.radius - self.reach, float(self.face.radii.max()) + self.reach


def circle_of(problem: Problem) -> Circle | str:
    """Return the circle, or else what the problem lacks."""
    grid, nodes = problem.grid, problem.direct_nodes
    across = thin_axis(grid)
    if grid.ndim == 3 and across is None:
        return "needs a 2D image or a thin slice"
    if np.ptp(np.diff(nodes.starts)):
        return _UNLIKE
    x, y = (axis for axis in range(grid.ndim) if axis != across)
    places = ((nodes.positions - grid.bounds[0]) / grid.spacing).reshape(nodes.channels, -1, grid.ndim)
    in_plane = places[..., x] + 1j * places[..., y]
    if (centre := _centre(in_plane.mean(axis=1))) is None:
        return _OFF_THE_CIRCLE
    cells = grid.shape[x], grid.shape[y]
    reach = max(abs(i + 1j * j - centre) for i in (0, cells[0] - 1) for j in (0, cells[1] - 1))
    middles = in_plane.mean(axis=1) - centre
    # A node above the plane is farther from each cell, and most so from the nearest.
    gap = max(abs(middles).mean() - reach, 0.0)
    detour = 0.0 if across is None else np.hypot(gap, abs(places[..., across]).max()) - gap
    if abs(abs(middles) - abs(middles).mean()).max() + detour > _FARTHEST_OFF:
        return _OFF_THE_CIRCLE

    shares = nodes.shares.reshape(nodes.channels, -1)
    gains = shares.sum(axis=1)
    face, misplaced = _common_face((in_plane - centre) * np.exp(-1j * np.angle(middles))[:, None], shares)
    if misplaced + detour > _FARTHEST_OFF or not np.allclose(shares, np.outer(gains, face.shares), 1e-6, 0):
        return _UNLIKE
    if reach >= face.radii.min():
        return "needs an image that lies inside the receivers' circle, corners and all"
    middle = np.array([cells[0] // 2 - centre.real, cells[1] // 2 - centre.imag])
    return Circle(cells, middle, reach, np.angle(middles) / (2 * np.pi) % 1, gains, face, float(misplaced + detour))


def _centre(places: Array) -> complex | None:
    """Fit a circle to complex places. There is none if they lie on a line."""
    offsets = places - places.mean()
    terms = np.column_stack([2 * offsets.real, 2 * offsets.imag, np.ones(len(offsets))])
    solution, _, rank, _ = np.linalg.lstsq(terms, abs(offsets) ** 2, rcond=1e-6)
    return complex(places.mean() + solution[0] + 1j * solution[1]) if rank == 3 else None


def _common_face(places: Array, shares: Array) -> tuple[Face, float]:
    """Return the symmetric face nearest to (receivers, nodes) turned onto the real axis, and its largest miss."""
    mirrored = places[:, ::-1].conj()
    upper = places.real + 1j * abs(places.imag)
    mean = upper.mean(axis=0)
    weights = abs(shares + shares[:, ::-1]).sum(axis=0)
    miss = abs(upper - mean).max() + abs(places - mirrored).max()
    return Face(abs(mean), np.angle(mean), weights / (weights.sum() or 1)), float(miss)

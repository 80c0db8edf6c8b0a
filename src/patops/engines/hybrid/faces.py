"""The faces of the box: their nodes, and the matrix that reads the pressure and its normal derivative there."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.model.checks import Array
from patops.model.grid import Grid

# Cells from the image to the faces, which hold the main lobe of a smoothed source.
MARGIN = 3
# Cells on each side of a face that its normal derivative reads.
REACH = 8
# Gregory's end weights, which give the trapezoid rule the fourth order.
_END_WEIGHTS = (3 / 8, 7 / 6, 23 / 24)


@dataclass(frozen=True, eq=False)
class Faces:
    """One node on each cell of each face. `cells` count from the image's first, and `weights` are in cells too."""

    cells: Array
    normals: Array
    weights: Array

    @classmethod
    def around(cls, image: Grid) -> "Faces":
        """Return the faces `MARGIN` cells outside the image."""
        lines = [np.arange(-MARGIN, n + MARGIN) for n in image.shape]
        cells, normals, weights = [], [], []
        for axis in range(image.ndim):
            rule = functools.reduce(np.multiply.outer, [_rule(len(line)) for line in lines[:axis] + lines[axis + 1 :]])
            for end, outwards in ((0, -1), (-1, 1)):
                axes = np.meshgrid(*lines[:axis], lines[axis][[end]], *lines[axis + 1 :], indexing="ij")
                cells.append(np.stack(axes, -1).reshape(-1, image.ndim))
                normals.append(np.tile(outwards * np.eye(image.ndim, dtype=int)[axis], (rule.size, 1)))
                weights.append(rule.ravel())
        return cls(np.vstack(cells), np.vstack(normals), np.concatenate(weights))

    def reception(self, shape: tuple[int, ...], origin: Array, taps: Array) -> sparse.csr_array:
        """Return the matrix from a domain, in which the image starts at `origin`, to all p and then all ∂p/∂n."""
        strides = np.cumprod((*shape[1:], 1)[::-1])[::-1]
        places = (self.cells + origin) @ strides
        offsets = np.r_[1 : REACH + 1, -1 : -REACH - 1 : -1]
        beside = places[:, None] + np.outer(self.normals @ strides, offsets)
        count = len(places)
        values = np.r_[np.ones(count), np.tile(np.r_[taps, -taps], count)]
        starts = np.r_[:count, count + len(offsets) * np.arange(count + 1)]
        return sparse.csr_array((values, np.r_[places, beside.ravel()], starts), (2 * count, math.prod(shape)))


def node_count(image: Grid) -> int:
    """Return how many nodes the faces have."""
    sides = np.add(image.shape, 2 * MARGIN)
    return int(2 * np.sum(sides.prod() // sides))


def cells_outside(image: Grid, positions: Array) -> Array:
    """Return each position's distance from the box in cells, which is zero within it."""
    places = (positions - image.bounds[0]) / image.spacing
    beyond = np.maximum(-MARGIN - places, places - (np.array(image.shape) - 1 + MARGIN))
    return np.linalg.norm(np.maximum(beyond, 0), axis=1)


def derivative_taps(pulse: Pulse) -> tuple[Array, float]:
    """Return t for `Σ t[j] (p[i + j + 1] - p[i - j - 1])`, fitted to the pulse, and the error that it leaves."""
    spectrum = pulse.arrivals()[1][1]
    smooth = pulse.smoothed().arrivals()[1][1]
    relative = 2 * np.sin(np.outer(WAVENUMBERS, np.arange(REACH) + 1)) / WAVENUMBERS[:, None]
    # Images are richer in long waves than one cell is.
    weights = np.hypot(np.minimum(spectrum, smooth), smooth.max() * (WAVENUMBERS < 1))
    taps = np.linalg.lstsq(relative * weights[:, None], weights, rcond=None)[0]
    # The derivative gives half of the integral.
    return taps, float(np.linalg.norm(spectrum * (relative @ taps - 1))) / 2


def _rule(count: int) -> Array:
    weights = np.ones(count)
    weights[: len(_END_WEIGHTS)] = _END_WEIGHTS
    weights[-len(_END_WEIGHTS) :] = _END_WEIGHTS[::-1]
    return weights

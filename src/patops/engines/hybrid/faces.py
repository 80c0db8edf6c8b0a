"""The faces of the box: their nodes, and the matrix that reads the pressure and its normal derivative there."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.maps.delta import RADIUS, windowed_sinc
from patops.model.checks import Array
from patops.model.grid import Grid

# Cells from the image to the faces, which hold the main lobe of a smoothed source.
MARGIN = 3
# Cells on each side of a face that its normal derivative reads.
REACH = 8
# A product of two waves turns by up to 2π a cell. One node a cell sums that well, but for an error at each end of a
# line. So an end gets these nodes as well, and weights that are fitted for phases of up to so much a cell.
_BETWEEN_CELLS = (0.25, 0.5, 1.5)
_FITTED_CELLS = 4
_FITTED_PHASE = 1.45 * np.pi
_NEGLIGIBLE = 2e-5


@dataclass(frozen=True, eq=False)
class Faces:
    """The nodes of all faces. `cells` are their places, counted from the image's first; `weights` are in cells too."""

    lines: list[Array]
    cells: Array
    normals: Array
    weights: Array

    @classmethod
    def around(cls, image: Grid) -> "Faces":
        """Return the faces `MARGIN` cells outside the image."""
        lines, rules = zip(*(_rule(n) for n in image.shape), strict=True)
        cells, normals, weights = [], [], []
        for axis, end in itertools.product(range(image.ndim), (0, -1)):
            rule = functools.reduce(np.multiply.outer, rules[:axis] + rules[axis + 1 :])
            axes = np.meshgrid(*lines[:axis], lines[axis][[end]], *lines[axis + 1 :], indexing="ij")
            cells.append(np.stack(axes, -1).reshape(-1, image.ndim))
            normals.append(np.tile((1 if end else -1) * np.eye(image.ndim)[axis], (rule.size, 1)))
            weights.append(rule.ravel())
        return cls(list(lines), np.vstack(cells), np.vstack(normals), np.concatenate(weights))

    def reception(self, shape: tuple[int, ...], origin: Array, taps: Array, dtype: np.dtype) -> sparse.csr_array:
        """Return the matrix from a domain, in which the image starts at `origin`, to all p and then all ∂p/∂n."""
        along = [_reading(line + first, n) for line, first, n in zip(self.lines, origin, shape, strict=True)]
        blocks = []
        for stencil in (np.eye(2 * REACH + 1)[REACH], np.r_[-taps[::-1], 0, taps]):
            for axis, end in itertools.product(range(len(shape)), (0, -1)):
                across = np.zeros((1, shape[axis]))
                face = round(self.lines[axis][end] + origin[axis])
                across[0, face - REACH : face + REACH + 1] = stencil if end else stencil[::-1]
                factors = [*along[:axis], sparse.csr_array(across), *along[axis + 1 :]]
                block = functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), factors).astype(dtype)
                block.data[abs(block.data) < _NEGLIGIBLE] = 0
                block.eliminate_zeros()
                blocks.append(block)
        return sparse.vstack(blocks, "csr")


def node_count(image: Grid) -> int:
    """Return how many nodes the faces have."""
    sides = np.add(image.shape, 2 * (MARGIN + len(_BETWEEN_CELLS)))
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


def _rule(cells: int) -> tuple[Array, Array]:
    """Return the places and the weights of the nodes along an image of so many cells, with its margins."""
    last = cells + 2 * MARGIN - 1
    end = np.sort(np.r_[:_FITTED_CELLS, _BETWEEN_CELLS])
    phases = np.linspace(0.01, _FITTED_PHASE, 64)
    # The integral of a wave over a half line, less its sum over the cells beyond the fitted ones.
    wanted = 1j / phases - np.exp(1j * phases * _FITTED_CELLS) / (1 - np.exp(1j * phases))
    waves = np.exp(1j * np.outer(phases, end))
    fitted = np.linalg.lstsq(np.vstack([waves.real, waves.imag]), np.r_[wanted.real, wanted.imag], rcond=None)[0]
    middle = np.arange(_FITTED_CELLS, last + 1 - _FITTED_CELLS)
    return np.r_[end, middle, last - end[::-1]] - MARGIN, np.r_[fitted, np.ones(len(middle)), fitted[::-1]]


def _reading(places: Array, cells: int) -> sparse.csr_array:
    weights = windowed_sinc(np.clip(np.arange(cells) - places[:, None], -RADIUS, RADIUS))
    return sparse.csr_array(np.where(abs(weights) > 1e-9, weights, 0))

"""How a whole element hears a plane image, as a few patterns over the direction.

A cell at the distance r and the angle θ from an element's origin is at the distance d from each of its nodes. The
nodes' weights, as a function of d, change smoothly with θ. So a few patterns p_j(θ) describe them:

    Σ_nodes share δ(ρ - d) ≈ Σ_j p_j(θ) M_j(r, ρ)

The image is then binned by r once for each pattern, however many nodes there are, and M makes profiles over ρ of that.
Lengths are in cells, and a direction is tan(θ / 2), from the element's normal.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import CubicSpline

from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.engines.green.binning import Shells, shell_filter
from patops.engines.green.locating import FILTER_RADIUS
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.jit import serial_kernel
from patops.engines.protocol import Problem
from patops.model.checks import Array
from patops.model.grid import distance_range, thin_axis

# Fine bins a cell, and a shell.
FINE = 8
DECIMATION = 4
# What those bins and the table of directions add to the error.
_BINNING_ERROR = 7e-3
_ENTRIES_A_RADIAN = 400
# The origin moves back until the whole image is in front of it, but by no more than this.
_FARTHEST_BACK = 3.0
_TRIAL_DISTANCES = 10
# Nodes that are this close to those of the first element are the same.
_ALIKE = 1e-4


@dataclass(frozen=True, eq=False)
class Elements:
    """Copies of one element in the plane of the image. Places are measured from its first cell.

    Attributes:
        cells: The image's shape, without a thin axis.
        origins: (channels, 2), with their unit `normals` and their `gains`.
        nodes: (count, 3) places from the origin: along the normal, across it, and out of the plane.
        shares: What each node counts for.
        directions: Evenly spaced, over all those in which any cell lies.
        phase: Roughly the radians by which the shortest wave turns across the element, over those directions.
    """

    cells: tuple[int, ...]
    origins: Array
    normals: Array
    gains: Array
    nodes: Array
    shares: Array
    directions: Array
    phase: float

    def weights_by_distance(self, distance: float) -> tuple[int, Array]:
        """Return the first shell, and the nodes' weights in fine bins from there, for a cell in each direction."""
        angles = 2 * np.arctan(self.directions)
        size = np.linalg.norm(self.nodes, axis=1).max()
        first = math.floor(max(abs(distance) - size, 0) * FINE / DECIMATION)
        weights = np.zeros((len(angles), math.ceil((abs(distance) + size) * FINE) + 3 - first * DECIMATION))
        cells = distance * np.column_stack([np.cos(angles), np.sin(angles)])
        _bin_nodes(FINE * cells, FINE * self.nodes, self.shares, first * DECIMATION - 1e-9, weights)
        used = np.flatnonzero(weights.any(axis=0))
        skipped = used[0] // DECIMATION
        return first + skipped, weights[:, skipped * DECIMATION : used[-1] + 1]


@serial_kernel
def _bin_nodes(cells: Array, nodes: Array, shares: Array, nearest: float, weights: Array) -> None:
    for row in range(len(cells)):
        for node in range(len(nodes)):
            x, y, z = nodes[node, 0] - cells[row, 0], nodes[node, 1] - cells[row, 1], nodes[node, 2]
            place = np.sqrt(x * x + y * y + z * z) - nearest
            further = (place - int(place)) * shares[node]
            weights[row, int(place)] += shares[node] - further
            weights[row, int(place) + 1] += further


def elements_of(problem: Problem) -> Elements | None:
    """Return the elements, if they are all alike and face a plane image."""
    grid, nodes = problem.grid, problem.nodes
    across = thin_axis(grid)
    if nodes.normals is None or (grid.ndim == 3 and across is None) or np.ptp(np.diff(nodes.starts)):
        return None
    axes = [axis for axis in range(grid.ndim) if axis != across]
    places = ((nodes.positions - grid.bounds[0]) / grid.spacing).reshape(nodes.channels, -1, grid.ndim)
    normals = nodes.channel_means(nodes.normals)[:, axes]
    shares = nodes.shares.reshape(nodes.channels, -1)
    gains = shares.sum(axis=1)
    if np.linalg.norm(normals, axis=1).min() < 0.1 or not gains.any():
        return None
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    frames = np.stack([normals, normals[:, ::-1] * (-1, 1)], axis=-1)
    cells = tuple(grid.shape[axis] for axis in axes)
    corners = np.array(list(itertools.product(*((0, n - 1) for n in cells))))
    centres = places[..., axes].mean(axis=1)
    back = max(0.01 - ((corners - centres[:, None]) @ frames)[..., 0].min(), 0)
    origins = centres - back * normals
    heights = np.zeros(shares.shape) if across is None else abs(places[..., across])
    local = np.dstack([(places[..., axes] - origins[:, None]) @ frames, heights])
    profile = shares[abs(gains).argmax()] / gains[abs(gains).argmax()]
    are_alike = abs(local - local[0]).max() < _ALIKE and np.allclose(shares, np.outer(gains, profile), 1e-6, 0)
    if back > _FARTHEST_BACK or not are_alike:
        return None
    ahead, aside = np.moveaxis((corners - origins[:, None]) @ frames, -1, 0)
    widest = float(abs(np.arctan2(aside, ahead)).max()) + 1e-3
    phase = np.pi * widest * np.hypot(*local[0, :, :2].T).max()
    directions = np.tan(widest / 2) * np.linspace(-1, 1, 4 * math.ceil(phase) + 24)
    # The nodes above the plane and those below it are equally far from every cell.
    distinct, which = np.unique(local[0].round(6), axis=0, return_inverse=True)
    return Elements(cells, origins, normals, gains, distinct, np.bincount(which, profile), directions, phase)


@dataclass(frozen=True, eq=False)
class Directivity:
    """`patterns` is (directions, count), with orthonormal columns. `error` is that at the worst distance."""

    elements: Elements
    patterns: Array
    error: float

    @classmethod
    def of(cls, problem: Problem, elements: Elements, tolerance: float) -> "Directivity":
        """Return as many vectors of patterns as the tolerance needs: the leading singular vectors of the responses."""
        nearest, farthest = distance_range(problem.grid, problem.nodes.positions)
        first, last = (length / problem.grid.spacing + 1 for length in (nearest.min(), farthest.max()))
        distances = np.geomspace(first, last, _TRIAL_DISTANCES)
        spectrum = Pulse.of(problem).spectrum
        products = []
        for distance in distances:
            weights = elements.weights_by_distance(distance)[1]
            size = 2 * weights.shape[1] + 32 * FINE
            k = 2 * np.pi * FINE * fft.rfftfreq(size)
            heard = fft.rfft(weights, size)[:, k < np.pi] * np.interp(k[k < np.pi], WAVENUMBERS, spectrum)
            products.append((heard @ heard.conj().T).real / (np.sum(abs(heard) ** 2) or 1))
        patterns = np.linalg.eigh(np.sum(products, axis=0))[1][:, ::-1]
        powers = np.array([np.sum(patterns * (product @ patterns), axis=0) for product in products])
        left_out = np.sqrt(np.maximum(powers[:, ::-1].cumsum(axis=1)[:, ::-1].max(axis=0), 0))
        # Some directions err by more than their mean.
        errors = _BINNING_ERROR + 3 * left_out
        count = next((n for n in range(LANES, len(errors), LANES) if errors[n] <= tolerance), None)
        return cls(elements, patterns[:, : count or LANES], float(errors[count or LANES]))

    def table(self) -> Array:
        """Return the patterns at many more directions, as (vectors, directions, LANES)."""
        directions = self.elements.directions
        entries = np.linspace(directions[0], directions[-1], math.ceil(_ENTRIES_A_RADIAN * (self.elements.phase + 1)))
        values = CubicSpline(directions, self.patterns)(entries)
        return np.ascontiguousarray(values.reshape(len(entries), -1, LANES).swapaxes(0, 1))

    def mixing(self, around_origin: Shells, around_nodes: Shells) -> sparse.csr_array:
        """Return M, from (vectors, shells around the origin, LANES) to the shells around the nodes."""
        taps, reach, count = decimating_taps(), FILTER_RADIUS * DECIMATION, self.patterns.shape[1]
        columns = np.arange(count) // LANES * around_origin.count * LANES + np.arange(count) % LANES
        entries = []
        for shell, distance in enumerate(around_origin.radii):
            first, weights = self.elements.weights_by_distance(distance)
            padded = np.pad(weights.T @ self.patterns, ((2 * reach, 2 * reach), (0, 0)))
            values = np.lib.stride_tricks.sliding_window_view(padded, len(taps), axis=0)[::DECIMATION] @ taps
            rows = first - FILTER_RADIUS - around_nodes.first + np.arange(len(values))
            entries.append((values.ravel(), rows.repeat(count), np.tile(columns + shell * LANES, len(rows))))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), (around_nodes.count, around_origin.count * count))

    def shells(self) -> tuple[Shells, Shells]:
        """Return the shells that enclose the image around any origin, and those that `mixing` spreads them to."""
        elements = self.elements
        far_corner = np.maximum(elements.origins, np.subtract(elements.cells, 1) - elements.origins)
        nearest = np.linalg.norm(
            elements.origins - np.clip(elements.origins, 0, np.subtract(elements.cells, 1)), axis=1
        )
        first = math.floor(2 * nearest.min()) - FILTER_RADIUS
        inner = Shells(first, math.ceil(2 * np.linalg.norm(far_corner, axis=1).max()) + FILTER_RADIUS + 1 - first)
        spread = math.ceil(2 * np.linalg.norm(elements.nodes, axis=1).max()) + FILTER_RADIUS + 2
        return inner, Shells(first - spread, inner.count + 2 * spread)


def decimating_taps() -> Array:
    """Return the filter from fine bins to shells. It undoes the blur of the linear interpolation into those bins."""
    taps = shell_filter(DECIMATION)
    return taps - np.convolve(taps, (1, -2, 1), "same") / 12

"""Band-limited deltas: the weights that read a grid at points between its cells."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from patops.model.checks import Array

# With these a smoothed point is read to about 2e-3, against 2.7e-2 for the paper's sinc of as many entries.
RADIUS = 8
_BETA = 6.0
# Products of far side lobes: half the entries in 3D, for an error below the window's own ripple.
_NEGLIGIBLE = 1e-5
# Cells across the pieces into which a wide aperture is cut; it bounds the memory, and changes no value.
_PATCH = 32


def windowed_sinc(offsets: Array, radius: int = RADIUS, beta: float = _BETA) -> Array:
    """Return the Kaiser-windowed sinc, exactly one or zero at whole offsets."""
    window = special.i0(beta * np.sqrt(np.maximum(1 - (offsets / radius) ** 2, 0))) / special.i0(beta)
    return np.where(abs(offsets) < radius, _sinc(offsets) * window, 0.0)


def interpolation_matrix(points: Array, size: int, radius: int = RADIUS, beta: float = _BETA) -> sparse.csr_array:
    """Return the matrix that reads an even sequence of `size` samples at `points`."""
    cells = np.floor(points).astype(np.int64)[:, None] + np.arange(1 - radius, radius + 1)
    weights = windowed_sinc(cells - points[:, None], radius, beta)
    rows = np.nonzero(weights)[0]
    kept = weights != 0
    return sparse.csr_array((weights[kept], (rows, abs(cells[kept]))), shape=(len(points), size))


def windowed_deltas(points: Array, gains: Array, starts: Array, shape: Sequence[int]) -> sparse.csr_array:
    """Return one row for each run of points: the sum of their windowed deltas, times `gains`.

    `points` are in cells. Each delta is a product of 1-D factors, so a sum of them is a small matrix product.
    """
    corners = np.floor(points).astype(np.int64) - (RADIUS - 1)
    factors = windowed_sinc((corners - points)[:, :, None] + np.arange(2 * RADIUS))
    rows = []
    cells = []
    weights = []
    for row in range(len(starts) - 1):
        members = np.arange(starts[row], starts[row + 1])
        floor = _NEGLIGIBLE * abs(gains[members]).max()
        for patch in _patches(members, corners):
            origin, box = _summed_box(corners[patch], factors[patch], gains[patch])
            kept = np.nonzero(abs(box) > floor)
            index, inside = _flat_index(np.array(kept) + origin[:, None], shape)
            rows.append(np.full(len(index), row, np.int32))
            cells.append(index)
            weights.append(box[kept][inside])
    return _assembled(np.concatenate(rows), np.concatenate(cells), np.concatenate(weights), len(starts) - 1, shape)


def thresholded_deltas(
    points: Array, gains: Array, starts: Array, shape: Sequence[int], threshold: float
) -> sparse.csr_array:
    """Return the same for the paper's delta: plain sincs, kept where their product exceeds `threshold` in size."""
    blocks = []
    for first in range(0, len(starts) - 1, _PATCH):
        edges = starts[first : first + _PATCH + 1]
        owner = np.arange(edges[0], edges[-1])
        weights = np.ones(len(owner))
        cells = np.zeros(len(owner), np.int64)
        for axis, size in enumerate(shape):
            # Side lobes fall as 1/distance, so each partial product bounds its own reach.
            where = points[owner, axis]
            reach = np.maximum(abs(weights * np.sin(np.pi * where)) / (np.pi * threshold), 1.0)
            low = np.clip(np.ceil(where - reach), 0, size).astype(np.int64)
            counts = np.maximum(np.minimum(np.floor(where + reach).astype(np.int64) + 1, size) - low, 0)
            parent = np.repeat(np.arange(len(owner)), counts)
            along = np.arange(len(parent)) + (low - np.cumsum(counts) + counts)[parent]
            weights = weights[parent] * _sinc(along - where[parent])
            kept = abs(weights) > threshold
            owner = owner[parent][kept]
            weights = weights[kept]
            cells = (cells[parent] * size + along)[kept]
        rows = np.searchsorted(edges, owner, "right") - 1
        blocks.append(_assembled(rows, cells, weights * gains[owner], len(edges) - 1, shape))
    return sparse.vstack(blocks, format="csr")


def _sinc(offsets: Array) -> Array:
    nearest = np.rint(offsets)
    return np.where(abs(offsets - nearest) < 1e-9, nearest == 0, np.sinc(offsets))


def _patches(members: Array, corners: Array) -> list[Array]:
    """Split a wide aperture into neighbourhoods, so that no box is mostly empty."""
    if len(members) == 1 or np.ptp(corners[members], axis=0).max() < _PATCH:
        return [members]
    labels = np.unique(corners[members] // _PATCH, axis=0, return_inverse=True)[1].ravel()
    return [members[labels == label] for label in range(labels.max() + 1)]


def _summed_box(corners: Array, factors: Array, gains: Array) -> tuple[Array, Array]:
    origin = corners.min(axis=0)
    extent = corners.max(axis=0) - origin + 2 * RADIUS
    spread = np.zeros((*corners.shape, extent.max()))
    np.put_along_axis(spread, (corners - origin)[:, :, None] + np.arange(2 * RADIUS), factors, axis=2)
    leading = gains[:, None]
    for axis, size in enumerate(extent[:-1]):
        leading = (leading[:, :, None] * spread[:, axis, None, :size]).reshape(len(gains), -1)
    return origin, (leading.T @ spread[:, -1, : extent[-1]]).reshape(extent)


def _flat_index(cells: Array, shape: Sequence[int]) -> tuple[Array, Array]:
    inside = np.all((cells >= 0) & (cells < np.array(shape)[:, None]), axis=0)
    return np.ravel_multi_index(tuple(cells[:, inside]), tuple(shape)), inside


def _assembled(rows: Array, cells: Array, weights: Array, count: int, shape: Sequence[int]) -> sparse.csr_array:
    return sparse.csr_array((weights, (rows, cells)), shape=(count, int(np.prod(shape))))

"""What bare positions say about the curve or surface that they sample."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from patops.model.checks import Array

# Positions written with three digits stray from their line or plane by about this share of its length.
FLAT = 2e-3
# No probe has fewer elements, and no ring of fewer than 450 looks straight over this many.
_SHORTEST_RUN = 8


def spanned_dimensions(positions: Array) -> int:
    """Return 1 for points on a line, 2 on a plane, and so on, however it is turned."""
    spread = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return int(np.sum(spread > FLAT * spread[0]))


def round_centre(positions: Array) -> tuple[Array, float] | None:
    """Return the centre and radius of the circle or sphere that the points lie on, if they do."""
    mean = positions.mean(axis=0)
    offsets = positions - mean
    scale = float(np.ptp(positions, axis=0).max()) or 1.0
    terms = np.column_stack([2 * offsets / scale, np.ones(len(offsets))])
    centre = np.linalg.lstsq(terms, np.sum(offsets**2, axis=1), rcond=FLAT)[0][:-1] / scale
    radii = np.linalg.norm(offsets - centre, axis=1)
    bend = np.linalg.svd(offsets, compute_uv=False)[spanned_dimensions(positions) - 1] / np.sqrt(len(offsets))
    fits = radii.std() < min(0.03 * radii.mean(), 0.2 * bend) and radii.mean() < 4 * abs(offsets).max()
    return (mean + centre, float(radii.mean())) if fits else None


def sites(positions: Array) -> tuple[Array, Array]:
    """Merge repeated and nearly repeated points. Return the merged positions, and each point's place among them."""
    distinct, of_point = np.unique(positions, axis=0, return_inverse=True)
    labels = np.full(len(distinct), -1)
    tree = KDTree(distinct)
    close = tree.query_ball_point(distinct, 0.45 * _pitch(tree)) if len(distinct) > 1 else [[0]]
    for point, neighbours in enumerate(close):
        if labels[point] < 0:
            labels[[other for other in neighbours if labels[other] < 0]] = point
    labels = np.unique(labels[of_point.ravel()], return_inverse=True)[1]
    sums = np.column_stack([np.bincount(labels, column) for column in positions.T])
    return sums / np.bincount(labels)[:, None], labels


def local_axes(positions: Array, neighbours: int) -> tuple[Array, Array]:
    """Return how far each point's neighbourhood spreads along its principal axes, the longest first, and those axes."""
    nearest = KDTree(positions).query(positions, np.arange(min(neighbours + 1, len(positions))) + 1)[1]
    _, spread, axes = np.linalg.svd(positions[nearest] - positions[nearest].mean(axis=1, keepdims=True), False)
    return spread, axes


def straight_runs(positions: Array) -> list[Array]:
    """Split points that are listed as several evenly spaced rows, such as views of one probe; else return none."""
    steps = np.diff(positions, axis=0)
    runs = []
    first = 0
    while first < len(steps):
        departs = np.linalg.norm(steps[first:] - steps[first], axis=1) > 0.1 * np.linalg.norm(steps[first])
        count = 1 + int(departs.argmax() if departs.any() else len(departs))
        if count < _SHORTEST_RUN or spanned_dimensions(positions[first : first + count]) != 1:
            return []
        runs.append(np.arange(first, first + count))
        first += count
    return runs if len(runs) > 1 and first == len(positions) else []


def run_tangents(positions: Array, runs: list[Array]) -> Array:
    """Return for each point the unit vector along its run."""
    chords = np.array([positions[run[-1]] - positions[run[0]] for run in runs])
    return np.repeat(chords / np.linalg.norm(chords, axis=1, keepdims=True), list(map(len, runs)), axis=0)


def fitted_normals(positions: Array, target: Array, ndim: int) -> Array:
    """Return unit normals, on the side of `target`, to the curve (`ndim` of 1) or surface through the points."""
    towards = target - positions
    if spanned_dimensions(positions) <= ndim:
        _, spread, axes = np.linalg.svd(positions - positions.mean(axis=0), False)
        tangents = np.broadcast_to(
            axes[spread > FLAT * spread[0]], (len(positions), spanned_dimensions(positions), len(target))
        )
    elif ndim == 1 and (runs := straight_runs(positions)):
        tangents = run_tangents(positions, runs)[:, None]
    elif (ball := round_centre(positions)) is not None and ball[1] > np.linalg.norm(ball[0] - target):
        towards = ball[0] - positions
        tangents = np.zeros((len(positions), 0, len(target)))
    else:
        merged, labels = sites(positions)
        spread, axes = local_axes(merged, 2 if ndim == 1 else 8)
        # Where the neighbours of a surface's point lie in a row, the target settles the other direction.
        tangents = (axes * (spread > 0.1 * spread[:, :1])[:, :, None])[labels, :ndim]
    normals = towards - np.einsum("nkd,nk->nd", tangents, np.einsum("nkd,nd->nk", tangents, towards))
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.where(lengths > 1e-6 * np.ptp(positions, axis=0).max(), normals / np.maximum(lengths, 1e-300), 0.0)


def _pitch(tree: KDTree) -> float:
    """Return the usual distance between neighbours, whatever is repeated and however far apart the groups lie."""
    distances, nearest = tree.query(tree.data, np.arange(1, min(32, tree.n)) + 1)
    rows = np.repeat(np.arange(tree.n), distances.shape[1])
    graph = sparse.csr_matrix((distances.ravel(), (rows, nearest.ravel())), (tree.n, tree.n))
    edges = np.sort(minimum_spanning_tree(graph).data)
    # Weighted by its root, neither many tiny edges nor a few long ones reach the median.
    weights = np.cumsum(np.sqrt(edges))
    return float(edges[np.searchsorted(weights, weights[-1] / 2)]) if len(edges) else 0.0


def mean_direction(positions: Array, point: ArrayLike) -> Array:
    """Return the mean of the unit vectors from the receivers to a point."""
    rays = np.asarray(point) - positions
    return np.mean(rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-12), axis=0)


def is_one_sided(positions: Array, point: ArrayLike) -> bool:
    """Say whether the receivers hear a point from one side only."""
    if spanned_dimensions(np.vstack([positions, point])) > spanned_dimensions(positions) > 0 and not round_centre(
        positions
    ):
        return True  # A line or a plane, however wide.
    # The mean direction of a half ring has a length of 0.64, and that of a third of one 0.83.
    return bool(np.linalg.norm(mean_direction(positions, point)) > 0.75)

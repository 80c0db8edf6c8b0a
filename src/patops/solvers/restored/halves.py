"""Two halves of an array that interleave, as the even and the odd receivers of a ring do."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from patops.model.checks import Array

_NEIGHBOURS = 8


def odd_half(positions: Array) -> Array:
    """Mark every other receiver along the shortest tree that joins them, however they are numbered.

    That alternates round a ring or along a line, and makes a chessboard of a raster.
    """
    count = len(positions)
    distances, nearest = KDTree(positions).query(positions, np.arange(min(_NEIGHBOURS + 1, count)) + 1)
    rows = np.repeat(np.arange(count), nearest.shape[1])
    # A graph has no edges of zero length, but two receivers may lie in one place.
    lengths = distances.ravel() + 1e-9 * (distances.max() or 1)
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((lengths, (rows, nearest.ravel())), (count, count)))
    roots = np.unique(csgraph.connected_components(tree, directed=False)[1], return_index=True)[1]
    return csgraph.dijkstra(tree, directed=False, indices=roots, unweighted=True, min_only=True) % 2 == 1

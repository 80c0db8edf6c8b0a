"""The reception matrix: from the fields on a grid to the channels."""

import numpy as np
from scipy import sparse

from patops.maps.delta import thresholded_deltas, windowed_deltas
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.nodes import Nodes


def reception_matrix(grid: Grid, nodes: Nodes, quantity: str, threshold: float | None) -> sparse.csr_array:
    """Return the (channels, cells) matrix that reads the pressure on `grid`, in C order.

    For dipoles it is (channels, ndim * cells), and reads each component of the gradient in turn. A
    component lives half a cell further along its own axis.
    """
    points = (nodes.positions - grid.bounds[0]) / grid.spacing

    def deltas(at: Array, gains: Array) -> sparse.csr_array:
        if threshold is None:
            return windowed_deltas(at, gains, nodes.starts, grid.shape)
        return thresholded_deltas(at, gains, nodes.starts, grid.shape, threshold)

    if quantity == "pressure":
        return deltas(points, nodes.shares)
    assert nodes.normals is not None
    gains = -0.5 * nodes.normals.T * nodes.shares
    return sparse.hstack([deltas(points - half, gains[axis]) for axis, half in enumerate(np.eye(grid.ndim) / 2)], "csr")

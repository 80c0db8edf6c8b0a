"""The quadrature nodes that stand for a set of receivers."""

from dataclasses import dataclass, replace

import numpy as np

from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes in channel order: channel `j` owns nodes `starts[j]` to `starts[j + 1]`."""

    positions: Array
    normals: Array | None
    weights: Array
    sensitivity: Array
    starts: Array

    @property
    def channels(self) -> int:
        """The number of channels."""
        return len(self.starts) - 1

    @property
    def channel_weights(self) -> Array:
        """The length or area of each channel."""
        return np.add.reduceat(self.weights, self.starts[:-1])

    @property
    def owners(self) -> Array:
        """The channel of each node."""
        return np.repeat(np.arange(self.channels), np.diff(self.starts))

    @property
    def shares(self) -> Array:
        """What each node counts for in its channel's mean."""
        return self.sensitivity * self.weights / self.channel_weights[self.owners]

    def channel_means(self, values: Array) -> Array:
        """Average one row of `values` a node over each channel."""
        return np.add.reduceat(values * self.weights[:, None], self.starts[:-1]) / self.channel_weights[:, None]

    def of_channels(self, kept: Array) -> "Nodes":
        """Return the nodes of the marked channels."""
        own = kept[self.owners]
        normals = None if self.normals is None else self.normals[own]
        starts = np.r_[0, np.cumsum(np.diff(self.starts)[kept])]
        return Nodes(self.positions[own], normals, self.weights[own], self.sensitivity[own], starts)

    def separately(self) -> "Nodes":
        """Give every node its own channel."""
        return replace(self, starts=np.arange(len(self.positions) + 1))


def lifted(vectors: Array, grid: Grid, *, are_positions: bool = False) -> Array:
    """Lay two-dimensional vectors in the plane of a thin slice."""
    if vectors.shape[-1] == grid.ndim:
        return vectors
    across = thin_axis(grid)
    if across is None:
        raise ValueError(
            f"receivers have {vectors.shape[-1]} coordinates, but the grid has {grid.ndim} axes; "
            "give both the same number"
        )
    return np.insert(vectors, across, grid.center[across] if are_positions else 0.0, axis=-1)

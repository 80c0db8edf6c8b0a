"""What the direct methods share: the receivers as a surface, and the data as pressure on it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from patops.model.arrangement import fitted_normals, sites
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.nodes import Nodes
from patops.model.response import gains_of
from patops.operator import PhotoacousticOperator, response_of

# Frequencies where the receiver's gain falls below this fraction of its peak are not restored.
_WEAKEST_GAIN = 0.1


@dataclass(frozen=True)
class Surface:
    """One point a channel, with its normal and its distance from its neighbours in metres.

    Channels in one place, or nearly so, have the same `site`, and share its gap and its part of the surface.
    """

    positions: Array
    normals: Array
    gaps: Array
    site: Array
    ndim: int

    @classmethod
    def through(cls, nodes: Nodes, grid: Grid) -> "Surface":
        """Lay a surface through the channels. Without normals of their own they take the surface's."""
        positions = nodes.channel_means(nodes.positions)
        ndim = grid.ndim - 1 - (thin_axis(grid) is not None)
        merged, site = sites(positions)
        if len(merged) < 2:
            raise ValueError("the direct methods need receivers in at least two places")
        if nodes.normals is None:
            normals = fitted_normals(positions, np.array(grid.center), ndim)
            if not normals.any():
                raise ValueError(
                    "the receivers run through the image's centre, so give them normals to say which way they face"
                )
        else:
            normals = nodes.channel_means(nodes.normals)
            normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        neighbours = KDTree(merged).query(merged, min(1 + 2 * ndim, len(merged)))[0][:, 1:]
        return cls(positions, normals, np.maximum(neighbours.mean(axis=1), 1e-3 * grid.spacing)[site], site, ndim)

    @property
    def shares(self) -> Array:
        """Each channel's part of the surface, relative to the largest site's."""
        return (self.gaps / self.gaps.max()) ** self.ndim / np.bincount(self.site)[self.site]

    def merged(self) -> tuple["Surface", sparse.csr_array]:
        """Return the surface with one point a site, and the matrix that averages channels onto it."""
        mean = sparse.csr_array((1 / np.bincount(self.site)[self.site], (self.site, np.arange(len(self.site)))))
        parts = (mean @ part for part in (self.positions, self.normals, self.gaps))
        return Surface(next(parts), next(parts), next(parts), np.arange(mean.shape[0]), self.ndim), mean


def as_pressure(operator: PhotoacousticOperator, data: Array) -> Array:
    """Undo the impulse response by a Wiener filter, and read dipoles as outgoing waves."""
    traces = data.astype(float)
    response = response_of(operator)
    if response is not None:
        length = fft.next_fast_len(data.shape[1] + response.shape[-1], real=True)
        gains = gains_of(response, length)
        inverse = gains.conj() / np.maximum(abs(gains), _WEAKEST_GAIN * abs(gains).max()) ** 2
        traces = fft.irfft(fft.rfft(traces, length) * inverse, length)[:, : data.shape[1]]
    if operator.quantity == "dipole":
        traces = (
            -2 * np.mean(operator.medium.sound_speed) * cumulative_trapezoid(traces, dx=operator.time.dt, initial=0)
        )
    return traces

"""What the direct methods share: the receivers as a surface, and the data as pressure on it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from patops.engines.protocol import Problem
from patops.model.arrangement import fitted_normals, sites
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import water_density, water_speed
from patops.model.nodes import Nodes
from patops.model.response import gains_of
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator, response_of

# Frequencies where the receiver's gain falls below this fraction of its peak are not restored.
_WEAKEST_GAIN = 0.1
# An image is behind a receiver if its middle is, by this share of half its depth.
_BEHIND = 0.8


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
            # A receiver hears both ways, so one that has the image behind it is turned round.
            ahead = np.sum((grid.bounds.mean(axis=0) - positions) * normals, axis=1)
            half_depth = abs(normals) @ np.ptp(grid.bounds, axis=0) / 2
            normals[ahead < -_BEHIND * half_depth] *= -1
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
    """Undo the impulse response by a Wiener filter, and read dipoles and velocities as outgoing waves."""
    traces = data.astype(float)
    response = response_of(operator)
    if response is not None:
        length = fft.next_fast_len(data.shape[1] + response.shape[-1], real=True)
        gains = gains_of(response, length)
        peaks = abs(gains).max(axis=-1).ravel()
        inverse = gains.conj() / np.maximum(abs(gains), _WEAKEST_GAIN * np.median(peaks[peaks > 0])) ** 2
        traces = fft.irfft(fft.rfft(traces, length) * inverse, length)[:, : data.shape[1]]
    if operator.quantity == "dipole":
        traces = (
            -2 * np.mean(operator.medium.sound_speed) * cumulative_trapezoid(traces, dx=operator.time.dt, initial=0)
        )
    if operator.quantity == "velocity":
        traces = water_density(operator.medium) * water_speed(operator.medium) * traces
    return traces


def as_heard_at_centroids(problem: Problem, pressure: Array, time: TimeAxis) -> Array:
    """Retime the traces of focused elements, whose faces lie further from their axis than their centroids do.

    Sound from each point of the axis arrives, on average, after the mean of its distances to the face.
    """
    nodes = problem.nodes
    if nodes.normals is None:
        return pressure
    centroids, axes = nodes.channel_means(nodes.positions), nodes.channel_means(nodes.normals)
    lengths = np.linalg.norm(axes, axis=1)
    speed = water_speed(problem.medium)
    retimed = pressure.copy()
    knots = np.linspace(max(time.start, 0), time.end, 64)
    for channel in np.flatnonzero((lengths < 1 - 1e-9) & (lengths > 0.1)):
        own = slice(*nodes.starts[channel : channel + 2])
        on_axis = centroids[channel] + np.outer(knots * speed, axes[channel] / lengths[channel])
        distances = np.linalg.norm(on_axis[:, None] - nodes.positions[own], axis=2)
        late = np.interp(time.times, knots, np.average(distances, axis=1, weights=nodes.weights[own]) / speed - knots)
        retimed[channel] = ndimage.map_coordinates(
            pressure[channel], [np.arange(time.samples) + late / time.dt], order=5
        )
    return retimed

"""What the direct methods share: the receivers as a surface, and the data as pressure on it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from patops.maps.delta import RADIUS, interpolation_matrix
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.nodes import Nodes
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator, response_of

# Frequencies where the receiver's gain falls below this fraction of its peak are not restored.
_WEAKEST_GAIN = 0.1


@dataclass(frozen=True)
class Surface:
    """One point a channel, with its normal and its distance from its neighbours in metres."""

    positions: Array
    normals: Array
    gaps: Array
    ndim: int

    @classmethod
    def through(cls, nodes: Nodes, grid: Grid) -> "Surface":
        """Lay a surface through the channels. Without normals of their own they face the image's centre."""
        positions = nodes.channel_means(nodes.positions)
        ndim = grid.ndim - 1 - (thin_axis(grid) is not None)
        if len(positions) < 2:
            raise ValueError("time reversal and backprojection need at least two receivers")
        normals = np.array(grid.center) - positions if nodes.normals is None else nodes.channel_means(nodes.normals)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        neighbours = KDTree(positions).query(positions, min(1 + 2 * ndim, len(positions)))[0][:, 1:]
        return cls(positions, normals, np.maximum(neighbours.mean(axis=1), 1e-3 * grid.spacing), ndim)


def as_pressure(operator: PhotoacousticOperator, data: Array) -> Array:
    """Undo the impulse response by a Wiener filter, and read dipoles as outgoing waves."""
    traces, response = data.astype(float), response_of(operator)
    if response is not None:
        length = fft.next_fast_len(data.shape[1] + response.shape[-1], real=True)
        padded = np.pad(np.atleast_2d(response), ((0, 0), (0, length - response.shape[-1])))
        gains = fft.rfft(np.roll(padded, -(response.shape[-1] // 2), axis=1))
        inverse = gains.conj() / np.maximum(abs(gains), _WEAKEST_GAIN * abs(gains).max()) ** 2
        traces = fft.irfft(fft.rfft(traces, length) * inverse, length)[:, : data.shape[1]]
    if operator.quantity == "dipole":
        traces = (
            -2 * np.mean(operator.medium.sound_speed) * cumulative_trapezoid(traces, dx=operator.time.dt, initial=0)
        )
    return traces


def resampled(traces: Array, time: TimeAxis, instants: Array, highest_frequency: float) -> Array:
    """Read the traces at `instants`, without what the grid cannot hold; they are zero outside the record."""
    length = fft.next_fast_len(time.samples + 4 * RADIUS, real=True)
    excess = np.clip(4 * (fft.rfftfreq(length, time.dt) / highest_frequency - 1), 0, 1)
    padded = np.pad(traces, ((0, 0), (2 * RADIUS, 0)))
    filtered = fft.irfft(fft.rfft(padded, length) * np.cos(np.pi / 2 * excess) ** 2, length)
    places = np.clip((instants - time.start) / time.dt, -RADIUS, time.samples + RADIUS - 1)
    return filtered @ interpolation_matrix(places + 2 * RADIUS, length).T

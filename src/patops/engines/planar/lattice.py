"""Recognising receivers that lie on a plane, in rows and columns."""

import math
from dataclasses import dataclass

import numpy as np

from patops.engines.protocol import Problem
from patops.model.checks import Array

# Places that differ by less than this many cells are the same.
_SAME = 2e-4
# With more empty sites than this for each receiver, they are not on a lattice worth the name.
_SPARSEST = 64


@dataclass(frozen=True)
class Lattice:
    """Lengths are in cells, from the image's first.

    Attributes:
        depth_axis: The axis that the plane faces along, and `depth` its place there.
        lines: The places of the rows along each other axis.
        sites: Each channel's site, counted in C order.
        offsets: The nodes of the aperture that all channels share, along those axes, and `shares` their weights.
        facing: Each channel's normal along the depth axis, for a dipole.
    """

    depth_axis: int
    depth: float
    lines: list[Array]
    sites: Array
    offsets: Array
    shares: Array
    facing: Array


def lattice_of(problem: Problem) -> Lattice | str:
    """Return the receivers' lattice, or what they lack."""
    grid = problem.grid
    nodes = problem.nodes
    places = (nodes.positions - grid.bounds[0]) / grid.spacing
    flat = np.ptp(places, axis=0) < _SAME
    normals = nodes.normals if problem.hears_gradient else None
    if normals is not None:
        flat &= (abs(normals) > 1 - 1e-9).all(axis=0)
    if not flat.any():
        return "needs receivers on a plane or line along the grid's axes" + (
            ", and facing across it" if normals is not None else ""
        )
    depth_axis = int(np.argmax(np.where(flat, grid.shape, 0)))
    if np.ptp(np.diff(nodes.starts)):
        return "needs identical apertures"
    lateral = np.delete(places, depth_axis, axis=1).reshape(nodes.channels, -1, grid.ndim - 1)
    shares = nodes.shares.reshape(nodes.channels, -1)
    facing = np.ones(shares.shape) if normals is None else normals[:, depth_axis].reshape(shares.shape)
    if not shares[0].any() or abs(shares - shares[0]).max() > 1e-5 * abs(shares).max():
        return "needs identical apertures, with one sensitivity"
    centres = np.average(lateral, axis=1, weights=abs(shares[0]))
    offsets = lateral - centres[:, None]
    if np.ptp(offsets, axis=0).max() > _SAME or np.ptp(facing, axis=1).max() > 1:
        return "needs identical apertures"
    if not _is_even(offsets[0], shares[0]):
        return "needs apertures that are symmetric along the grid's axes"
    lines, indices = zip(*map(_distinct, centres.T), strict=True)
    if math.prod(map(len, lines)) > _SPARSEST * nodes.channels:
        return "needs receivers in rows and columns along the grid's axes"
    sites = np.ravel_multi_index(indices, tuple(map(len, lines)))
    return Lattice(
        depth_axis, float(places[:, depth_axis].mean()), list(lines), sites, offsets[0], shares[0], facing[:, 0]
    )


def _distinct(values: Array) -> tuple[Array, Array]:
    """Return the distinct places, and which of them each value is."""
    order = np.argsort(values)
    which = np.empty(len(values), int)
    which[order] = np.r_[0, np.cumsum(np.diff(values[order]) > _SAME)]
    return np.bincount(which, values) / np.bincount(which), which


def _is_even(offsets: Array, shares: Array) -> bool:
    """Say whether the aperture hears each plane wave in the band as it hears its mirror images."""
    k = np.random.default_rng(0).standard_normal((64, offsets.shape[1]))
    k *= (np.linspace(0.05, 0.9, len(k)) * np.pi / np.linalg.norm(k, axis=1))[:, None]
    heard = np.exp(1j * k @ offsets.T) @ shares
    even = np.cos(k[:, None] * offsets).prod(axis=2) @ shares
    return bool(abs(heard - even).max() < 1e-3 * abs(shares).sum())

"""The shapes of receivers, and how they become quadrature nodes."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.nodes import Nodes, lifted
from patops.model.outlines import Outline, element_sizes, even_rule, gauss_rule, vertex_weights

Apodization: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]

# The trapezoid rule then errs by 5 % on the grid's shortest wave, and far less on a smoothed source.
_EVEN_NODES_PER_CELL = 4
# A profile adds its own variation to that of the wave.
_PROFILE_PHASE = 6.0
# Samples from the middle of a focused face to its rim, at which the change in path is measured.
_STEPS_TO_THE_RIM = 8


@dataclass(frozen=True, eq=False)
class FlatApertures:
    """Copies of one outline. `half_axes` is (count, axes of the outline, coordinates)."""

    outline: Outline
    centers: Array
    normals: Array | None
    half_axes: Array
    counts: tuple[int, ...] | None = None
    apodization: Apodization | None = None

    def __post_init__(self) -> None:
        if self.apodization is None or callable(self.apodization):
            return
        if self.counts is None:
            raise ValueError("apodization as an array needs nodes= to say how many nodes there are; or give a function")
        checks.settle(self, apodization=checks.frozen(checks.finite_array("apodization", self.apodization)))
        self._sensitivity(even_rule(self.outline, self.counts)[0])

    def nodes(self, grid: Grid, *, evenly: bool) -> Nodes:
        """Return the nodes; unless `evenly`, as few as the waves of this grid need."""
        centers = lifted(self.centers, grid, are_positions=True)
        half_axes = lifted(self.half_axes, grid)
        half_widths = np.linalg.norm(half_axes, axis=2)
        if self.counts is not None:
            local, weights = even_rule(self.outline, self.counts)
        elif evenly:
            cells = 2 * half_widths.max(axis=0) / grid.spacing
            local, weights = even_rule(
                self.outline, tuple(np.ceil(_EVEN_NODES_PER_CELL * cells - 1e-9).astype(int) + 1)
            )
        else:
            phases = np.pi * half_widths.max(axis=0) / grid.spacing
            local, weights = gauss_rule(self.outline, phases + _PROFILE_PHASE * callable(self.apodization))
        return self._placed(grid, centers, half_axes, local, weights)

    def direct_wave_nodes(self, grid: Grid) -> Nodes:
        """Return the fewer nodes that serve when all sound comes straight from the image."""
        if self.counts is not None:
            return self.nodes(grid, evenly=False)
        centers = lifted(self.centers, grid, are_positions=True)
        half_axes = lifted(self.half_axes, grid)
        half_widths = np.linalg.norm(half_axes, axis=2)
        corners = np.array(list(itertools.product(*grid.bounds.T)))
        sideways = abs(np.einsum("nkd,ncd->nkc", half_axes, corners - centers[:, None])).max(axis=2) + half_widths**2
        clearance = distance_range(grid, centers)[0] - np.linalg.norm(half_widths, axis=1)
        paths = np.minimum(half_widths, sideways / np.maximum(clearance, 1e-12)[:, None])
        phases = np.pi * paths.max(axis=0) / grid.spacing + _PROFILE_PHASE * callable(self.apodization)
        return self._placed(grid, centers, half_axes, *gauss_rule(self.outline, phases))

    def _placed(self, grid: Grid, centers: Array, half_axes: Array, local: Array, weights: Array) -> Nodes:
        return Nodes(
            positions=(centers[:, None] + local @ half_axes).reshape(-1, grid.ndim),
            normals=None if self.normals is None else np.repeat(lifted(self.normals, grid), len(local), axis=0),
            weights=np.outer(np.linalg.norm(half_axes, axis=2).prod(axis=1), weights).ravel(),
            sensitivity=self._sensitivity(local).ravel(),
            starts=np.arange(len(centers) + 1) * len(local),
        )

    def _sensitivity(self, local: Array) -> Array:
        shape = (len(self.centers), len(local))
        if self.apodization is None:
            return np.ones(shape)
        given = self.apodization(local.copy()) if callable(self.apodization) else self.apodization
        values = checks.finite_array("apodization", given).astype(float)
        if values.size == len(local):
            return np.broadcast_to(values.ravel(), shape)
        if values.shape not in (shape, (shape[0] * shape[1],)):
            raise ValueError(f"apodization has shape {values.shape}, but {shape[1:]} or {shape} is needed")
        return values.reshape(shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class FocusedApertures(FlatApertures):
    """Discs bent into spherical caps, or rectangles bent along their height, towards a `focus` on the normal."""

    focus: Array

    def nodes(self, grid: Grid, *, evenly: bool) -> Nodes:
        """Return the nodes; unless `evenly`, as few as the waves of this grid need."""
        if grid.ndim != 3:
            raise ValueError("focused receivers need spherical waves: give the grid three axes, such as (n, m, 1)")
        if self.counts is not None or evenly:
            return super().nodes(grid, evenly=evenly)
        return self._for_slopes(grid, np.linalg.norm(np.diff(self._cross(), axis=2), axis=3).max(axis=(0, 2)))

    def direct_wave_nodes(self, grid: Grid) -> Nodes:
        """Return the fewer nodes for sound from the image, which reaches all of a focused face nearly at once."""
        reach = np.linalg.norm(self.half_axes, axis=(1, 2))
        if self.counts is not None or grid.ndim != 3 or (distance_range(grid, self.centers)[0] < reach).any():
            return self.nodes(grid, evenly=False)
        cross = self._cross()
        lattice = itertools.product(*np.linspace(grid.bounds[0], grid.bounds[1], 5).T)
        sources = [*np.unique(list(lattice), axis=0), np.clip(self.centers, *grid.bounds)[:, None, None]]
        changes = [abs(np.diff(np.linalg.norm(cross - source, axis=3))).max(axis=(0, 2)) for source in sources]
        return self._for_slopes(grid, 1.1 * np.max(changes, axis=0))

    def _cross(self) -> Array:
        """Return evenly spaced points along both axes of each face, as (count, 2, points, 3)."""
        local = np.eye(2)[:, None] * np.linspace(-1, 1, 2 * _STEPS_TO_THE_RIM + 1)[:, None]
        return self._surface(local.reshape(-1, 2))[0].reshape(len(self.centers), 2, -1, 3)

    def _for_slopes(self, grid: Grid, steps: Array) -> Nodes:
        phases = np.pi * _STEPS_TO_THE_RIM * steps / grid.spacing + _PROFILE_PHASE * callable(self.apodization)
        return self._placed(grid, self.centers, self.half_axes, *gauss_rule(self.outline, phases))

    def _surface(self, local: Array) -> tuple[Array, Array, Array]:
        """Map the flat outline onto the face, keeping areas in proportion. Return points, normals and that ratio."""
        assert self.normals is not None
        rim = np.linalg.norm(self.half_axes[:, 1], axis=1, keepdims=True)
        focus = self.focus[:, None]
        opening = np.arcsin(np.minimum(rim / focus, 1))
        bent = np.tile(local, (len(rim), 1, 1))
        if self.outline == "disc":
            depth = 2 * focus * np.sin(opening / 2) ** 2
            squares = np.sum(local**2, axis=1)
            rise = depth * squares
            stretch = 2 * focus * depth / rim**2
            bent *= (np.sqrt(depth * (2 * focus - rise)) / rim)[:, :, None]
            across = bent @ self.half_axes
        else:
            rise = focus * (1 - np.cos(opening * local[:, 1]))
            stretch = focus * opening / rim
            bent[:, :, 1] = focus * np.sin(opening * local[:, 1]) / rim
            across = bent[:, :, 1:] @ self.half_axes[:, 1:]
        points = self.centers[:, None] + bent @ self.half_axes + rise[:, :, None] * self.normals[:, None]
        return points, _unit(((focus - rise)[:, :, None] * self.normals[:, None] - across).reshape(-1, 3)), stretch

    def _placed(self, grid: Grid, centers: Array, half_axes: Array, local: Array, weights: Array) -> Nodes:
        flat = super()._placed(grid, centers, half_axes, local, weights)
        points, normals, stretch = self._surface(local)
        areas = flat.weights * np.repeat(stretch, len(local))
        return replace(flat, positions=points.reshape(-1, 3), normals=normals, weights=areas)


@dataclass(frozen=True, eq=False)
class MeshApertures:
    """Receivers whose nodes are the vertices of a mesh."""

    vertices: Nodes

    @property
    def centers(self) -> Array:
        """The centroid of each receiver."""
        return checks.frozen(self.vertices.channel_means(self.vertices.positions))

    @property
    def normals(self) -> Array:
        """The mean normal of each receiver; zero for a closed surface."""
        assert self.vertices.normals is not None
        return checks.frozen(_unit(self.vertices.channel_means(self.vertices.normals)))

    def nodes(self, grid: Grid, *, evenly: bool) -> Nodes:
        """Return the vertices: the mesh fixes them, whatever the grid."""
        return self.direct_wave_nodes(grid)

    def direct_wave_nodes(self, grid: Grid) -> Nodes:
        """Return the vertices."""
        given = self.vertices
        assert given.normals is not None
        positions = lifted(given.positions, grid, are_positions=True)
        return Nodes(positions, lifted(given.normals, grid), given.weights, given.sensitivity, given.starts)


def mesh_apertures(
    vertices: Array, elements: Array, labels: Array, normals: Array | None, sensitivity: Array
) -> MeshApertures:
    """Split a mesh into receivers; a vertex that two of them share becomes a node of each."""
    corners = elements.shape[1]
    keys, renumbered = np.unique(labels[:, None] * len(vertices) + elements, return_inverse=True)
    owners, used = np.divmod(keys, len(vertices))
    positions = vertices[used]
    elements = renumbered.reshape(-1, corners)
    if not element_sizes(positions, elements).all():
        raise ValueError("triangles contains an element of size zero; remove it")
    if normals is None:
        edges = positions[elements[:, 1:]] - positions[elements[:, :1]]
        faces = np.cross(edges[:, 0], edges[:, 1]) if corners == 3 else edges[:, 0, ::-1] * (-1, 1)
        summed = np.zeros_like(positions)
        np.add.at(summed, elements, faces[:, None])
        node_normals = _unit(summed)
    else:
        node_normals = normals[used]
    starts = np.searchsorted(owners, np.arange(owners[-1] + 2))
    return MeshApertures(Nodes(positions, node_normals, vertex_weights(positions, elements), sensitivity[used], starts))


def tangent_frames(normals: Array, tangents: ArrayLike | None = None) -> Array:
    """Return unit vectors across each normal, as (count, coordinates - 1, coordinates)."""
    if normals.shape[1] == 2:
        return (normals[:, ::-1] * (1, -1))[:, None]
    if tangents is None:
        level = np.cross(normals, (0.0, 0.0, 1.0))
        first = np.where(np.linalg.norm(level, axis=1, keepdims=True) > 1e-9, level, (1.0, 0.0, 0.0))
    else:
        first = checks.directions("tangents", tangents, normals.shape)
        first = first - normals * np.sum(first * normals, axis=1, keepdims=True)
        if np.linalg.norm(first, axis=1).min() < 1e-9:
            raise ValueError("tangents must not be parallel to normals")
    first = _unit(first)
    return np.stack([first, np.cross(normals, first)], axis=1)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)

"""Quadrature rules on the unit segment, square and disc, and on meshes."""

import math
from typing import Literal, TypeAlias

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import roots_legendre

from patops.model.checks import Array

Outline: TypeAlias = Literal["point", "segment", "rectangle", "disc"]
Rule: TypeAlias = tuple[Array, Array]


def element_sizes(vertices: Array, elements: Array) -> Array:
    """Return the length of each segment, or the area of each triangle."""
    edges = vertices[elements[:, 1:]] - vertices[elements[:, :1]]
    gram = np.linalg.det(edges @ edges.transpose(0, 2, 1))
    return np.sqrt(np.maximum(gram, 0)) / math.factorial(edges.shape[1])


def vertex_weights(vertices: Array, elements: Array) -> Array:
    """Share each element's size evenly among its vertices: the paper's quadrature."""
    corners = elements.shape[1]
    shares = np.repeat(element_sizes(vertices, elements) / corners, corners)
    return np.bincount(elements.ravel(), shares, len(vertices))


def even_rule(outline: Outline, counts: tuple[int, ...]) -> Rule:
    """Return evenly spaced nodes, `counts` across each axis, with per-element weights."""
    if outline == "point" or max(counts) == 1:
        return np.zeros((1, len(counts))), np.array([np.pi if outline == "disc" else 2.0 ** len(counts)])
    if outline == "disc":
        rings = max(counts) // 2
        nodes = np.concatenate([_circle(i / rings, max(6 * i, 1)) for i in range(rings + 1)])
        weights = vertex_weights(nodes, Delaunay(nodes).simplices)
        return nodes, weights * np.pi / weights.sum()
    if outline == "rectangle":
        # The product rule is the mean of the two ways to cut every cell into triangles.
        return _product([even_rule("segment", (n,)) for n in counts])
    nodes = np.linspace(-1, 1, counts[0])[:, None]
    return nodes, vertex_weights(nodes, np.column_stack([np.arange(len(nodes) - 1), np.arange(1, len(nodes))]))


def gauss_rule(outline: Outline, phases: Array) -> Rule:
    """Return the few Gauss nodes that integrate waves turning `phases` radians from centre to rim."""
    if outline == "point":
        return even_rule(outline, ())
    if outline != "disc":
        rules = [roots_legendre(_terms(phase) // 2 + 1) for phase in phases]
        return _product([(nodes[:, None], weights) for nodes, weights in rules])
    phase = float(phases.max())
    squares, weights = roots_legendre(_terms(phase) // 4 + 1)
    rings = [_circle(radius, _terms(phase * radius) + 1) for radius in np.sqrt((squares + 1) / 2)]
    shares = [np.full(len(ring), weight * np.pi / 2 / len(ring)) for ring, weight in zip(rings, weights, strict=True)]
    return np.concatenate(rings), np.concatenate(shares)


def _terms(phase: float) -> int:
    """The polynomial degree beyond which a wave's Chebyshev coefficients are negligible."""
    return math.ceil(phase + 2.5 * phase ** (1 / 3))


def _circle(radius: float, count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _product(rules: list[Rule]) -> Rule:
    nodes = np.meshgrid(*(rule[0][:, 0] for rule in rules), indexing="ij")
    weights = np.meshgrid(*(rule[1] for rule in rules), indexing="ij")
    return np.column_stack([n.ravel() for n in nodes]), np.prod(weights, axis=0).ravel()

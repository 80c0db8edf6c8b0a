"""Delay and sum, the field's baseline, and its two usual refinements. Their only assumption is the travel time."""

import math

import numpy as np

from patops.engines.green.acceptance import acceptance_cones
from patops.engines.green.rays import excess_range
from patops.engines.protocol import Problem
from patops.model.arrangement import spanned_dimensions
from patops.model.checks import Array
from patops.model.grid import thin_axis
from patops.model.time_axis import TimeAxis
from patops.solvers.direct.spreading import Spreading
from patops.solvers.direct.surface import Surface, as_heard_at_centroids

# The usual choice of ultrasound scanners: an element hears 27° to each side.
_USUAL_F_NUMBER = 1.0


def delay_and_sum(
    problem: Problem, pressure: Array, time: TimeAxis, f_number: float | None = None, coherence_factor: bool = False
) -> Array:
    """Return the sum of the traces at each pixel's travel times, over the number of receivers."""
    spreading, profiles = _delayed(problem, pressure, time, f_number)
    if not coherence_factor:
        return spreading.spread(profiles) / len(profiles)
    total, squares, _, _, count = spreading.moments(profiles)
    return (total * _coherence(total, squares, count) / len(profiles)).astype(problem.dtype)


def delay_multiply_and_sum(
    problem: Problem, pressure: Array, time: TimeAxis, f_number: float | None = None, coherence_factor: bool = False
) -> Array:
    """Return `Σ sign(sᵢ sⱼ) √|sᵢ sⱼ|` over all pairs of delayed traces (Matrone and others, 2015).

    The square of the sum of the signed roots holds each pair twice, and each trace once with itself.
    """
    spreading, profiles = _delayed(problem, pressure, time, f_number)
    total, squares, roots, sizes, count = spreading.moments(profiles)
    image = (roots**2 - sizes) / 2
    return (image * _coherence(total, squares, count) if coherence_factor else image).astype(problem.dtype)


def _coherence(total: Array, squares: Array, count: Array) -> Array:
    """Return `(Σ s)² / (N Σ s²)` over the N receivers that hear a pixel (Mallart and Fink, 1994)."""
    return np.divide(total**2, count * squares, out=np.zeros_like(total), where=squares > 0)


def _delayed(problem: Problem, pressure: Array, time: TimeAxis, f_number: float | None) -> tuple[Spreading, Array]:
    grid = problem.grid
    positions = problem.nodes.channel_means(problem.nodes.positions)
    if f_number is None:
        is_flat = 0 < spanned_dimensions(positions) < grid.ndim - (thin_axis(grid) is not None)
        f_number = _USUAL_F_NUMBER * (is_flat and problem.acceptance_angle is None)
    normals = Surface.through(problem.nodes, grid).normals if f_number else None
    cone = 2 * f_number / math.hypot(2 * f_number, 1)
    accepted = acceptance_cones(problem)
    if normals is not None and (accepted is not None or any(excess_range(problem.medium))):
        # The quicker test, by `cone`, takes a path's length from its time, which a lens or a body alters.
        cosine = cone if accepted is None else max(cone, accepted[0, -1])
        accepted, normals, cone = np.column_stack([normals, np.full(len(normals), cosine)]), None, 0.0
    spreading = Spreading(grid, problem.medium, positions, problem.dtype, problem.threads, normals, cone, accepted)
    pressure = as_heard_at_centroids(problem, pressure, time)
    return spreading, spreading.profiles(pressure.astype(problem.dtype), time)

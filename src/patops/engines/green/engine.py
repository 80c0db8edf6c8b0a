"""Putting the Green's-function engine together."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from patops.engines import accuracy
from patops.engines.cost import Work
from patops.engines.green.acceptance import acceptance_cones
from patops.engines.green.binning import Binning, Shells
from patops.engines.green.directed import DirectedBinning
from patops.engines.green.directivity import Directivity, elements_of
from patops.engines.green.rays import excess_range, lattice_shape
from patops.engines.green.table import RINGING, GreenTable
from patops.engines.kernels.eights import LANES
from patops.engines.protocol import Problem, Stages
from patops.engines.uniform import unsupported_by_uniform
from patops.maps.linear import Window
from patops.model.medium import is_absorbing, water_speed

# Binning for a vector of patterns costs about as much as for this many nodes.
_NODES_A_VECTOR = 3.5


class GreenEngine(accuracy.RoundBand):
    """In a uniform medium a pixel's trace depends on its distance alone:

        y_j(t) = Σ_r H(r, t) B_j(r)

    B_j is the image binned by distance from the nodes of channel j. H is the response of one pixel, in cells:
    `∫ W(k) J₀(kr) cos(kt) k dk / 2π` in 2D, and `∫ W(k) sinc(kr) cos(kt) k² dk / 2π²` in 3D, with W the smoothing.
    Where `accuracy` allows it, the nodes of a large element give way to its `Directivity`.
    """

    covers_receivers = False
    _maps_allowed: tuple[str, ...] = ()

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = replace(problem, nodes=problem.direct_nodes)
        self._shells = Shells.enclosing(problem.grid, problem.medium, problem.nodes)

    def unsupported_reason(self) -> str | None:
        """Say which option only stepping can honour."""
        return unsupported_by_uniform(self.problem, self._maps_allowed)

    @property
    def is_exact(self) -> bool:
        """Straight rays only approximate a body or a map, and a directivity an element."""
        return not any(excess_range(self.problem.medium)) and self._directivity is None

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell."""
        contrast = float(np.ptp(excess_range(self.problem.medium)))
        of_elements = 0.0 if self._directivity is None else self._directivity.error
        of_rays = accuracy.ray_error(self.problem.medium, contrast)
        return accuracy.uniform_error(self.problem) + of_rays + of_elements

    def work(self) -> Work:
        """Count the operations of one application."""
        nodes = self.problem.nodes
        binnings = len(nodes.weights) if self._directivity is None else _cost(self._directivity) * nodes.channels
        return {
            "binning": self.problem.grid.size * binnings,
            "table_entry": self._entries() * nodes.channels,
            "call": 1,
        }

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        problem = self.problem
        nodes = self.problem.nodes
        delays = (
            2 * len(nodes.weights) * math.prod(lattice_shape(problem.grid.shape)) * any(excess_range(problem.medium))
        )
        values = 3 * problem.grid.size + nodes.channels * (4 * problem.time.samples + 5 * self._shells.count) + delays
        if self._directivity is not None:
            # The profiles of each pattern; and the matrix that mixes them, as it is made.
            band = 2 * np.ptp(self._directivity.elements.nodes, axis=0).max() + 16
            values += self._directivity.patterns.shape[1] * self._shells.count * (3 * nodes.channels + 16 * band)
        farthest = (self._shells.first + self._shells.count) / 2
        modes = 1.5 * (farthest + (self._cells_crossed(problem.time.end) if self._has_wake() else farthest))
        rows = min(self._shells.count, 4096 if is_absorbing(problem.medium) else 256)
        return float(
            problem.dtype.itemsize * values + 32 * self._entries() + 24 * rows * (modes + problem.time.samples)
        )

    def build(self) -> Stages:
        """Precompute the stages. The smoothing is part of the table, so the source stage is the identity."""
        problem = self.problem
        nodes = self.problem.nodes
        grid = self.problem.grid
        source = Window(grid.shape, grid.shape, (0,) * grid.ndim, problem.dtype)
        if self._directivity is not None:
            directed = DirectedBinning(grid.shape, self._directivity, problem.dtype, problem.threads)
            return Stages(source, directed, GreenTable(problem, directed.shells))
        gains = nodes.shares
        slopes = np.zeros_like(nodes.positions)
        if problem.hears_gradient:
            assert nodes.normals is not None
            gains, slopes = np.zeros_like(gains), 0.5 * nodes.normals * gains[:, None] / grid.spacing
        limits: dict[str, Any] = {"support": problem.support, "accepted": acceptance_cones(problem)}
        binning = Binning(grid, problem.medium, nodes, gains, slopes, problem.dtype, problem.threads, **limits)
        return Stages(source, binning, GreenTable(problem, self._shells))

    @functools.cached_property
    def _directivity(self) -> Directivity | None:
        """That of the elements, if it is within the accuracy that was asked for and quicker than their nodes."""
        problem = self.problem
        nodes_each = len(problem.nodes.weights) / problem.nodes.channels
        is_plain = problem.quantity == "pressure" and problem.support is None and not any(excess_range(problem.medium))
        is_plain &= problem.acceptance_angle is None
        if problem.accuracy is None or not is_plain or nodes_each <= _NODES_A_VECTOR:
            return None
        if (elements := elements_of(problem)) is None:
            return None
        tolerance = problem.accuracy - accuracy.uniform_error(problem)
        found = Directivity.of(problem, elements, tolerance)
        return found if found.error <= tolerance and _cost(found) < nodes_each else None

    def _cells_crossed(self, seconds: float) -> float:
        return seconds * water_speed(self.problem.medium) / self.problem.grid.spacing

    def _has_wake(self) -> bool:
        return self.problem.grid.ndim == 2 or is_absorbing(self.problem.medium)

    def _entries(self) -> float:
        """Roughly count the table's entries."""
        time = self.problem.time
        pulse = time.samples if self._has_wake() else 2 * RINGING / self._cells_crossed(time.dt)
        return self._shells.count * min(time.samples, pulse)


def _cost(directivity: Directivity) -> float:
    """Return the number of nodes that an element then costs."""
    return _NODES_A_VECTOR * directivity.patterns.shape[1] / LANES


class RayEngine(GreenEngine):
    """Green's functions, with each distance r lengthened to `∫ c_water / c ds` along the straight ray.

    It has no refraction or reflection, so the density plays no part.
    """

    _maps_allowed = ("sound_speed", "density")

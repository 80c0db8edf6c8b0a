"""Putting the Green's-function engine together."""

import math
from dataclasses import replace

import numpy as np

from patops.engines.green.binning import Binning, Shells
from patops.engines.green.rays import excess_range, lattice_shape
from patops.engines.green.table import RINGING, GreenTable
from patops.engines.protocol import Problem, Stages
from patops.engines.uniform import uniform_error, unsupported_by_uniform
from patops.maps.linear import Window
from patops.model.medium import is_absorbing, water_speed

# Rays err by about this many times the contrast in speed: 9 % for 4 % in benchmarks/accuracy.py, and 17 % in a body
# with organs and 6 %.
_RAY_ERROR = 3.0


class GreenEngine:
    """In a uniform medium a pixel's trace depends on its distance alone:

        y_j(t) = Σ_r H(r, t) B_j(r)

    B_j is the image binned by distance from the nodes of channel j. H is the response of one pixel, in cells:
    `∫ W(k) J₀(kr) cos(kt) k dk / 2π` in 2D, and `∫ W(k) sinc(kr) cos(kt) k² dk / 2π²` in 3D, with W the smoothing.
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
        """Straight rays only approximate a body or a map."""
        return not any(excess_range(self.problem.medium))

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell."""
        contrast = float(np.ptp(excess_range(self.problem.medium)))
        return uniform_error(self.problem) + min(_RAY_ERROR * contrast, 1.0)

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        nodes = self.problem.nodes
        return 1.2e-9 * self.problem.grid.size * len(nodes.weights) + 5e-11 * self._entries() * nodes.channels

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        problem = self.problem
        nodes = self.problem.nodes
        delays = (
            2 * len(nodes.weights) * math.prod(lattice_shape(problem.grid.shape)) * any(excess_range(problem.medium))
        )
        values = 3 * problem.grid.size + nodes.channels * (4 * problem.time.samples + 5 * self._shells.count) + delays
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
        gains = nodes.shares
        slopes = np.zeros_like(nodes.positions)
        if problem.quantity == "dipole":
            assert nodes.normals is not None
            gains, slopes = np.zeros_like(gains), 0.5 * nodes.normals * gains[:, None] / grid.spacing
        binning = Binning(
            grid, problem.medium, nodes, gains, slopes, problem.dtype, problem.threads, support=problem.support
        )
        return Stages(
            Window(grid.shape, grid.shape, (0,) * grid.ndim, problem.dtype), binning, GreenTable(problem, self._shells)
        )

    def _cells_crossed(self, seconds: float) -> float:
        return seconds * water_speed(self.problem.medium) / self.problem.grid.spacing

    def _has_wake(self) -> bool:
        return self.problem.grid.ndim == 2 or is_absorbing(self.problem.medium)

    def _entries(self) -> float:
        """Roughly count the table's entries."""
        time = self.problem.time
        pulse = time.samples if self._has_wake() else 2 * RINGING / self._cells_crossed(time.dt)
        return self._shells.count * min(time.samples, pulse)


class RayEngine(GreenEngine):
    """Green's functions, with each distance r lengthened to `∫ c_water / c ds` along the straight ray.

    It has no refraction or reflection, so the density plays no part.
    """

    _maps_allowed = ("sound_speed", "density")

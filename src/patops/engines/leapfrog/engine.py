"""The part of an engine that does not depend on how it takes a derivative."""

import functools
import math

import numpy as np
from scipy import sparse

from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.leapfrog.domain import Domain
from patops.engines.leapfrog.materials import Materials
from patops.engines.protocol import Problem
from patops.maps.delta import RADIUS
from patops.maps.linear import LinearMap, Window
from patops.maps.reception import reception_matrix
from patops.maps.smoothing import SPREAD, Smoothing
from patops.model.medium import gas_cells


def spread_of(problem: Problem) -> int:
    """Return how many cells the source reaches beyond the image."""
    return SPREAD if problem.smoothing else 0


class LeapfrogEngine:
    """A staggered update on a domain that holds the image and the receivers."""

    covers_receivers = True

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem = problem
        self.domain = domain
        self.box = domain.around_image(spread_of(problem))
        self.materials = Materials(problem.medium, domain, problem.dtype)

    @functools.cached_property
    def reception(self) -> sparse.csr_array:
        """The matrix from the domain's fields to the channels."""
        problem = self.problem
        return reception_matrix(self.domain.grid, problem.nodes, problem.quantity, problem.threshold).astype(
            problem.dtype
        )

    def source(self) -> LinearMap:
        """Return the map from the image to the source in `box`."""
        problem = self.problem
        shape = self.problem.grid.shape
        if not problem.smoothing:
            return Window(shape, shape, (0,) * len(shape), problem.dtype)
        return Smoothing(shape, problem.dtype, problem.threads, gas_cells(problem.medium))

    def _echo(self) -> float:
        """Estimate how much sound comes back through the PML."""
        return float(np.linalg.norm(self.domain.echo(self.problem.nodes.positions, of_edge=True)))

    def _seconds(self, step_cost: float) -> float:
        return self._rough_steps() * (step_cost + 1.5e-10 * self._entries() + 1e-5)

    def _bytes(self, fields: float) -> float:
        problem = self.problem
        cells = math.prod(self.domain.shape)
        records = 3 * problem.nodes.channels * (self._rough_steps() + problem.time.samples)
        taps = 2 * WIDTH * min(self._entries(), problem.grid.ndim * cells)
        values = (fields + problem.grid.ndim * (1 + self.materials.density_varies)) * cells + records + taps
        return problem.dtype.itemsize * values + 60 * self._entries() + 400 * self._rough_steps()

    def _rough_steps(self) -> float:
        problem = self.problem
        step = 2 / (np.pi * math.sqrt(problem.grid.ndim)) * problem.grid.spacing / self.materials.top_speed
        return (
            float(problem.time.end / (min(step, problem.time.dt) if problem.time_correction == "kspace" else step)) + 20
        )

    def _entries(self) -> float:
        """Roughly count the reception matrix's entries."""
        problem = self.problem
        ndim = self.problem.grid.ndim
        nodes = problem.nodes
        components = ndim if problem.quantity == "dipole" else 1
        stencil = (
            (2 * RADIUS) ** ndim / (ndim - 1)
            if problem.threshold is None
            else min(2 ** (ndim - 1) / problem.threshold, math.prod(self.domain.shape))
        )
        swept = (
            2 * RADIUS * nodes.weights.sum() / problem.grid.spacing ** (ndim - 1)
            if len(nodes.weights) > nodes.channels
            else 0
        )
        return float(components * min(nodes.channels * stencil + swept, len(nodes.weights) * stencil))

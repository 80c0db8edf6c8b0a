"""Putting the stepping engine together."""

import functools
import math

import numpy as np
from scipy import sparse

from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.protocol import Problem, Stages
from patops.engines.stepping.domain import fit_domain, step_cost
from patops.engines.stepping.filtered_scheme import FilteredScheme
from patops.engines.stepping.fused_scheme import FusedScheme
from patops.engines.stepping.materials import Materials
from patops.engines.stepping.propagation import Propagation
from patops.engines.stepping.stability import kspace_step, stable_step
from patops.engines.stepping.taps import Taps
from patops.maps.delta import RADIUS
from patops.maps.linear import LinearMap, Window
from patops.maps.reception import reception_matrix
from patops.maps.smoothing import SPREAD, Smoothing
from patops.maps.time import ExactTime, InterpolatedTime
from patops.model.medium import is_absorbing, varying_maps


class SteppingEngine:
    """The paper's Algorithm 1 on a domain that holds the image and the receivers."""

    covers_receivers = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        spread = SPREAD if problem.smoothing else 0
        self.domain = fit_domain(
            problem.grid, problem.nodes.positions, spread, problem.pml, dipole=problem.quantity == "dipole"
        )
        self.box = self.domain.around_image(spread)
        self.materials = Materials(problem.medium, self.domain, problem.dtype)
        self._kspace = problem.time_correction == "kspace"
        self._filtered = self._kspace or is_absorbing(problem.medium)

    def objection(self) -> None:
        """Stepping honours every option."""

    def is_faithful(self) -> bool:
        """Stepping is the reference."""
        return True

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        step = step_cost(self.domain.shape) * (3 if self._filtered else 1) + 1.5e-10 * self._entries() + 1e-5
        return self._rough_steps() * step

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        problem, cells = self.problem, math.prod(self.domain.shape)
        ndim, itemsize = problem.grid.ndim, problem.dtype.itemsize
        fields = 7 + ndim + ndim * ("density" in varying_maps(problem.medium)) + 18 * self._filtered
        records = 3 * problem.nodes.channels * (self._rough_steps() + problem.time.samples)
        taps = 2 * WIDTH * min(self._entries(), ndim * cells)
        return itemsize * (fields * cells + records + taps) + 60 * self._entries() + 400 * self._rough_steps()

    @functools.cached_property
    def reception(self) -> sparse.csr_array:
        """The matrix from the domain's fields to the channels."""
        problem = self.problem
        return reception_matrix(self.domain.grid, problem.nodes, problem.quantity, problem.threshold).astype(
            problem.dtype
        )

    @functools.cached_property
    def step(self) -> float:
        """Seconds between steps."""
        if self._kspace:
            return kspace_step(self.materials, self.problem.time.dt, self.problem.threads)
        return stable_step(self.materials, self.problem.threads)

    def source(self) -> LinearMap:
        """Return the map from the image to the source in `box`."""
        shape, dtype = self.problem.grid.shape, self.problem.dtype
        return (
            Smoothing(shape, dtype, self.problem.threads)
            if self.problem.smoothing
            else Window(shape, shape, (0,) * len(shape), dtype)
        )

    def scheme(self) -> FusedScheme | FilteredScheme:
        """Precompute the update."""
        if self._filtered:
            return FilteredScheme(self.materials, self.step, self.problem.threads, kspace=self._kspace)
        return FusedScheme(self.materials, self.step, self.problem.threads)

    def build(self) -> Stages:
        """Precompute the stages."""
        problem, scheme = self.problem, self.scheme()
        resampling = InterpolatedTime if self._kspace else ExactTime
        temporal = resampling(problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads)
        taps = Taps(self.reception, scheme, problem.grid.spacing)
        propagation = Propagation(scheme, taps, self.box, temporal.input_shape)
        return Stages(self.source(), propagation, temporal)

    def _rough_steps(self) -> float:
        problem = self.problem
        step = 2 / (np.pi * math.sqrt(problem.grid.ndim)) * problem.grid.spacing / self.materials.top_speed
        return float(problem.time.end / (min(step, problem.time.dt) if self._kspace else step)) + 20

    def _entries(self) -> float:
        """Roughly count the reception matrix's entries."""
        problem, ndim = self.problem, self.problem.grid.ndim
        nodes, components = problem.nodes, ndim if problem.quantity == "dipole" else 1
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

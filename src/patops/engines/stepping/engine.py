"""Putting the stepping engine together."""

import functools
import math

import numpy as np
from scipy import sparse

from patops.engines import memory
from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.leapfrog.domain import fit_domain, step_cost
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.propagation import Propagation
from patops.engines.leapfrog.scheme import Scheme
from patops.engines.leapfrog.taps import Taps
from patops.engines.protocol import Problem, Stages
from patops.engines.stepping.filtered_scheme import FilteredScheme
from patops.engines.stepping.fused_scheme import FusedScheme
from patops.engines.stepping.gradient import speed_gradient, tape_bytes
from patops.engines.stepping.stability import kspace_step, stable_step
from patops.maps.delta import RADIUS
from patops.maps.linear import LinearMap, Window
from patops.maps.reception import reception_matrix
from patops.maps.smoothing import SPREAD, Smoothing
from patops.maps.time import ExactTime, InterpolatedTime
from patops.model.checks import Array
from patops.model.medium import gas_cells, is_absorbing, is_harsh, varying_maps


class SteppingEngine:
    """The paper's Algorithm 1 on a domain that holds the image and the receivers."""

    covers_receivers = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        spread = SPREAD if problem.smoothing else 0
        self.domain = fit_domain(
            problem.grid,
            problem.nodes.positions,
            spread,
            problem.pml,
            dipole=problem.quantity == "dipole",
            harsh=is_harsh(problem.medium),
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
        fields = 7 + ndim + ndim * ("density" in varying_maps(problem.medium)) + 14 * self._filtered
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
        problem, shape = self.problem, self.problem.grid.shape
        if not problem.smoothing:
            return Window(shape, shape, (0,) * len(shape), problem.dtype)
        return Smoothing(shape, problem.dtype, problem.threads, gas_cells(problem.medium))

    def scheme(self, *, differentiable: bool = False) -> FusedScheme | FilteredScheme:
        """Precompute the update."""
        if not self._filtered:
            return FusedScheme(self.materials, self.step, self.problem.threads)
        return FilteredScheme(
            self.materials, self.step, self.problem.threads, kspace=self._kspace, apart=differentiable
        )

    def build(self) -> Stages:
        """Precompute the stages."""
        problem = self.problem
        resampling = InterpolatedTime if self._kspace else ExactTime
        temporal = resampling(problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads)
        return Stages(self.source(), self._propagation(self.scheme(), temporal.input_shape), temporal)

    def speed_gradient(self, propagation: Propagation, source: Array, weights: Array) -> Array:
        """Return the gradient of `sum(weights * propagation(source))`, for the stage that `build` made."""
        tape = tape_bytes(math.prod(self.domain.shape), propagation.steps, self.problem.dtype.itemsize)
        memory.require(self.memory() + tape, "the gradient in the speed", "use a coarser spacing or a shorter record")
        if is_absorbing(self.problem.medium):
            propagation = self._propagation(self.scheme(differentiable=True), propagation.output_shape)
        return speed_gradient(propagation, self.materials, source, weights)

    def _propagation(self, scheme: Scheme, shape: tuple[int, ...]) -> Propagation:
        taps = Taps(self.reception, scheme, dipole=self.problem.quantity == "dipole")
        return Propagation(scheme, taps, self.box, shape)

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

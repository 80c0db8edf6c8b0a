"""The part of an engine that does not depend on how it takes a derivative: its sources, sensors and times."""

import math

import numpy as np
from scipy import sparse

from patops.engines import cost
from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.leapfrog.domain import Domain, spread_of
from patops.engines.leapfrog.loop import InitialPressure, Propagation
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.leapfrog.wave import Scheme
from patops.engines.protocol import Problem, Stages
from patops.maps.delta import RADIUS
from patops.maps.driven_time import SignalBand, WarpedTime
from patops.maps.linear import LinearMap, Transposed, Window
from patops.maps.reception import reception_matrix
from patops.maps.smoothing import Smoothing
from patops.maps.time import ExactTime, InterpolatedTime
from patops.model.medium import gas_cells


class LeapfrogEngine:
    """A staggered update on a domain that holds the image and the transducers."""

    covers_receivers = True

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem = problem
        self.domain = domain
        self.box = domain.around_image(spread_of(problem))
        self.materials = Materials(problem.medium, domain, problem.dtype)

    @property
    def step(self) -> float:
        """Seconds between steps."""
        raise NotImplementedError

    def scheme(self) -> Scheme:
        """Precompute the update."""
        raise NotImplementedError

    def sensor(self, scheme: Scheme) -> Transducers:
        """Return the receivers, placed in the scheme's fields."""
        raise NotImplementedError

    def build(self) -> Stages:
        """Precompute the stages."""
        temporal = self._temporal()
        return Stages(self.source(), self.propagation(temporal.input_shape[1]), temporal)

    def propagation(self, steps: int) -> LinearMap:
        """Return the map from the source to each channel's value at each step."""
        scheme = self.scheme()
        source = (
            InitialPressure(self.box) if self.problem.emitters is None else Transducers(self.emission.T.tocsr(), scheme)
        )
        return Propagation(scheme, source, self.sensor(scheme), steps)

    @property
    def reception(self) -> sparse.csr_array:
        """The matrix from the domain's pressure, or its gradient, to the channels."""
        problem = self.problem
        matrix = reception_matrix(self.domain.grid, problem.nodes, problem.quantity, problem.threshold)
        if problem.quantity == "velocity":
            axes, cells = np.divmod(matrix.indices, math.prod(self.domain.shape))
            for axis in range(problem.grid.ndim):
                density = np.take(self.materials.staggered_density(axis), cells[axes == axis], mode="clip")
                matrix.data[axes == axis] *= -2 / (density * np.max(problem.medium.density))
        return matrix.astype(problem.dtype)

    @property
    def emission(self) -> sparse.csr_array:
        """The matrix from the emitters' volume velocities to the domain's inflow, in the units of a step."""
        problem = self.problem
        assert problem.emitters is not None
        gain = np.max(problem.medium.density) * problem.grid.spacing ** (2 - problem.grid.ndim) / self.step
        return (gain * reception_matrix(self.domain.grid, problem.emitters, "pressure", problem.threshold)).T.tocsr()

    def source(self) -> LinearMap:
        """Return the map from the image to the source in `box`, or from the emitters' signals to their steps."""
        problem, shape = self.problem, self.problem.grid.shape
        if problem.emitters is not None:
            return Transposed(self._warped_time(problem.emitters.channels, "inflow"))
        if not problem.smoothing:
            return Window(shape, shape, (0,) * len(shape), problem.dtype)
        return Smoothing(shape, problem.dtype, problem.threads, gas_cells(problem.medium))

    def _temporal(self) -> LinearMap:
        """Return the map from the steps to the samples."""
        problem = self.problem
        if problem.emitters is not None:
            return self._warped_time(problem.nodes.channels, problem.quantity)
        is_velocity, is_exact = problem.quantity == "velocity", problem.time_correction == "exact"
        sizes = problem.nodes.channels, self.step, problem.time, problem.dtype, problem.threads
        if is_exact or is_velocity:
            return ExactTime(*sizes, integrated=is_velocity, warped=is_exact)
        return InterpolatedTime(*sizes)

    def _warped_time(self, channels: int, kind: str) -> WarpedTime:
        problem = self.problem
        band = SignalBand.carried(problem.grid, problem.medium, problem.time)
        return WarpedTime(channels, self.step, problem.time, band, kind, problem.dtype, problem.threads)

    def _echo(self) -> float:
        """Estimate how much sound comes back through the PML."""
        return float(np.linalg.norm(self.domain.echoes(self.problem)))

    def _work(self, of_scheme: cost.Work) -> cost.Work:
        """Count the operations of one application, given the scheme's own in one step."""
        return cost.repeated(of_scheme | {"reception_entry": self._entries(), "step": 1}, self._rough_steps())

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
        components = ndim if problem.hears_gradient else 1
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

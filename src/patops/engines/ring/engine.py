"""Putting the ring engine together."""

import functools

import numpy as np

from patops.engines.kernels import fftw
from patops.engines.protocol import Problem, Stages
from patops.engines.ring.circle import Circle, circle_of
from patops.engines.ring.series import RingSeries
from patops.engines.ring.synthesis import Synthesis, fitted_weights
from patops.engines.ring.wavenumbers import Wavenumbers
from patops.engines.uniform import uniform_error, unsupported_by_uniform
from patops.maps.linear import Window

# A bound on what the bump, the fit and its low rank add, against Green's functions, for a cell in the image's corner.
_SERIES_ERROR = 7e-4


class RingEngine:
    """For receivers on a circle round a 2D image or a slice, in a uniform medium (Kunyansky, 2012).

    The image's spectrum is read on circles of wavenumber, and a Fourier series round each gives the sound at every
    receiver at once. So the cost grows with the cells, and hardly with the receivers or their width.
    """

    covers_receivers = False
    is_exact = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def unsupported_reason(self) -> str | None:
        """Say what the medium, the options or the receivers lack."""
        if self.problem.medium.body is not None:
            return "needs a uniform medium, with no body"
        if self.problem.quantity != "pressure":
            return "records only the pressure"
        if isinstance(self._found, str):
            return f'{self._found}; use engine="auto"'
        if not fftw.is_reachable():
            return "needs a pyFFTW that is not linked statically"
        return unsupported_by_uniform(self.problem)

    def estimated_error(self) -> float:
        """A node off the circle hears each wave early or late, by up to π radians a cell."""
        return uniform_error(self.problem) + _SERIES_ERROR + np.pi * self._circle.unevenness

    def seconds(self) -> float:
        """Estimate one application on one thread."""
        problem, nodes, k = self.problem, self.problem.direct_nodes, self._wavenumbers.values
        on_circles = 2e-8 * self._points + 5e-9 * len(k) * nodes.channels
        return 1e-8 * problem.grid.size + on_circles + 2e-11 * len(k) * problem.time.samples * nodes.channels + 2e-4

    def memory(self) -> float:
        """Estimate the peak number of bytes. Most of it is for making the tables."""
        problem, waves = self.problem, 2 * len(self._wavenumbers.values)
        distances, samples = 3 * self._circle.reach, problem.time.samples
        tables = 150 * self._points + 8 * (distances * (4 * samples + 3 * waves) + waves * (3 * waves + 4 * samples))
        return tables + problem.dtype.itemsize * (5 * problem.grid.size + 4 * problem.nodes.channels * samples)

    def build(self) -> Stages:
        """Precompute the stages. The smoothing is part of the last, so the source stage is the identity."""
        problem, shape = self.problem, self.problem.grid.shape
        series = RingSeries(problem, self._circle, self._wavenumbers)
        weights = fitted_weights(problem, self._circle, self._wavenumbers)
        synthesis = Synthesis(weights, series.output_shape, problem.nodes.channels, problem.dtype, problem.threads)
        return Stages(Window(shape, shape, (0,) * len(shape), problem.dtype), series, synthesis)

    @functools.cached_property
    def _found(self) -> Circle | str:
        return circle_of(self.problem)

    @property
    def _circle(self) -> Circle:
        assert isinstance(self._found, Circle)
        return self._found

    @functools.cached_property
    def _wavenumbers(self) -> Wavenumbers:
        return Wavenumbers.of(self._circle)

    @property
    def _points(self) -> float:
        """Roughly count the places at which the spectrum is read."""
        return 1.15 * self._circle.reach * float(self._wavenumbers.values.sum())

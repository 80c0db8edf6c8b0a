"""Putting the ring engine together."""

import functools

from patops.engines import accuracy
from patops.engines.cost import Work
from patops.engines.kernels import fftw
from patops.engines.protocol import Problem, Stages
from patops.engines.ring.circle import Circle, circle_of
from patops.engines.ring.series import RingSeries
from patops.engines.ring.synthesis import Synthesis, fitted_weights
from patops.engines.ring.wavenumbers import Wavenumbers
from patops.engines.uniform import unsupported_by_uniform
from patops.maps.linear import Window


class RingEngine(accuracy.RoundBand):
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
        """Estimate the relative error in the traces of one cell."""
        of_series = accuracy.ring_error(self._circle.unevenness)
        return accuracy.uniform_error(self.problem) + of_series

    def work(self) -> Work:
        """Count the operations of one application."""
        problem = self.problem
        waves = len(self._wavenumbers.values) * problem.direct_nodes.channels
        on_circles = {"ring_cell": problem.grid.size, "ring_point": self._points, "ring_wave": waves}
        return on_circles | {"ring_product": waves * problem.time.samples, "call": 1}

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

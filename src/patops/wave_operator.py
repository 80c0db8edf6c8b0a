"""What the photoacoustic and the ultrasound operator share: the receivers' side, and the choice of an engine."""

import functools
from typing import Any

from patops.engines import request
from patops.engines.accuracy import whole_error
from patops.engines.convolution import Convolution
from patops.engines.kernels import threads as thread_pool
from patops.engines.protocol import Engine, Problem
from patops.maps.linear import Chain, LinearMap
from patops.model import checks
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers, nodes_of
from patops.model.time_axis import TimeAxis, excerpt


class WaveOperator(Chain):
    """A subclass describes the scan, adds its source to the problem, and chains the stages of the engine."""

    engine: str
    _chosen: Engine
    _problem: Problem

    def _described(self, grid: Grid, medium: Medium, receivers: Receivers, time: TimeAxis, **options: Any) -> Problem:
        """Check and keep the arguments. Return the problem, over all the times from which the response takes sound."""
        request.check_descriptions(grid, medium, receivers, time, options["quantity"])
        self.grid = grid
        self.medium = medium
        self.receivers = receivers
        self.time = time
        self.quantity: str = options["quantity"]
        separate = checks.one_of("channels", options["channels"], ("receiver", "node")) == "node"
        nodes, direct_nodes = nodes_of(receivers, grid, separately=separate)
        kernel = request.response_kernel(options["impulse_response"], time, nodes.channels)
        self._options = options | {"impulse_response": kernel}
        self._before, self._after = request.reach_of(kernel)
        pml, accuracy = options["pml"], options["accuracy"]
        return Problem(
            grid=grid,
            medium=medium,
            nodes=nodes,
            direct_nodes=direct_nodes,
            time=excerpt(time, -self._before, time.samples + self._after),
            quantity=self.quantity,
            smoothing=None,
            threshold=request.checked_threshold(options["threshold"]),
            time_correction="exact",
            pml=None if pml is None else checks.whole("pml", pml, 0),
            threads=thread_pool.usable(options["threads"]),
            dtype=request.checked_dtype(options["dtype"]),
            accuracy=None if accuracy is None else checks.positive("accuracy", accuracy),
            filters=request.filters_of(kernel, time, options["spectrum"]),
        )

    def _then_response(self, links: list[LinearMap]) -> list[LinearMap]:
        """Follow maps that end at the problem's times with the impulse response, if there is one."""
        kernel, problem = self._options["impulse_response"], self._problem
        if kernel is None:
            return links
        reach, samples = self._before + self._after, self.time.samples
        return [*links, Convolution(links[-1].output_shape, kernel, reach, samples, problem.dtype, problem.threads)]

    @functools.cached_property
    def estimated_error(self) -> float:
        """The relative error in the traces of one cell or one impulse, after all filters, over the longest path."""
        return whole_error(self._chosen, self._problem)

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that make this operator again, with the same engine."""
        described = {"grid": self.grid, "medium": self.medium, "receivers": self.receivers, "time": self.time}
        return described | self._options | {"engine": self.engine}

    def __reduce__(self) -> tuple[Any, ...]:
        # The descriptions are far smaller than the tables, and quick to build from.
        return functools.partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        shapes = f"from {self.input_shape} to {self.output_shape}"
        return f"<{type(self).__name__} {shapes}, {self.dtype}, engine={self.engine!r}>"

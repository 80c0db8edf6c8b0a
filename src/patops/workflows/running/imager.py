"""From raw traces to an image, by parameters that can be sent to another process."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.calibration.sinogram import Sinogram
from patops.engines import memory
from patops.maps.conditioning import pass_band
from patops.maps.linear import FRAMES_AT_ONCE
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed
from patops.operator import problem_of
from patops.solvers.direct.delay_and_sum import delay_and_sum
from patops.solvers.envelope import envelope
from patops.solvers.footprint import bytes_needed
from patops.solvers.iterative.fit import Fit, Options
from patops.solvers.iterative.reweighted import Reweighting, find_reweighting, reweighted
from patops.solvers.reconstruct import DIRECT_METHODS, reconstruct
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.parameters import Parameters
from patops.workflows.running.lockstep import in_lockstep

Tick = Callable[[], object]


@dataclass(frozen=True, eq=False)
class Job:
    """One sinogram to image. `frame_mean` is the mean over its frame's wavelengths, if they share their weights."""

    traces: Array
    frame_mean: Array | None = None


class Imager:
    """Builds the operator once, unless planning already has, for any number of sinograms."""

    def __init__(self, parameters: Parameters, model: ConditionedModel | None = None) -> None:
        self.parameters = parameters
        self.model = model or ConditionedModel(parameters.setup)

    def __call__(self, job: Job) -> Array:
        """Return the image, as (x, y, z)."""
        return self.together([job], lambda: None)[0]

    @property
    def shares_weights(self) -> bool:
        """Whether an image depends on the other wavelengths of its frame."""
        return self.parameters.solver.method == "reweighted"

    @property
    def group_size(self) -> int:
        """How many sinograms are worth imaging together, and fit in memory."""
        solver = self.parameters.solver
        operator = self.model.operator
        if solver.method in DIRECT_METHODS or not (self._is_quicker_together or self.shares_weights):
            return 1
        each = bytes_needed(solver.method, solver.tv > 0, operator.shape[1], operator.shape[0], 4)
        return FRAMES_AT_ONCE if 3 * FRAMES_AT_ONCE * each < memory.free() else 1

    def together(self, jobs: Sequence[Job], tick: Tick) -> list[Array]:
        """Return the images that each job would give alone. `tick` is called about once an iteration."""
        means = {id(job.frame_mean): job.frame_mean for job in jobs if job.frame_mean is not None}
        found = self._run([functools.partial(self._reweighting, mean) for mean in means.values()], tick)
        shared = {key: reweighting for key, (reweighting, _) in zip(means, found, strict=True)}
        solvers = [functools.partial(self._solved, job.traces, shared.get(id(job.frame_mean))) for job in jobs]
        return [self._finished(image) for image in self._run(solvers, tick)]

    def delay_and_sum(self, traces: Array) -> Array:
        """Return the image that the user would have had without a fit: the sum of the analytic traces.

        Its size is taken for an envelope. Otherwise its phase is turned so that solids are solid.
        """
        parameters = self.parameters
        setup = parameters.setup
        steps = setup.preprocessing
        operator = self.model.operator
        kept = setup.acoustics.sign * self.model.kept(traces)
        sinogram = Sinogram(kept - kept.mean(axis=1, keepdims=True), np.empty(0), operator.time)
        if setup.response is not None:
            sinogram = sinogram.aligned(setup.response)
        analytic = sinogram.analytic(lambda f: 2 * pass_band(f, *steps.band) if steps.band else np.full(len(f), 2))
        problem = problem_of(operator)
        if operator.engine != "rays":
            problem = replace(problem, medium=Medium(float(np.mean(setup.medium.sound_speed))))
        real, imaginary = (delay_and_sum(problem, part, operator.time) for part in (analytic.real, analytic.imag))
        image = (real + 1j * imaginary).reshape(setup.view.volume.shape)
        # A source sends the derivative of its pulse, or half a derivative in 2D.
        turn = setup.acoustics.phase + np.pi / (4 if setup.view.cylindrical else 2)
        return abs(image) if parameters.envelope else (image * np.exp(-1j * turn)).real

    @property
    def _is_quicker_together(self) -> bool:
        return self.model.operator.engine in ("green", "rays", "hybrid")

    def _run(self, solvers: Sequence[Callable[[LinearOperator, Tick], Any]], tick: Tick) -> list[Any]:
        if len(solvers) < 2 or not self._is_quicker_together:
            return [solve(self.model.filtered, tick) for solve in solvers]
        silent = [functools.partial(solve, tick=lambda: None) for solve in solvers]  # type: ignore[call-arg]
        return in_lockstep(self.model.filtered, silent, tick)

    def _fit(self, traces: Array, operator: LinearOperator) -> Fit:
        return replace(self.model.fit(traces, self.parameters.solver), operator=operator)

    def _reweighting(self, traces: Array, operator: LinearOperator, tick: Tick) -> tuple[Reweighting, Array]:
        setup = self.parameters.setup
        band = setup.preprocessing.band
        shortest = carrying_speed(setup.medium) / band[1] / setup.view.volume.spacing if band else 0.0
        is_one_sided = self.parameters.depth is not None and self.parameters.envelope
        return find_reweighting(self._fit(traces, operator), max(shortest, 2.0), one_sided=is_one_sided, tick=tick)

    def _solved(self, traces: Array, shared: Reweighting | None, operator: LinearOperator, tick: Tick) -> Array:
        solver = self.parameters.solver
        if solver.method in DIRECT_METHODS:
            data = self.model.conditioned(traces)
            return reconstruct(self.model.operator, data, method=solver.method, f_number=solver.f_number).image
        if shared is not None:
            return reweighted(self._fit(traces, operator), shared, tick)
        if solver.method == "reweighted":
            return self._reweighting(traces, operator, tick)[1]
        options = Options(solver.nonnegative, solver.tv, solver.iterations)
        return self._fit(traces, operator).run(options, lambda _: tick()).result()

    def _finished(self, solved: Array) -> Array:
        parameters = self.parameters
        volume = parameters.setup.view.volume
        image = solved.reshape(volume.shape)
        if parameters.envelope and parameters.depth is not None:
            image = envelope(image, parameters.depth)
        # The operator's slice is one cell thick. A sum of traces is no pressure, and has no thickness.
        if parameters.slice_thickness is not None and parameters.solver.method != "das":
            image = image * (volume.spacing / parameters.slice_thickness)
        return image.astype(np.float32)

"""From raw traces to an image, by parameters that can be sent to another process."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from patops.engines import memory
from patops.maps.linear import FRAMES_AT_ONCE
from patops.model.checks import Array
from patops.model.medium import water_speed
from patops.operator import problem_of
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.direct.analytic_sum import analytic_sum
from patops.solvers.envelope import envelope, without_baseband
from patops.solvers.iterative.conjugate_gradients import Tick
from patops.solvers.methods import SUMS, bytes_needed
from patops.solvers.solver import solver_for
from patops.workflows.planning.model import build_model, kept_samples
from patops.workflows.planning.parameters import Parameters
from patops.workflows.running.lockstep import in_lockstep
from patops.workflows.running.side_by_side import TASKS_A_THREAD


@dataclass(frozen=True, eq=False)
class Job:
    """The kept samples of one sinogram, and their mean over its frame's wavelengths, if those follow one guide."""

    traces: Array
    frame_mean: Array | None = None


class Imager:
    """Builds the operator once, unless planning already has, for any number of sinograms."""

    def __init__(self, parameters: Parameters, model: ConditionedModel | None = None) -> None:
        memory.keep_freed_blocks()
        self.parameters = parameters
        self.model = model or build_model(parameters.setup)
        one_sided = parameters.depth is not None and parameters.envelope
        self._solver = solver_for(self.model, parameters.solver, one_sided=one_sided)

    def __call__(self, job: Job) -> Array:
        """Return the image, as (x, y, z)."""
        return self.together([job], lambda: None)[0]

    @property
    def is_guided(self) -> bool:
        """Whether an image depends on the other wavelengths of its frame."""
        return self._solver.is_guided

    def frame_mean(self, frame: Sequence[Array]) -> Array | None:
        """Return what guides the images of a frame's whole sinograms, if anything does."""
        if not self.is_guided or len(frame) == 1:
            return None
        steps = self.parameters.setup.preprocessing
        parts = [sinogram[:, steps.first : steps.stop] for sinogram in frame]
        with np.errstate(invalid="ignore"):
            total = functools.reduce(functools.partial(np.add, dtype=float), parts)
        if not np.isfinite(total).all():
            total = np.nan_to_num(parts, posinf=0, neginf=0).sum(axis=0, dtype=float)
        total[list(steps.dead_channels)] = 0
        return np.divide(total, len(frame), out=total)

    @property
    def frames_at_once(self) -> int:
        """How many frames are best imaged side by side, each on a thread; 1 if one frame keeps all threads busy."""
        operator = self.model.operator
        # Other engines gain more from sharing each pass, and a long fit would keep Ctrl-C waiting.
        if operator.engine != "ring" or self.parameters.solver.method != "restored":
            return 1
        threads = problem_of(operator).threads
        return threads if self._has_room(threads * (TASKS_A_THREAD + 1)) else 1

    @property
    def group_size(self) -> int:
        """How many sinograms are worth imaging together, and fit in memory."""
        is_worth_it = self._is_quicker_together or self.is_guided
        return FRAMES_AT_ONCE if is_worth_it and self._has_room(FRAMES_AT_ONCE) else 1

    def kept(self, traces: Array) -> Array:
        """Return the samples that count. Raise if any is not finite."""
        return kept_samples(self.parameters.setup, traces)

    def together(self, jobs: Sequence[Job], tick: Tick) -> list[Array]:
        """Return the images that each job would give alone. `tick` is called about once an iteration."""
        solver = self._solver
        means = {id(job.frame_mean): job.frame_mean for job in jobs if job.frame_mean is not None}
        found = self._run([functools.partial(solver.guide, mean) for mean in means.values()], tick)
        guides = dict(zip(means, found, strict=True))

        def image_of(job: Job, operator: Any, tick: Tick) -> Array:
            if job.frame_mean is None:
                return self._finished(solver.solve(job.traces, operator, tick))
            return self._finished(solver.follow(guides[id(job.frame_mean)], job.traces, operator, tick))

        return self._run([functools.partial(image_of, job) for job in jobs], tick)

    def phased_sum(self, traces: Array) -> Array:
        """Return delay-and-sum at its best: its envelope, or else turned in phase so that solids are solid."""
        setup = self.parameters.setup
        image = analytic_sum(self.model, self.kept(traces)).reshape(setup.view.volume.shape)
        # A source sends the derivative of its pulse, or half a derivative in 2D.
        turn = np.pi / (4 if setup.view.cylindrical else 2)
        return abs(image) if self.parameters.envelope else (image * np.exp(-1j * turn)).real

    def _has_room(self, images: int) -> bool:
        solver, (samples, cells) = self.parameters.solver, self.model.operator.shape
        return 3 * images * bytes_needed(solver.method, solver.tv > 0, cells, samples, 4) < memory.free()

    @property
    def _is_quicker_together(self) -> bool:
        return self._solver.operator is not None and self.model.operator.engine in ("green", "rays", "hybrid")

    @property
    def _shortest_wavelength(self) -> float:
        setup = self.parameters.setup
        band = setup.preprocessing.band
        return water_speed(setup.medium) / band[1] if band else 2 * setup.view.volume.spacing

    def _run(self, tasks: Sequence[Callable[..., Any]], tick: Tick) -> list[Any]:
        """Call each task with an operator and a tick."""
        if len(tasks) < 2 or not self._is_quicker_together:
            return [task(self._solver.operator, tick) for task in tasks]
        return in_lockstep(self._solver.operator, [functools.partial(task, tick=lambda: None) for task in tasks], tick)

    def _finished(self, solved: Array) -> Array:
        parameters = self.parameters
        volume = parameters.setup.view.volume
        image = solved.reshape(volume.shape)
        if parameters.envelope and parameters.depth is not None:
            if parameters.solver.method == "dmas":
                image = without_baseband(image, parameters.depth, self._shortest_wavelength / volume.spacing)
            image = envelope(image, parameters.depth)
        # The operator's slice is one cell thick. A sum of traces is no pressure, and has no thickness.
        if parameters.slice_thickness is not None and parameters.solver.method not in SUMS:
            image = image * (volume.spacing / parameters.slice_thickness)
        return image.astype(np.float32)

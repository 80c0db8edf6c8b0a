"""Runs that look at the whole field, or steer it, as it moves."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from patops.engines import memory
from patops.engines.leapfrog.loop import InitialPressure, run, scale_of
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.engines.leapfrog.spectral.filtered_scheme import FilteredScheme
from patops.engines.leapfrog.spectral.stability import kspace_step
from patops.engines.protocol import Problem
from patops.maps.time import step_reader
from patops.model.body import RINGING, ellipse_on
from patops.model.checks import Array


def round_the_image(problem: Problem) -> Problem:
    """Return the problem with its receivers moved in, since no sound comes back from the way out to them."""
    grid, body = problem.grid, problem.medium.body
    low, high = grid.bounds
    if body is not None and body.mask is None:  # Its edge does send sound back, and may lie outside the image.
        center, semi_axes = ellipse_on(body, grid)
        is_bounded, reach = np.isfinite(semi_axes), semi_axes + RINGING * grid.spacing
        low, high = np.where(
            is_bounded, [np.minimum(low, center - reach), np.maximum(high, center + reach)], grid.bounds
        )
    nodes = replace(problem.nodes, positions=np.clip(problem.nodes.positions, low, high))
    return replace(problem, nodes=nodes, direct_nodes=nodes)


class LiveWave:
    """Steps with the k-space factor, which corrects the field itself and not only its record."""

    def __init__(self, problem: Problem) -> None:
        self._engine = engine = SteppingEngine(replace(problem, time_correction="kspace"))
        if engine.unsupported_reason():
            raise ValueError("following the whole field needs one absorption_power, and not a map")
        memory.require(engine.memory(), "following the whole field", "use a coarser spacing")
        self.grid = engine.domain.grid
        self.step = kspace_step(engine.materials, None, problem.threads)
        self._scheme = FilteredScheme(engine.materials, self.step, problem.threads, kspace=True)
        self._image = engine.domain.around_image(0)

    def snapshots(self, image: Array, times: Array) -> Array:
        """Return the pressure over the image at each time."""
        problem = self._engine.problem
        wave = self._scheme.start()
        memory.require(len(times) * problem.grid.size * problem.dtype.itemsize, "the snapshots", "ask for fewer times")
        source = self._engine.source().forward(image)
        emit = InitialPressure(self._engine.box).emitting(wave, source)
        shares = step_reader(times, self.step).T.tocsr()
        frames = np.zeros((len(times), *image.shape), problem.dtype)
        pressure = self._scheme.layout.shaped(wave.pressure)[self._image]
        for step in run(wave, emit, range(shares.shape[0]), scale_of(source)):
            for entry in range(shares.indptr[step], shares.indptr[step + 1]):
                frames[shares.indices[entry]] += float(shares.data[entry]) * pressure
        return frames

    def held(self, cells: Array, blend: sparse.csr_array, traces: Array) -> Array:
        """Hold `cells` of `grid` at `blend @ traces`, a column a step, and return the last pressure over the image."""
        wave, index, steps = self._scheme.start(), self._scheme.layout.index(cells), traces.shape[1]

        def hold(step: int) -> None:
            wave.pressure[index] = blend @ traces[:, step]

        for step in run(wave, hold, range(steps), scale_of(traces)):
            if step == steps - 1:
                image = self._scheme.layout.shaped(wave.pressure)[self._image].copy()
        return image

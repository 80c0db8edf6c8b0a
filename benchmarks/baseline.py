"""The stand-in for k-Wave: Algorithm 1 in NumPy and scipy.fft."""

import time as clock

import numpy as np

import patops as pat
from benchmarks.kwave import Run
from tests.oracle import Algorithm1


def run(
    p0: np.ndarray, grid: pat.Grid, medium: pat.Medium, cells: np.ndarray, time: pat.TimeAxis, *, pml: int, threads: int
) -> Run:
    """Record the pressure at `cells`, as `kwave.run` does. Its memory is not measured."""
    padded = np.pad(p0, pml).astype(np.float32)
    speed, density = (np.pad(x, pml, "edge") if np.ndim(x) else x for x in (medium.sound_speed, medium.density))
    solver = Algorithm1(padded.shape, grid.spacing, time.dt, speed, density, pml, dtype=np.float32, workers=threads)
    started = clock.perf_counter()
    traces = np.array([pressure[tuple(cells.T + pml)] for pressure in solver.pressures(time.samples, padded)]).T
    traces[:, 0] *= 2
    return Run(traces, clock.perf_counter() - started, np.nan)

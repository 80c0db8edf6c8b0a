"""The cost of one step, and of its transforms alone."""

from collections.abc import Callable

import numpy as np

import patops as pat
from benchmarks import cases
from benchmarks.timing import stopwatch
from patops.engines.kernels import fftw
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.spectral.grid_transform import execute_plans

# The sides of the padded grids that are compared, with the PML that both solvers get.
SIZES = {"480²": (480, 2, 20), "1024²": (1024, 2, 20), "128³": (128, 3, 10), "256³": (256, 3, 10)}


def padded_case(size: str, samples: int) -> tuple[cases.Case, int]:
    """Return the scan whose image and PML make up this size, and the PML."""
    side, ndim, pml = SIZES[size]
    return cases.scan(side - 2 * pml, ndim, samples, 9e-9), pml


def seconds_a_step(operator: pat.PhotoacousticOperator, image: np.ndarray) -> Callable[[], float]:
    """Time the loop with its reception and its allocation, over the number of steps."""
    source, propagation = operator.source.forward(image), operator.propagation
    timed = stopwatch(lambda: propagation.forward(source))
    return lambda: timed() / propagation.output_shape[1]


def transforms_alone(shape: tuple[int, ...]) -> Callable[[], float]:
    """Time a step's FFTs on one thread, on a line that never leaves the cache."""
    calls = []
    for length in shape:
        line, buffers = (
            fftw.ArrayLayout((length,), (1,), "F"),
            [aligned_zeros(2 * length, np.float32) for _ in range(2)],
        )
        for sign in (-1, 1):
            plan = fftw.plan(fftw.Transform(line, line, 1, sign))
            calls.append((1, plan.function, plan.handle, int(np.prod(shape)) // length, buffers[0], 0, buffers[1], 0))
    repeats = max(1, int(2e7 / np.prod(shape)))
    timed = stopwatch(lambda: [execute_plans(*call) for call in calls * repeats])
    return lambda: timed() / repeats

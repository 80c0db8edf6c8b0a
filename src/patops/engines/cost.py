"""The model of cost: each engine counts its operations, and one table says what each takes.

The rates are seconds on one thread of an AMD Zen 3, in single precision. `python -m benchmarks.calibrate cost` fits
them, to about a quarter. The stencil's are from a Zen 5, scaled as the sweep's rate is. Only their ratios matter to the
choice of an engine.
"""

import math

# How often each operation is done in one application.
Work = dict[str, float]

RATES = {
    "call": 6.5e-4,
    # Steps in time.
    "step": 1.1e-5,
    "reception_entry": 4.1e-10,
    "sweep": 2.5e-10,  # as `sweep_work` counts it
    "sweep_relaxing": 3.2e-9,  # for a cell that absorbs
    "grid_filter": 7.1e-10,  # the same count, for the transforms of the whole grid
    "stencil_tap": 6.3e-11,  # for a cell, an axis and a coefficient
    "stencil_cell_2d": 2.6e-10,
    "stencil_cell_3d": 2.8e-9,
    "stencil_relaxing": 5.5e-10,  # for a cell that absorbs
    # The hybrid engine's integral, for a node on the faces, a receiver's node and a frequency.
    "kirchhoff": 2.2e-10,
    # Green's functions.
    "binning": 1.2e-9,  # for a cell and a node
    "table_entry": 3.0e-11,
    "transfer": 7.8e-10,  # for an emitter, a channel and a frequency
    # Plane waves.
    "dense_product": 3.5e-11,
    "plane_wave": 2.9e-9,
    # The series round a ring.
    "ring_cell": 6.1e-9,
    "ring_point": 2.7e-8,
    "ring_wave": 5.2e-9,  # for a wavenumber and a channel
    "ring_product": 3.3e-11,
}
# FFTW's time a sample for lengths of 2ⁿ times these, against a power of two; others are slower still.
TRANSFORM_COST = {1: 1.0, 3: 1.12, 5: 1.1, 7: 1.7, 9: 1.4, 15: 1.35, 25: 1.25}
# What a sweep does beside its transforms, in stages of one.
_BESIDE_TRANSFORMS = 0.6 / 0.17


def seconds(work: Work) -> float:
    """Estimate one application on one thread."""
    return sum(RATES[operation] * count for operation, count in work.items())


def repeated(work: Work, times: float) -> Work:
    """Return the same work, done so many times."""
    return {operation: times * count for operation, count in work.items()}


def sweep_work(shape: tuple[int, ...]) -> float:
    """Count the stages of the FFTs in one step, over all cells and axes."""
    stages = (math.log2(n) * TRANSFORM_COST[n // (n & -n)] * (1.3 if n % 16 else 1) for n in shape)
    return math.prod(shape) * sum(_BESIDE_TRANSFORMS + each for each in stages)

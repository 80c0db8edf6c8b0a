"""Finding the sound speed that gives the sharpest image."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from patops.model import checks
from patops.model.grid import distance_range
from patops.model.medium import varying_maps
from patops.operator import PhotoacousticOperator, problem_of
from patops.solvers.backprojection import backprojection
from patops.solvers.sharpness import Focus, sharpness
from patops.solvers.surface import as_pressure

SPEEDS = (1400.0, 1650.0)


def autofocus(A: PhotoacousticOperator, data: ArrayLike, *, bounds: tuple[float, float] = SPEEDS) -> Focus:
    """Find the uniform sound speed at which backprojection is sharpest.

    Args:
        A: Gives the grid, the receivers, the timing and the impulse response. Its own sound speed
            is not used; that of a `Body` stays fixed.
        data: (channels, samples), with any offset removed.
        bounds: The range to search, in m/s. It is an error if the best lies at either end.
    """
    low, high = (checks.positive("bounds", speed) for speed in checks.shaped("bounds", bounds, (2,)))
    if low >= high:
        raise ValueError(f"bounds must rise, as in {SPEEDS}, not {bounds}")
    if "sound_speed" in varying_maps(A.medium):
        raise ValueError("autofocus finds one sound speed, but the medium of A has a map; give it a number")
    pressure = as_pressure(A, checks.shaped("data", data, A.output_shape))
    pressure /= abs(pressure).max() or 1
    scores: dict[float, float] = {}

    @functools.cache
    def blur(speed: float) -> float:
        problem = replace(problem_of(A), medium=replace(A.medium, sound_speed=speed))
        # A higher speed also magnifies every feature, which must not count as sharpness.
        scores[speed] = sharpness(backprojection(problem, pressure, A.time)) / speed
        return -scores[speed]

    # Neighbouring trials move a typical path by about three cells, so no peak falls between them.
    path = np.mean(distance_range(A.grid, problem_of(A).nodes.positions))
    step = np.clip(3 * A.grid.spacing * low / path, 3, 10)
    trials = np.linspace(low, high, max(int(np.ceil((high - low) / step)), 4) + 1)
    best = int(np.argmin([blur(float(speed)) for speed in trials]))
    minimize_scalar(
        lambda speed: blur(float(speed)), bounds=trials.take([best - 1, best + 1], mode="clip"), options={"xatol": 0.2}
    )
    speeds, values = np.array(sorted(scores.items())).T
    if values.argmax() in (0, len(values) - 1):
        raise ValueError(
            f"no focus was found between {low:g} and {high:g} m/s; check the geometry and the delay, "
            "or give the sound speed"
        )
    return Focus(round(float(speeds[values.argmax()]), 1), speeds, values / values.max())

"""Devito's second-order acoustic step, with a sponge for its boundary.

It runs as a script in the Python that DEVITO_PYTHON names, so that it is no dependency of ours.
"""

import json
import os
import subprocess
import sys
from typing import Any

import numpy as np

_HIGHEST_ORDER = 64


def python() -> str | None:
    return os.environ.get("DEVITO_PYTHON")


def seconds(shape: tuple[int, ...], order: int, steps: int) -> float:
    """Return the time of its loop, on two threads, after it has tuned its blocks."""
    settings = {
        "DEVITO_LANGUAGE": "openmp",
        "OMP_NUM_THREADS": "2",
        "OMP_PROC_BIND": "close",
        "DEVITO_LOGGING": "ERROR",
    }
    command = [python() or sys.executable, "-P", __file__, json.dumps([shape, order, steps])]
    return float(subprocess.run(command, env=os.environ | settings, capture_output=True, check=True).stdout.split()[-1])


def error(operator: Any, order: int) -> float:
    """Return the error of its Taylor taps by our own measure, granting it our exact correction in time."""
    from patops.engines.accuracy import Pulse
    from patops.engines.leapfrog.stencil.coefficients import stepped_wavenumbers
    from patops.operator import problem_of

    reach, j = order // 2, np.arange(1, order // 2 + 1)
    taps = -2 * np.cumprod(-(reach + 1 - j) / (reach + j)) / j**2
    return Pulse.of(problem_of(operator)).dispersion_error(stepped_wavenumbers(taps, staggered=False))


def order_for(operator: Any, accuracy: float) -> int:
    return next((n for n in range(4, _HIGHEST_ORDER, 4) if error(operator, n) <= accuracy), _HIGHEST_ORDER)


def _run(shape: list[int], order: int, steps: int) -> float:
    import time

    import devito

    grid = devito.Grid(tuple(shape), extent=tuple(n - 1.0 for n in shape), dtype=np.float32)
    p = devito.TimeFunction(name="p", grid=grid, time_order=2, space_order=order)
    stiffness, kept = (devito.Function(name=name, grid=grid) for name in ("stiffness", "kept"))
    stiffness.data[:], kept.data[:] = 0.1, 0.9999
    p.data[:] = np.random.default_rng(0).random(shape)
    operator = devito.Operator(devito.Eq(p.forward, kept * (2 * p - kept * p.backward + stiffness * p.laplace)))
    best = np.inf
    for tuning in (False, ("aggressive", "runtime"), False):
        started = time.perf_counter()
        operator.apply(time_M=steps - 1, autotune=tuning)
        best = min(best, time.perf_counter() - started)
    return best


if __name__ == "__main__":
    print(_run(*json.loads(sys.argv[1])))

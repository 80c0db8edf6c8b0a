"""Sums over the receivers of what each heard from a pixel, and of its powers, all in one pass."""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.green.binning_kernel import fetch_run
from patops.engines.green.locating import RUN, SPARE, WEIGHTS, locate
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer
from patops.model.checks import Array

# The sums of s, s², sign(s) √|s| and |s|, and the number of receivers that hear the pixel.
MOMENTS = 5
_ROWS_A_TASK = 16


@helper
def _add_run(values: Any, count: int, place: Any, fraction: Any, sums: Any, cone: float, first_bin: int) -> None:
    fetch_run(values, count, place, fraction, cone, first_bin)
    weight, ends = pointer(fraction, WEIGHTS), pointer(fraction, SPARE)
    for k in range(count):
        fraction[k] = (ends[2 * k] + fraction[k] * (ends[2 * k + 1] - ends[2 * k])) * weight[k]
    for k in range(count):
        heard = fraction[k]
        sums[k] += heard
        sums[RUN + k] += heard * heard
        sums[2 * RUN + k] += np.copysign(np.sqrt(abs(heard)), heard)
        sums[3 * RUN + k] += abs(heard)
        sums[4 * RUN + k] += weight[k]


@helper
def _share(worker: int, workers: int, geometry: Any, work: Any, cone: float, length: int, sums: Array) -> None:
    counters, fine, places, floats = work
    slabs, lines, runs = sums.shape[:3]
    place = pointer(places, worker * places.shape[1])
    fraction = pointer(floats, worker * floats.shape[1])
    while True:
        task = claim(counters, worker, workers, -(-slabs * lines // _ROWS_A_TASK))
        if task < 0:
            return
        for run in range(runs):
            count = min(RUN, length - run * RUN)
            for channel in range(len(fine)):
                values = pointer(fine, channel * fine.shape[1])
                for row in range(task * _ROWS_A_TASK, min((task + 1) * _ROWS_A_TASK, slabs * lines)):
                    locate(
                        geometry, geometry.starts[channel], row // lines, row % lines, run * RUN, count, place, fraction
                    )
                    own = pointer(sums, (row * runs + run) * MOMENTS * RUN)
                    _add_run(values, count, place, fraction, own, cone, geometry.first_bin)


@parallel_kernel
def gather_moments(workers: int, geometry: Any, work: Any, cone: float, length: int, sums: Array) -> None:
    """Add to (slabs, lines, runs, MOMENTS, RUN) sums, for rows of `length` pixels and one node a channel."""
    if workers == 1:
        _share(np.int64(0), workers, geometry, work, cone, length, sums)
    else:
        for worker in prange(workers):
            _share(np.int64(worker), workers, geometry, work, cone, length, sums)

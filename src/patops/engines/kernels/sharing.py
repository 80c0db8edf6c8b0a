"""Sharing tasks among workers that do not run equally fast."""

from typing import Any

import numpy as np
from numba import types

from patops.engines.kernels.jit import helper
from patops.engines.kernels.simd import compiled_inline, pointer
from patops.model.checks import Array

# A worker's row is two cache lines long. It counts the tasks taken from its share, and the shares it has emptied.
_ROW = 16
_TAKEN = 0
_EMPTIED = 8


def task_counters(workers: int) -> Array:
    """Return the counters for one round of tasks. Zero them for another."""
    return np.zeros(workers * _ROW, np.int64)


@compiled_inline
def _take_number(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit


@helper
def claim(counters: Array, worker: int, workers: int, tasks: int) -> int:
    """Return a task that no other worker has, or -1 when none is left.

    A worker starts on its own even share, which keeps its cache warm, and then helps with the others.
    """
    own = pointer(counters, worker * _ROW)
    while own[_EMPTIED] < workers:
        owner = (worker + own[_EMPTIED]) % workers
        task = owner * tasks // workers + _take_number(pointer(counters, owner * _ROW + _TAKEN))
        if task < (owner + 1) * tasks // workers:
            return task
        own[_EMPTIED] += 1
    return -1

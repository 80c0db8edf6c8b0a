"""Running kernels on Numba's one pool of threads, safely from any thread or forked process."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numba

from patops.model import checks

# On macOS each wheel brings its own OpenMP runtime, and a second copy aborts the process. Numba can do without one.
if sys.platform == "darwin" and "NUMBA_THREADING_LAYER_PRIORITY" not in os.environ:
    numba.config.THREADING_LAYER_PRIORITY = ["tbb", "workqueue", "omp"]

_turn = threading.Lock()
_pool_is_lost = False
_own = threading.local()


def available() -> int:
    """Return how many threads a kernel can use in this process."""
    return 1 if _pool_is_lost else int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextlib.contextmanager
def keeping_affinity() -> Iterator[None]:
    """Undo the pinning that an OpenMP runtime gives the loading thread when OMP_PROC_BIND is set."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    try:
        yield
    finally:
        if os.sched_getaffinity(0) != cores:
            os.sched_setaffinity(0, cores)


def limit(workers: int | None) -> None:
    """Hold the kernels that this thread launches to so many workers, until it is called with None."""
    _own.limit = workers


def launch(kernel: Any, workers: int, *args: Any) -> None:
    """Call `kernel(workers, *args)`. A kernel given one worker never touches the pool."""
    workers = min(workers, getattr(_own, "limit", None) or workers, available())
    if workers == 1:
        kernel(1, *args)
        return
    # One of Numba's threading layers aborts on concurrent use, and the others would oversubscribe.
    with _turn:
        previous = numba.get_num_threads()
        if previous == workers:
            kernel(workers, *args)
            return
        numba.set_num_threads(workers)
        try:
            kernel(workers, *args)
        finally:
            numba.set_num_threads(previous)


def _after_fork() -> None:
    global _turn, _pool_is_lost
    _turn = threading.Lock()
    # GNU OpenMP does not survive a fork, and PyTorch may have started the same runtime.
    _pool_is_lost = "torch" in sys.modules
    with contextlib.suppress(ValueError):  # Numba has started no pool.
        _pool_is_lost = numba.threading_layer() == "omp"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def usable(threads: int | None) -> int:
    """Return how many of the threads asked for there are; all of them for None."""
    return available() if threads is None else min(checks.whole("threads", threads), available())

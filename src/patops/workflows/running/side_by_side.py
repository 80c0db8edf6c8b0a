"""Short tasks on all cores, each on one. Unlike threads within a kernel, that also shares the NumPy between kernels."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from patops.engines.kernels import threads as thread_pool

Value = TypeVar("Value")
# Tasks for each thread that are held in memory, so that no thread waits for the caller's reading and writing.
TASKS_A_THREAD = 2


def side_by_side(tasks: Iterable[Callable[[], Value]], threads: int) -> Iterator[Value]:
    """Yield each task's result, in order. If `tasks` raises a `ValueError`, the earlier results come first."""
    running: collections.deque[Future[Value]] = collections.deque()
    pool = ThreadPoolExecutor(threads, initializer=thread_pool.limit, initargs=(1,))
    try:
        failure = None
        waiting = iter(tasks)
        while True:
            try:
                running.append(pool.submit(next(waiting)))
            except StopIteration:
                break
            except ValueError as error:
                failure = error
                break
            if len(running) > TASKS_A_THREAD * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
        if failure is not None:
            raise failure
    finally:
        pool.shutdown(cancel_futures=True)

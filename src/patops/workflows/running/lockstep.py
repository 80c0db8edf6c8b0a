"""Several solvers at once, whose calls of the operator are gathered into one pass."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.engines.kernels import threads
from patops.model.checks import Array


def in_lockstep(
    operator: LinearOperator, solvers: Sequence[Callable[[LinearOperator], Any]], tick: Callable[[], object]
) -> list[Any]:
    """Run each solver on a stand-in for `operator`, and return their results. `tick` follows each transpose.

    A solver is an ordinary loop, so each gets a thread. This one applies the operator, and so hears Ctrl-C.
    """
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    results: list[Future[Array]] = [Future() for _ in solvers]
    # With more at work than there are cores, each would empty the others' caches.
    cores = threading.Semaphore(threads.available())

    def ask(vector: Array, *, transposed: bool) -> Array:
        answer: Future[Array] = Future()
        requests.put((transposed, vector.ravel(), answer))
        cores.release()
        try:
            return answer.result()
        finally:
            cores.acquire()

    stand_in = LinearOperator(
        operator.shape, lambda x: ask(x, transposed=False), lambda y: ask(y, transposed=True), dtype=operator.dtype
    )

    def solve(solver: Callable[[LinearOperator], Array], result: Future[Array]) -> None:
        # The solvers already fill the cores, and each one's kernels would start a pool of their own.
        if len(solvers) >= threads.available():
            threads.limit(1)
        try:
            with cores:
                result.set_result(solver(stand_in))
        except Exception as error:
            result.set_exception(error)
        finally:
            requests.put(None)

    running = len(solvers)
    waiting: list[tuple[bool, Array, Future[Array]]] = []
    for job in zip(solvers, results, strict=True):
        threading.Thread(target=solve, args=job, daemon=True).start()
    try:
        while running:
            if len(waiting) < running:
                request = requests.get()
                running -= request is None
                waiting += [request] if request else []
                continue
            # A solver that retries its step is served first, which brings it back in line with the others.
            transposed = all(request[0] for request in waiting)
            served = [request for request in waiting if request[0] == transposed]
            columns = (operator.rmatmat if transposed else operator.matmat)(np.stack([r[1] for r in served]).T)
            waiting = [request for request in waiting if request[0] != transposed]
            for request, column in zip(served, columns.T, strict=True):
                request[2].set_result(column)
            if transposed:
                tick()
    except BaseException:
        for request in waiting:
            request[2].cancel()
        threading.Thread(target=_refuse, args=(requests, running), daemon=True).start()
        raise
    return [result.result() for result in results]


def _refuse(requests: queue.SimpleQueue[Any], running: int) -> None:
    """Unwind the solvers that are still at work."""
    while running:
        request = requests.get()
        running -= request is None
        if request:
            request[2].cancel()

"""Using fewer threads while another program holds a core.

Threads meet at a barrier after every step. When one is put off its core the others wait out its time slice, and two
threads can then take several times as long as one. No result depends on the number of threads, so it may change at
any step.
"""

import time
from collections.abc import Iterable, Iterator

from patops.engines.kernels import threads

# Seconds over which steps are timed: several of a scheduler's time slices.
_WINDOW = 0.02
# Seconds that stalls must cost, net of what the threads gain between them. A hiccup, or one step in which the
# receivers' product is taken, says nothing of the steps to come.
_PATIENCE = 0.05
# Steps on one thread that show what a step costs. The first also warms the cache.
_SERIAL_STEPS = 3
# How long fewer threads are kept before all are tried again. It doubles while the machine stays busy.
_SHORTEST_REST = 0.3
_LONGEST_REST = 5.0


class Pacer:
    """Times the steps of one operator's runs, and halves its threads when that is quicker."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._serial_seconds = 0.0
        self._workers = most
        self._rest = _SHORTEST_REST
        self._rest_ends = 0.0
        self._lost = 0.0

    def paced(self, steps: Iterable[int]) -> Iterator[int]:
        """Yield the steps. While each is taken, kernels use no more threads than is worth it."""
        if self._most == 1:
            yield from steps
            return
        taken, since, quickest = 0, time.perf_counter(), 0.0
        try:
            for step in steps:
                threads.limit(self._workers if self._serial_seconds else 1)
                began = time.perf_counter()
                yield step
                now = time.perf_counter()
                taken += 1
                if not self._serial_seconds:
                    quickest = min(quickest or now - began, now - began)
                    if taken == _SERIAL_STEPS:
                        self._serial_seconds = quickest
                        taken, since = 0, now
                elif now - since > _WINDOW:
                    self._adapt(now - since, taken, now)
                    taken, since = 0, now
        finally:
            threads.limit(None)

    def _adapt(self, seconds: float, steps: int, now: float) -> None:
        if self._workers == 1:
            self._serial_seconds = seconds / steps
        else:
            self._lost = max(self._lost + seconds - steps * self._serial_seconds * _stalled_share(self._workers), 0)
        if self._lost > _PATIENCE:
            self._workers //= 2
            self._lost = 0.0
            self._rest_ends = now + self._rest
            self._rest = min(2 * self._rest, _LONGEST_REST)
        elif self._workers < self._most and now > self._rest_ends:
            self._workers = self._most
        elif self._workers == self._most and not self._lost:
            self._rest = max(self._rest / 1.1, _SHORTEST_REST)


def _stalled_share(workers: int) -> float:
    """Return the share of a serial step beyond which threads are stalling. Memory may hold many to a gain of 2."""
    return max(2 / workers, 0.5) * 1.05

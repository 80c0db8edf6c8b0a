"""Timing on a noisy machine: contenders take turns, and only figures from one run are compared."""

import multiprocessing
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil


def stopwatch(action: Callable[[], object]) -> Callable[[], float]:
    """Make a contender from an action whose whole call counts."""

    def timed() -> float:
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    return timed


def laps(contenders: list[Callable[[], float]], rounds: int) -> np.ndarray:
    """Return (contenders, rounds) seconds, taken in turns."""
    return np.array([[contender() for contender in contenders] for _ in range(_rounds_to_take(rounds))]).T


def _rounds_to_take(rounds: int) -> int:
    """CI only checks that each benchmark runs, and keeps no figure."""
    return 1 if os.environ.get("BENCHMARKS_ONCE") else rounds


def ratio(first: Callable[[], object], second: Callable[[], object], rounds: int) -> float:
    """Return the median, over rounds, of the first's time over the second's."""
    first(), second()
    return float(np.median(np.divide(*laps([stopwatch(first), stopwatch(second)], rounds))))


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    # On Linux, getrusage would also count what the parent held when it started us.
    if platform.system() == "Linux":
        with open("/proc/self/status") as status:
            return 1024 * int(next(line for line in status if line.startswith("VmHWM")).split()[1])
    usage = psutil.Process().memory_info()
    return getattr(usage, "peak_wset", usage.rss)


def _in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function where nothing else has used memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def median_of_processes(function: Callable[..., Any], *args: Any) -> np.ndarray:
    """Return the median of each figure that a function gives, over three fresh processes."""
    return np.median([_in_fresh_process(function, *args) for _ in range(_rounds_to_take(3))], axis=0)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))

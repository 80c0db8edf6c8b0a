"""Refusing what cannot fit."""

import contextlib
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """A request for more memory than there is: both a shortage and a bad argument."""


def require(needed: float, what: str, cure: str) -> None:
    """Raise unless `needed` bytes are free."""
    free = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    if needed > free:
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {free / 1e9:.1f} GB is free; {cure}"
        )

"""Refusing what cannot fit."""

import contextlib
from pathlib import Path

import numpy as np
import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """A request for more memory than there is: both a shortage and a bad argument."""


def keep_freed_blocks() -> None:
    """Make work arrays of a few megabytes cheap to allocate again and again.

    glibc hands large blocks back to the system, which must then clear each page anew: a third of a small image's time.
    Once it has freed a block of up to 32 MB, it keeps those that are smaller.
    """
    np.empty(31 * 2**20, np.uint8)


def free() -> int:
    """Return the bytes that this process can still have."""
    room = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            room = min(room, int(Path(limit).read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (allowed := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, max(allowed - psutil.Process().memory_info().vms, 0))
    return int(room)


def require(needed: float, what: str, cure: str) -> None:
    """Raise unless `needed` bytes are free."""
    if needed > (room := free()):
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {room / 1e9:.1f} GB is free; {cure}"
        )

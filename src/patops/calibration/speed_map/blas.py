"""Keeping BLAS to one thread while SciPy's optimiser takes turns with the kernels.

After even a tiny call, its idle threads spin on the cores that the next kernel needs.
"""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

# The limit is the whole process's. A second search at the same time would take it for the original, and put it back.
_owner = threading.Lock()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and then give it back those that it had."""
    with contextlib.ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(threadpool_limits(1, "blas"))
        yield

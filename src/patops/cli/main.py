"""The entry point. It imports nothing heavy before it can catch Ctrl-C."""

import os
import signal
import sys
import threading
from collections.abc import Sequence

from patops.cli import INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # Extension modules turn an interrupt into other errors as they load, so until then it ends the process.
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, _stop)
    try:
        from patops.cli.commands import run
    except (ImportError, MemoryError, OSError) as error:
        cause = " ".join(str(error).split())[-200:] or "out of memory"
        print(f"patops: error: cannot load its libraries ({cause}); check the install, and ulimit -v", file=sys.stderr)
        return 1
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    return run(argv)


def _stop(*_: object) -> None:
    print("patops: interrupted", file=sys.stderr, flush=True)
    os._exit(INTERRUPTED)

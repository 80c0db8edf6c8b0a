"""Names for what a process leaves on disk, by which the next one can tell that it was killed, and clear up."""

import contextlib
import errno
import os
import shutil
import socket
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import psutil

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def own_tag() -> str:
    """Return a name for this process: its machine's, and its number there."""
    # Containers may share a host's name, and yet number their processes apart.
    numbering = Path("/proc/self/ns/pid")
    machine = socket.gethostname() + (os.path.realpath(numbering).rpartition("/")[2] if numbering.is_symlink() else "")
    return f"{zlib.crc32(machine.encode()):08x}_{os.getpid()}"


def is_running(tag: str) -> bool | None:
    """Say whether the process with this tag still runs; None if it is another machine's."""
    machine, _, number = tag.partition("_")
    if machine != own_tag().partition("_")[0] or not number.isdigit():
        return None
    try:
        return psutil.Process(int(number)).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return psutil.pid_exists(int(number))


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, having removed those of runs that were killed."""
    for left in Path(tempfile.gettempdir()).glob("patops-*-*"):
        if is_running(left.name.split("-")[1]) is False:
            shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=f"patops-{own_tag()}-") as folder:
        yield Path(folder)


def no_room(name: str) -> OSError:
    """Return the error for a file whose temporary copy could not be written."""
    where = tempfile.gettempdir()
    return OSError(errno.ENOSPC, f"there is no room to unpack {name}: {where} is full; set TMPDIR to another folder")

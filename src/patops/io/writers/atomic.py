"""Files that appear whole or not at all."""

import contextlib
import glob
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import filelock
import psutil

from patops.processes import is_running, own_tag


@contextlib.contextmanager
def replacing(
    path: Path, drafts: Path | None = None, *, has_checksum: bool = False, overwrite: bool = True
) -> Iterator[BinaryIO]:
    """Yield a stream whose contents become `path` once they are safely on disk.

    A file that `has_checksum` shows for itself whether it survived a power cut, so the disk is not waited for.
    """
    draft = (drafts or path.parent) / f".{path.name}.{os.getpid()}.draft"
    try:
        with _as_writing(path), draft.open("w+b") as stream:
            yield stream
            stream.flush()
            if not has_checksum:
                os.fsync(stream.fileno())
        if not overwrite and path.exists():
            raise FileExistsError(f"{path} appeared during the run, and is kept; move it, or add --overwrite")
        with _as_writing(path):
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def claimed(path: Path, *, overwrite: bool) -> Iterator[None]:
    """Keep every other writer from `path`, and clear the drafts that a killed one left."""
    with contextlib.ExitStack() as stack:
        with _as_writing(path):
            is_ours = stack.enter_context((_locked if _grants_locks(path.parent) else _marked)(path))
        if not is_ours:
            raise FileExistsError(f"another run is writing {path}; wait for it, or choose another output")
        if path.exists() and not overwrite:
            raise refuse_existing(path)
        _clear_drafts(path)
        yield


@contextlib.contextmanager
def _as_writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None


def _grants_locks(folder: Path) -> bool:
    """NFS without its lock daemon does not, nor Lustre unless it is mounted so."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as trial, contextlib.suppress(OSError):
        fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[bool]:
    lock_file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        yield False
        return
    try:
        yield True
    finally:
        # Windows cannot remove a file that is open, and there the lock removes its own.
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()


@contextlib.contextmanager
def _marked(path: Path) -> Iterator[bool]:
    """Without locks, a run marks its output. Only a mark whose process is seen to run counts, so none is ever stuck."""
    own = path.with_name(f".{path.name}.{own_tag()}.claim")
    is_first = not own.exists()
    own.touch()
    try:
        others = set(path.parent.glob(f".{glob.escape(path.name)}.*_*.claim")) - {own}
        running = {mark for mark in others if is_running(mark.suffixes[-2][1:])}
        for mark in others - running:
            mark.unlink(missing_ok=True)
        yield is_first and not running
    finally:
        if is_first:
            own.unlink(missing_ok=True)


def _clear_drafts(path: Path) -> None:
    """Remove the output's own drafts, and those of its pictures whose process has ended."""
    stem = path.name.partition(".")[0]
    for draft in path.parent.glob(f".{glob.escape(stem)}*.draft"):
        name, _, process = draft.stem[1:].rpartition(".")
        if process.isdigit() and (name == path.name or (name.endswith(".png") and not psutil.pid_exists(int(process)))):
            draft.unlink(missing_ok=True)


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Raise if `path` cannot be a new file, or is one of the inputs under any name."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name the file to write")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}; make it first")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise ValueError(f"{path} is an input, and is never overwritten; choose another output")


def refuse_existing(path: Path) -> FileExistsError:
    """Return the error for a result that is in the way."""
    return FileExistsError(f"{path} already exists; choose another name, or add --overwrite to replace it")

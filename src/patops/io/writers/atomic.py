"""Files that appear whole or not at all."""

import contextlib
import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import filelock
import psutil


@contextlib.contextmanager
def replacing(path: Path, drafts: Path | None = None, *, has_checksum: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose contents become `path` once they are safely on disk.

    A file that `has_checksum` shows for itself whether it survived a power cut, so the disk is not waited for.
    """
    draft = (drafts or path.parent) / f".{path.name}.{os.getpid()}.draft"
    try:
        with draft.open("w+b") as stream:
            yield stream
            stream.flush()
            if not has_checksum:
                os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def claimed(path: Path, *, overwrite: bool) -> Iterator[None]:
    """Hold the lock that every writer of `path` takes, and clear the drafts that a killed one left."""
    lock_file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileExistsError(f"another run is writing {path}; wait for it, or choose another output") from None
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    try:
        if path.exists() and not overwrite:
            raise refuse_existing(path)
        _clear_drafts(path)
        yield
    finally:
        # Windows cannot remove a file that is open, and there the lock removes its own.
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()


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

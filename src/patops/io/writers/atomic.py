"""Files that appear whole or not at all."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a stream whose contents become `path` once they are safely on disk."""
    draft = (drafts or path.parent) / f".{path.name}.{os.getpid()}.draft"
    try:
        with draft.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Raise if `path` cannot be a new file, or is one of the inputs."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name the file to write")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}; make it first")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise ValueError(f"{path} is an input, and is never overwritten; choose another output")


def refuse_existing(path: Path) -> FileExistsError:
    """Return the error for a result that is in the way."""
    return FileExistsError(f"{path} already exists; choose another name, or add --overwrite to replace it")

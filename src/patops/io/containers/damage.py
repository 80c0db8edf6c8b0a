"""Why a file cannot be read: the system will not let us, it is of another format, or it is damaged."""

import contextlib
import errno
import logging
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

# Deflate cannot do better than about a thousand to one.
_BEST_COMPRESSION = 2000
_ALWAYS_PLAUSIBLE = 1e8
_HDF5 = (b"\x89HDF", b"MATLAB")
_TIFF = (b"II", b"MM")
_FIRST_BYTES: dict[str, bytes | tuple[bytes, ...]] = {
    **{".h5": _HDF5, ".hdf5": _HDF5, ".tif": _TIFF, ".tiff": _TIFF, ".png": b"\x89PNG", ".mat": b"MATLAB"},
    **{".npy": b"\x93NUMPY", ".npz": b"PK", ".xlsx": b"PK", ".tdms": b"TDS", ".gz": b"\x1f\x8b"},
}
_CURES = {
    errno.EAGAIN: "another program has it open for writing; close it there, or read a copy",
    errno.EACCES: "you have no permission, or another program holds it",
}


class RefusedError(ValueError):
    """A file that we will not read, for a reason that the message gives."""


@contextlib.contextmanager
def as_damage(path: Path, ours: type[Exception] = RefusedError) -> Iterator[None]:
    """Explain a library's failure to read a file. At a damaged one, libraries raise almost anything but `ours`."""
    try:
        yield
    except (MemoryError, ours):
        raise
    except Exception as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: BaseException) -> Exception:
    """Return the error for a file that its library failed to read."""
    number = getattr(error, "errno", None) or 0
    # A damaged offset makes an invalid seek. Any other complaint of the system is not the file's fault.
    if number in errno.errorcode and number != errno.EINVAL:
        return OSError(number, f"cannot read {path.name}: {_CURES.get(number) or os.strerror(number)}")
    with contextlib.suppress(OSError), path.open("rb") as stream:
        start = stream.read(8)
        if len(start) == 8 and not start.startswith(_FIRST_BYTES.get(path.suffix.lower(), b"")):
            return RefusedError(f"{path.name} does not start as a {path.suffix} file does; check its format and name")
    return RefusedError(
        f"{path.name} is damaged or cut short ({' '.join(str(error).split())[:160]}); copy or export it again"
    )


@contextlib.contextmanager
def library_complaints(loggers: Sequence[str], level: int) -> Iterator[None]:
    """Raise what a library only logs. Some log a broken file and carry on with less, which would lose data."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        complaints.extend([record.getMessage()] * (record.levelno >= level))
        return False

    for name in loggers:
        logging.getLogger(name).addFilter(keep)
    try:
        yield
    finally:
        for name in loggers:
            logging.getLogger(name).removeFilter(keep)
    if complaints:
        raise EOFError(complaints[0])


def check_declared_size(path: Path, name: str, shape: tuple[int, ...], itemsize: int) -> None:
    """Raise if the file is far too small to hold such an array."""
    declared = math.prod(shape) * itemsize
    if declared > max(_ALWAYS_PLAUSIBLE, _BEST_COMPRESSION * path.stat().st_size):
        raise RefusedError(
            f"{path.name} declares {name} as {shape}, {declared / 1e9:,.1f} GB, which it cannot hold; export it again"
        )

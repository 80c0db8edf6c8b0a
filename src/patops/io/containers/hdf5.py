"""Opening HDF5 files that nobody has vouched for."""

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.engines import memory
from patops.io.containers.stored import Stored, is_numeric
from patops.model.checks import Array

# Deflate cannot do better than about a thousand to one.
_BEST_COMPRESSION = 2000
_ALWAYS_PLAUSIBLE = 1e8
_DEEPEST = 16
_MOST_CELLS = 100_000
_MATLAB_NUMBERS = {None, "double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_NOT_ARRAYS = {"MATLAB_sparse", "MATLAB_empty"}


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, unless it is damaged, reaches into other files or declares an absurd size."""
    with contextlib.ExitStack() as stack:
        with as_damage(path):
            file = stack.enter_context(h5py.File(path, "r"))
            datasets(file)
        yield file


class RefusedError(ValueError):
    """A file that we will not read, for a reason that the message gives."""


@contextlib.contextmanager
def as_damage(path: Path, ours: type[Exception] = RefusedError) -> Iterator[None]:
    """Report a library's failure as damage to the file; at one, libraries raise almost anything but `ours`."""
    try:
        yield
    except (MemoryError, ours):
        raise
    except Exception as error:
        raise damaged(path, error) from None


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


def damaged(path: Path, error: BaseException) -> ValueError:
    """Return the error for a file that its library cannot read."""
    return RefusedError(
        f"{path.name} is damaged or cut short ({' '.join(str(error).split())[:160]}); copy or export it again"
    )


def check_declared_size(path: Path, name: str, shape: tuple[int, ...], itemsize: int) -> None:
    """Raise if the file is far too small to hold such an array."""
    declared = math.prod(shape) * itemsize
    if declared > max(_ALWAYS_PLAUSIBLE, _BEST_COMPRESSION * path.stat().st_size):
        raise RefusedError(
            f"{path.name} declares {name} as {shape}, {declared / 1e9:,.1f} GB, which it cannot hold; export it again"
        )


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return every dataset by its path, checking each on the way; no link is followed."""
    path = Path(file.filename)
    found = {}
    seen = {file["/"]}
    groups = [file["/"]]
    while groups:
        group = groups.pop()
        for key in group:
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):
                continue
            item = group[key] if isinstance(link, h5py.HardLink) else None
            if item is None or (isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)):
                raise RefusedError(
                    f"{path.name}: {key} is an external link to another file, which is never followed; "
                    "copy the data into this one"
                )
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                check_declared_size(path, key, item.shape, item.dtype.itemsize)
                found[item.name.lstrip("/")] = item
            elif isinstance(item, h5py.Group) and item not in seen:
                seen.add(item)
                groups.append(item)
    return found


def numeric_arrays(file: h5py.File) -> dict[str, Stored]:
    """Return the arrays by name. MATLAB's cells and arrays of structs are followed, and its text is left out."""
    found = datasets(file)
    arrays = {}
    pending = [(name, item, 0) for name, item in found.items() if name[0] != "#"]
    for name, item, depth in pending:
        if len(pending) > len(found) + _MOST_CELLS:
            raise RefusedError(
                f"{Path(file.filename).name} has over {_MOST_CELLS:,} cells; save the traces as one array"
            )
        kind = item.attrs.get("MATLAB_class")
        kind = kind.decode("ascii", "replace") if isinstance(kind, bytes) else kind
        if isinstance(item, h5py.Group):
            fields = [key for key in item if depth < _DEEPEST and "MATLAB_sparse" not in item.attrs]
            pending += [(f"{name}/{key}", item[key], depth + 1) for key in fields]
        elif h5py.check_ref_dtype(item.dtype) and depth < _DEEPEST and item.size <= _MOST_CELLS:
            cells = np.squeeze(np.asarray(item[()]).T)
            places = (("".join(f"/{n + 1}" for n in place), cells[place]) for place in np.ndindex(cells.shape))
            pending += [(name + place, file[cell], depth + 1) for place, cell in places if cell]
        elif is_numeric(item.dtype) and kind in _MATLAB_NUMBERS and not _NOT_ARRAYS & {*item.attrs, *item.parent.attrs}:
            arrays[name] = Stored.of(item, reverse=kind is not None)
    # A number in an attribute, such as a sampling rate, counts as one beside the arrays.
    for owner in {file["/"], *(each for name, item in found.items() if name in arrays for each in (item, item.parent))}:
        for key in owner.attrs:
            if owner.attrs.get_id(key).shape in ((), (1,)) and owner.attrs.get_id(key).dtype.kind in "iuf":
                arrays.setdefault(f"{owner.name}/{key}".lstrip("/"), Stored.of(np.asarray(owner.attrs[key])))
    return {name: array for name, array in arrays.items() if "MATLAB_" not in name}


def numbers(group: Any, name: str) -> Array | None:
    """Return a numeric dataset without its axes of length one; None if it is absent, empty or text."""
    item = group.get(name) if isinstance(group, h5py.Group) else None
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf" or not item.size:
        return None
    memory.require(2 * item.size * 8, name, "the file is probably damaged")
    return np.squeeze(item[()]).astype(float)


def text(group: Any, name: str) -> str | None:
    """Return a dataset of text, as Python or MATLAB writes it."""
    item = group.get(name) if isinstance(group, h5py.Group) else None
    if not isinstance(item, h5py.Dataset) or not item.size:
        return None
    parts = np.ravel(item[()]).tolist()
    if item.dtype.kind == "u" and item.dtype.itemsize <= 2:
        return "".join(map(chr, parts))
    return "".join(part.decode("utf-8", "replace") for part in parts) if isinstance(parts[0], bytes) else None

"""Opening HDF5 files that nobody has vouched for."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.engines import memory
from patops.io.containers.converter import DEEPEST, LONGEST_WORD, MOST_ARRAYS
from patops.io.containers.damage import RefusedError, as_damage, check_declared_size
from patops.io.containers.stored import Stored, is_numeric
from patops.model.checks import Array

_MATLAB_NUMBERS = {None, "double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_NOT_ARRAYS = {"MATLAB_sparse", "MATLAB_empty"}


def opened(path: Path) -> h5py.File:
    """Open a file for reading, even on a disk that grants no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "already open for write" in str(error):
            raise OSError(errno.EAGAIN, "its writer has not closed it") from None
        if "lock" not in str(error) or error.errno in (None, errno.EAGAIN, errno.EACCES):
            raise
    return h5py.File(path, "r", locking=False)


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, unless it is damaged, reaches into other files or declares an absurd size."""
    with contextlib.ExitStack() as stack:
        with as_damage(path):
            file = stack.enter_context(opened(path))
            datasets(file)
        yield file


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
    """Return the arrays by name. MATLAB's cells and arrays of structs are followed, and named as in its older files."""
    found = datasets(file)
    arrays = {}
    pending = [(name, item, 0) for name, item in found.items() if name[0] != "#"]
    for name, item, depth in pending:
        if len(pending) > len(found) + MOST_ARRAYS:
            raise RefusedError(
                f"{Path(file.filename).name} has over {MOST_ARRAYS:,} cells; save the traces as one array"
            )
        kind = item.attrs.get("MATLAB_class")
        kind = kind.decode("ascii", "replace") if isinstance(kind, bytes) else kind
        if isinstance(item, h5py.Group):
            fields = [key for key in item if depth < DEEPEST and "MATLAB_sparse" not in item.attrs]
            pending += [(f"{name}/{key}", item[key], depth + 1) for key in fields]
        elif h5py.check_ref_dtype(item.dtype) and depth < DEEPEST and item.size <= MOST_ARRAYS:
            cells = np.squeeze(np.asarray(item[()]).T)
            places = (("".join(f"/{n + 1}" for n in place), cells[place]) for place in np.ndindex(cells.shape))
            # An array of structs is a group, whose fields have no class and refer to each struct's value.
            is_field = kind is None and "MATLAB_class" in item.parent.attrs
            home, field = (name.rpartition("/")[0], f"/{name.rpartition('/')[2]}") if is_field else (name, "")
            pending += [(home + place + field, file[cell], depth + 1) for place, cell in places if cell]
        elif kind == "char" and item.size <= LONGEST_WORD and "MATLAB_empty" not in item.attrs:
            arrays[name] = Stored.of_text(text(file, item.name) or "")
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

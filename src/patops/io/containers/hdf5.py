"""Opening HDF5 files that nobody has vouched for."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.engines import memory
from patops.model.checks import Array

# Deflate cannot do better than about a thousand to one.
_BEST_COMPRESSION = 2000
_ALWAYS_PLAUSIBLE = 1e8


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, unless it is damaged, reaches into other files or declares an absurd size."""
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r"))
            datasets(file)
        except (OSError, RuntimeError, KeyError) as error:
            raise damaged(path, error) from None
        yield file


def damaged(path: Path, error: BaseException) -> ValueError:
    """Return the error for a file that its library cannot read."""
    return ValueError(
        f"{path.name} is damaged or cut short ({' '.join(str(error).split())[:160]}); copy or export it again"
    )


def check_declared_size(path: Path, name: str, shape: tuple[int, ...], itemsize: int) -> None:
    """Raise if the file is far too small to hold such an array."""
    declared = math.prod(shape) * itemsize
    if declared > max(_ALWAYS_PLAUSIBLE, _BEST_COMPRESSION * path.stat().st_size):
        raise ValueError(
            f"{path.name} declares {name} as {shape}, {declared / 1e9:,.1f} GB, which it cannot hold; export it again"
        )


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return every dataset by its path, checking each on the way; no link is followed."""
    path, found, seen, groups = Path(file.filename), {}, {file["/"]}, [file["/"]]
    while groups:
        group = groups.pop()
        for key in group:
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):
                continue
            item = group[key] if isinstance(link, h5py.HardLink) else None
            if item is None or (isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)):
                raise ValueError(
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

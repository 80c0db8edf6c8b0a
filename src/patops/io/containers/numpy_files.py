"""NumPy's `.npy` and `.npz`. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from patops.engines import memory
from patops.io.containers.damage import as_damage, check_declared_size
from patops.io.containers.stored import Stored, is_numeric


def read_npy(path: Path) -> Stored:
    """Map the file afresh for each read, so that frames already read leave memory."""
    with as_damage(path), path.open("rb") as stream:
        shape, dtype = _declared(stream)
        if is_numeric(dtype) and stream.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise EOFError(f"it declares the shape {shape}")
    if dtype.kind not in "biufc":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
        raise ValueError(f"{path.name} holds {what}; save a plain array of real numbers")
    return Stored(shape, lambda index: np.array(np.load(path, mmap_mode="r")[index]), dtype.kind == "c")


def read_npz(path: Path) -> dict[str, Stored]:
    """Read every numeric array."""
    arrays = {}
    with as_damage(path), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                shape, dtype = _declared(stream)
                if is_numeric(dtype):
                    check_declared_size(path, member.filename, shape, dtype.itemsize)
                    cure = "save it as .npy or HDF5, which are read a frame at a time"
                    memory.require(math.prod(shape) * dtype.itemsize, path.name, cure)
                    stream.seek(0)
                    values = np.lib.format.read_array(stream, allow_pickle=False)
                    arrays[member.filename.removesuffix(".npy")] = Stored.of(values)
    return arrays


def _declared(stream: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if min(shape, default=0) < 0:
        raise EOFError(f"it declares the shape {shape}")
    return shape, dtype

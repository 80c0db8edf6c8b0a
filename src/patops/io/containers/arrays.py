"""Named arrays from files that carry no description: NumPy, MATLAB, plain HDF5 and tables."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat

from patops.engines import memory
from patops.files import check_readable
from patops.finding import Finding
from patops.io.containers import hdf5, table
from patops.model.checks import Array

_ALL_AT_ONCE = "save it as .npy or HDF5, which are read a frame at a time"


@dataclass(frozen=True)
class Stored:
    """A numeric array that stays in its file until `read` is given an index."""

    shape: tuple[int, ...]
    read: Callable[[Any], Array]

    @classmethod
    def of(cls, array: Any, *, reverse: bool = False) -> "Stored":
        """Wrap anything that can be indexed. MATLAB's HDF5 arrays need their axes reversed."""
        if reverse:
            return cls(array.shape[::-1], lambda index: array[index[::-1]].T)
        return cls(array.shape, array.__getitem__)


@contextlib.contextmanager
def open_arrays(path: Path, decimal: str | None = None) -> Iterator[Finding[dict[str, Stored]]]:
    """Yield the file's real numeric arrays by name. Nothing is ever unpickled."""
    check_readable(path)
    suffix = path.suffix.lower()
    if h5py.is_hdf5(path) or suffix in (".h5", ".hdf5", ".hdf", ".he5"):
        with hdf5.open_hdf5(path) as file:
            found = {name: item for name, item in hdf5.datasets(file).items() if _is_numeric(item) and name[0] != "#"}
            yield Finding({name: Stored.of(item, reverse="MATLAB_class" in item.attrs) for name, item in found.items()})
    elif suffix in table.SUFFIXES:
        read = table.read_table(path, decimal)
        values, notes = _without_counters(read.values, path)
        yield Finding({path.stem: Stored.of(values)}, (*read.notes, *notes))
    elif suffix in _BINARY_READERS:
        try:
            arrays = _BINARY_READERS[suffix](path)
        except (MemoryError, _RefusedError):
            raise
        except Exception as error:  # These libraries raise almost anything at a damaged file.
            raise hdf5.damaged(path, error) from None
        yield Finding(arrays)
    else:
        raise ValueError(
            f"cannot read {path.name}; the formats are IPASC, PATATO and plain HDF5, .mat, .npy, .npz, .csv and .tsv"
        )


def read_array(path: Path, decimal: str | None = None) -> Finding[Array]:
    """Return the one array in a file, such as a map or an impulse response."""
    with open_arrays(path, decimal) as (arrays, notes):
        fitting = [name for name, array in arrays.items() if math.prod(array.shape) > 1]
        if len(fitting) != 1:
            raise ValueError(f"{path.name} must hold exactly one array, but holds {', '.join(fitting) or 'none'}")
        array = arrays[fitting[0]]
        memory.require(16 * math.prod(array.shape), path.name, "use a smaller one")
        return Finding(np.array(array.read((slice(None),) * len(array.shape)), float), notes)


class _RefusedError(ValueError):
    """The file is intact, but not one that we read."""


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biuf"


def _declared(stream: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _npy(path: Path) -> dict[str, Stored]:
    with path.open("rb") as stream:
        shape, dtype = _declared(stream)
        if dtype.kind not in "biuf":
            what = "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
            raise _RefusedError(f"{path.name} holds {what}; save a plain array of real numbers")
        if stream.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise EOFError(f"it declares the shape {shape}")
    # Mapped afresh for each read, so that frames already read leave memory.
    return {path.stem: Stored(shape, lambda index: np.array(np.load(path, mmap_mode="r")[index]))}


def _npz(path: Path) -> dict[str, Stored]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                shape, dtype = _declared(stream)
                if dtype.kind in "biuf":
                    hdf5.check_declared_size(path, member.filename, shape, dtype.itemsize)
                    memory.require(math.prod(shape) * dtype.itemsize, path.name, _ALL_AT_ONCE)
                    stream.seek(0)
                    arrays[member.filename.removesuffix(".npy")] = Stored.of(
                        np.lib.format.read_array(stream, allow_pickle=False)
                    )
    return arrays


def _mat(path: Path) -> dict[str, Stored]:
    for name, shape, _ in whosmat(path):
        hdf5.check_declared_size(path, name, shape, 1)
        memory.require(8 * math.prod(shape), path.name, _ALL_AT_ONCE)
    arrays, pending = {}, [(name, value) for name, value in loadmat(path).items() if not name.startswith("__")]
    for name, value in pending:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            pending += [(f"{name}/{field}", value[field].item()) for field in value.dtype.names]
        elif isinstance(value, np.ndarray) and _is_numeric(value):
            arrays[name] = Stored.of(value)
    return arrays


def _without_counters(values: Array, path: Path) -> Finding[Array]:
    """Drop a first row or column that only counts up evenly: an index, or the time."""
    notes = []
    for axis, name in ((1, "column"), (0, "row")):
        steps = np.diff(values.take([0, 1], axis, mode="clip"), axis=1 - axis).swapaxes(0, 1 - axis)[1:]
        even = (
            [len(steps) > 6 and step.min() > 0 and np.ptp(step) < 0.2 * step.mean() for step in steps.T]
            if steps.size
            else [False] * 2
        )
        if even[0] and not even[1]:
            notes.append(f"{path.name}: skipped the first {name}, which counts up like an index or a time")
            values = np.delete(values, 0, axis)
    return Finding(values, tuple(notes))


_BINARY_READERS = {".npy": _npy, ".npz": _npz, ".mat": _mat}

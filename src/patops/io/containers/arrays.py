"""Named arrays from any file that carries no description of a scan."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py

from patops.engines import memory
from patops.files import check_readable, is_text, split_variable
from patops.io.containers import binary, hdf5, numpy_files
from patops.io.containers.compressed import OPENERS, inner_suffix, unpacked
from patops.io.containers.converted import converted
from patops.io.containers.numbered import with_stacks
from patops.io.containers.stored import Stored
from patops.io.containers.tables import table
from patops.io.containers.tables.columns import accounted
from patops.io.containers.tdms import read_tdms
from patops.messages import tell
from patops.model.checks import Array

FORMATS = (
    "IPASC, PATATO, iThera's .msot, HDF5, .mat, .npy, .npz, .csv, .tsv, Excel, TIFF, TDMS, raw binary, "
    "folders of them, and .gz, .bz2 or .xz of them"
)
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TIFF = (".tif", ".tiff")
# These hold text or raw numbers, as their writer pleased.
_EITHER = (".dat", ".asc", ".ascii", ".prn", ".lvm", ".bin", ".raw", "")
SUFFIXES = (*_HDF5, *_WORKBOOKS, *_TIFF, *_EITHER, *table.SUFFIXES, ".mat", ".npy", ".npz", ".tdms", *OPENERS)


@dataclass(frozen=True)
class Hints:
    """What the user has said that helps to read a file."""

    decimal: str | None = None
    count: int | None = None
    raw_type: str | None = None
    raw_shape: tuple[int, ...] | None = None
    raw_offset: int | None = None


def is_tabular(path: Path) -> bool:
    """Say whether a file is a table of text, or a workbook."""
    suffix = inner_suffix(path)
    return suffix in (*table.SUFFIXES, *_WORKBOOKS) or (suffix in (*_EITHER, ".mat") and is_text(path))


def read_tables(path: Path, decimal: str | None) -> dict[str, table.Table]:
    """Return a file's one table, or a workbook's sheets that hold numbers."""
    if path.suffix.lower() in OPENERS:
        with unpacked(path) as copy:
            return {copy.stem: table.read_table(copy, decimal, path.name)}
    if path.suffix.lower() not in _WORKBOOKS or is_text(path):
        return {path.stem: table.read_table(path, decimal)}
    tables = {}
    faults = []
    with converted(path, "workbook") as sheets:
        for name, sheet in sheets.items():
            try:
                tables[name] = table.read_table(sheet, decimal, f"{path.name}, sheet {name!r}")
            except ValueError as error:
                faults.append(error)
    if not tables:
        raise faults[0] if faults else ValueError(f"{path.name} has no sheets")
    for each in tables.values():
        each.notes.extend(f"warning: left out {fault}" for fault in faults if not str(fault).endswith("is empty"))
    return tables


@contextlib.contextmanager
def open_arrays(path: Path, hints: Hints) -> Iterator[dict[str, Stored]]:
    """Yield the file's numeric arrays by name, with a stack for each numbered family of them."""
    check_readable(path)
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(unpacked(path))
        suffix = path.suffix.lower()
        if suffix in OPENERS:
            raise ValueError(f"{path.name} is packed twice; unpack it first")
        if hints.raw_type or hints.raw_shape:
            arrays = {path.stem: binary.read_raw(path, hints.raw_type, hints.raw_shape, hints.raw_offset)}
        elif h5py.is_hdf5(path) or suffix in _HDF5:
            file = stack.enter_context(hdf5.open_hdf5(path))
            with hdf5.as_damage(path):
                arrays = hdf5.numeric_arrays(file)
        elif is_tabular(path):
            arrays = {
                name: accounted(each, path.name, hints.count) for name, each in read_tables(path, hints.decimal).items()
            }
        elif suffix == ".mat":
            arrays = {
                name: numpy_files.read_npy(part) for name, part in stack.enter_context(converted(path, "mat")).items()
            }
        elif suffix == ".tdms":
            arrays = read_tdms(path, hints.count)
        elif suffix == ".npz":
            arrays = numpy_files.read_npz(path)
        elif suffix in (".npy", *_TIFF):
            arrays = {path.stem: (numpy_files.read_npy if suffix == ".npy" else binary.read_tiff)(path)}
        elif suffix in _EITHER:
            arrays = {path.stem: binary.read_raw(path, None, None)}
        else:
            raise ValueError(f"cannot read {path.name}; the formats are {FORMATS}")
        yield with_stacks(arrays)


def listing(arrays: dict[str, Stored]) -> str:
    """Name the arrays and their shapes, with a stack standing for its parts."""
    parts = {part for array in arrays.values() for part in array.parts}
    listed = [f"{name} {array.shape}" for name, array in arrays.items() if name not in parts]
    return (
        ", ".join(listed[:20] + ["..."] * (len(listed) > 20))
        or "no array of numbers (pickled objects are never loaded)"
    )


def named(arrays: dict[str, Stored], variable: str, path: Path) -> str:
    """Return the array that a name means, as Python, HDF5 or MATLAB would write it."""
    slashed = variable.translate(str.maketrans(".{(,", "////", "}) ")).strip("/")
    for name in (variable, slashed, *(name for name in arrays if name.replace("/*", "") == slashed)):
        if name in arrays:
            return name
    raise ValueError(f"the variable {variable} is not in {path.name}, which holds {listing(arrays)}")


def read_array(
    path: Path, decimal: str | None = None, fits: Callable[[tuple[int, ...]], bool] = lambda _: True
) -> Array:
    """Return a map, a response or the like: the array named as in `scan.mat:speeds`, or the only one that `fits`."""
    file, variable = split_variable(path)
    with open_arrays(file, Hints(decimal)) as arrays:
        sized = [name for name, array in arrays.items() if array.long_shape and not array.parts]
        fitting = (
            [named(arrays, variable, file)] if variable else [n for n in sized if fits(arrays[n].long_shape)] or sized
        )
        if len(fitting) != 1:
            raise ValueError(
                f"{file.name} must hold exactly one such array, but holds {listing(arrays)}; "
                f"name one, as in {file.name}:NAME"
            )
        array = arrays[fitting[0]]
        if array.is_complex:
            raise ValueError(f"{fitting[0]} in {file.name} is complex; save real numbers")
        memory.require(16 * math.prod(array.shape), file.name, "use a smaller one")
        tell(*array.notes)
        if len(sized) > 1 and not variable:
            tell(f"took {fitting[0]!r} from {file.name}")
        with hdf5.as_damage(file):
            return array.whole().astype(float)

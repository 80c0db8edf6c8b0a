"""Named arrays from any file that carries no description of a scan."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np

from patops.engines import memory
from patops.files import Watch, check_readable, is_text, split_variable
from patops.io.containers import binary, hdf5, labview, numpy_files
from patops.io.containers.compressed import OPENERS, inner_suffix, unpacked
from patops.io.containers.converted import converted
from patops.io.containers.damage import as_damage
from patops.io.containers.numbered import with_stacks
from patops.io.containers.pictures import TIFF
from patops.io.containers.stored import Stored
from patops.io.containers.tables import table
from patops.io.containers.tables.columns import accounted
from patops.messages import tell
from patops.model.checks import Array

FORMATS = (
    "IPASC, PATATO, iThera's .msot, HDF5, .mat, .npy, .npz, .csv, .tsv, Excel, TIFF, TDMS, .lvm, raw binary, "
    "folders of them, and .gz, .bz2 or .xz of them"
)
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# These hold text or raw numbers, as their writer pleased.
_EITHER = (".dat", ".asc", ".ascii", ".prn", ".lvm", ".bin", ".raw", "")
SUFFIXES = (*_HDF5, *_WORKBOOKS, *TIFF, *_EITHER, *table.SUFFIXES, ".mat", ".npy", ".npz", ".tdms", *OPENERS)
_Fits = Callable[[tuple[int, ...]], bool]


@dataclass(frozen=True)
class Hints:
    """What the user has said that helps to read a file, and how each file was when it was first read."""

    decimal: str | None = None
    count: int | None = None
    raw_type: str | None = None
    raw_shape: tuple[int, ...] | None = None
    raw_offset: int | None = None
    is_one_shot: bool = False
    watch: Watch = field(default_factory=Watch)


def is_tabular(path: Path) -> bool:
    """Say whether a file is a table of text, or a workbook."""
    suffix = inner_suffix(path)
    return suffix in (*table.SUFFIXES, *_WORKBOOKS) or (suffix in (*_EITHER, ".mat") and is_text(path))


def has_variables(path: Path) -> bool:
    """Say whether a file's format holds several arrays or sheets, by name."""
    return path.is_file() and (
        inner_suffix(path) in (*_HDF5, *_WORKBOOKS, ".mat", ".npz", ".tdms") or h5py.is_hdf5(path)
    )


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
                tables[name] = table.read_table(Path(sheet), decimal, f"{path.name}, sheet {name!r}")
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
    hints.watch.see(path.absolute())
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(unpacked(path)).absolute()
        suffix = path.suffix.lower()
        if suffix in OPENERS:
            raise ValueError(f"{path.name} is packed twice; unpack it first")

        def left_on_disk(array: Stored, *, is_held: bool = False) -> Stored:
            return replace(array, read=hints.watch.around(array.read, path, is_held=is_held))

        if hints.raw_type or hints.raw_shape:
            arrays = {path.stem: left_on_disk(binary.read_raw(path, hints.raw_type, hints.raw_shape, hints.raw_offset))}
        elif h5py.is_hdf5(path) or suffix in _HDF5:
            file = stack.enter_context(hdf5.open_hdf5(path))
            with as_damage(path):
                arrays = {name: left_on_disk(each, is_held=True) for name, each in hdf5.numeric_arrays(file).items()}
        elif labview.is_lvm(path):
            arrays = {path.stem: labview.read_lvm(path, hints.count, hints.is_one_shot)}
        elif is_tabular(path):
            arrays = {
                name: accounted(each, path.name, hints.count) for name, each in read_tables(path, hints.decimal).items()
            }
        elif suffix == ".mat":
            arrays = {
                name: numpy_files.read_npy(part) if isinstance(part, Path) else Stored.of_text(part)
                for name, part in stack.enter_context(converted(path, "mat")).items()
            }
        elif suffix == ".tdms":
            arrays = labview.read_tdms(path, hints.count, hints.is_one_shot)
        elif suffix == ".npz":
            arrays = numpy_files.read_npz(path)
        elif suffix == ".npy":
            arrays = {path.stem: left_on_disk(numpy_files.read_npy(path))}
        elif suffix in TIFF:
            arrays = {path.stem: binary.read_tiff(path)}
        elif suffix in _EITHER:
            arrays = {path.stem: binary.read_raw(path, None, None)}
        else:
            raise ValueError(f"cannot read {path.name}; the formats are {FORMATS}")
        hints.watch.see(path)
        yield with_stacks(arrays)


def listing(arrays: dict[str, Stored]) -> str:
    """Name the arrays and their shapes, with a stack standing for its parts."""
    parts = {part for array in arrays.values() for part in array.parts}
    listed = [f"{name} {array.shape}" for name, array in arrays.items() if name not in parts and array.text is None]
    return (
        ", ".join(listed[:20] + ["..."] * (len(listed) > 20))
        or "no array of numbers (pickled objects are never loaded)"
    )


def named(arrays: dict[str, Stored], variable: str, path: Path) -> str:
    """Return the array that a name means, as Python, HDF5 or MATLAB would write it."""
    slashed = variable.translate(str.maketrans(".{(,", "////", "}) ")).strip("/")
    # In an array of structs, the number may follow the field as well as precede it.
    field_last = re.sub(r"(/[^/]+)(/[\d*]+)$", r"\2\1", slashed)
    for name in (variable, slashed, field_last, *(name for name in arrays if name.replace("/*", "") == slashed)):
        if name in arrays and arrays[name].text is None:
            return name
    raise ValueError(f"the variable {variable} is not in {path.name}, which holds {listing(arrays)}")


def read_array(path: Path, decimal: str | None = None) -> tuple[str, Array]:
    """Return the name and the values of the array that `scan.mat:speeds` names, or of the file's only one."""
    file, variable = split_variable(path)
    with open_arrays(file, Hints(decimal)) as arrays:
        return _only_array(arrays, file, variable, lambda _: True)


def read_one_table(path: Path, decimal: str | None, fits: _Fits = lambda _: True) -> table.Table:
    """Return a table with all its columns: a text, a sheet, the one array that `fits`, or vectors of one length."""
    file, variable = split_variable(path)
    check_readable(file)
    if is_tabular(file):
        tables = read_tables(file, decimal)
        fitting = [name for name, each in tables.items() if fits(each.values.shape)] or list(tables)
        if variable not in tables and (variable or len(fitting) > 1):
            raise ValueError(
                f"{file.name} has the sheets {', '.join(tables)}; name one, as in {file.name}:{fitting[0]}"
            )
        return tables[variable or fitting[0]]
    with open_arrays(file, Hints(decimal)) as arrays:
        return table_among(arrays, file, variable, fits)


def table_among(arrays: dict[str, Stored], file: Path, variable: str | None, fits: _Fits) -> table.Table:
    """Do what `read_one_table` does, for a file whose arrays are open."""
    sized = _sized(arrays)
    shapes = {arrays[name].long_shape for name in sized}
    if not variable and len(sized) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1:
        columns = [_only_array(arrays, file, name, fits)[1].ravel() for name in sized]
        return table.Table(np.column_stack(columns), [name.rpartition("/")[2] for name in sized], [], [], [])
    name, values = _only_array(arrays, file, variable, fits)
    values = np.atleast_1d(np.squeeze(values))
    if values.ndim > 2:
        raise ValueError(f"{name} in {file.name} has the shape {values.shape}, but must be a table, with two axes")
    return table.Table(values.reshape(len(values), -1), [], [], [], [])


def _sized(arrays: dict[str, Stored]) -> list[str]:
    return [name for name, array in arrays.items() if math.prod(array.shape) > 1 and not array.parts]


def _only_array(arrays: dict[str, Stored], file: Path, variable: str | None, fits: _Fits) -> tuple[str, Array]:
    sized = _sized(arrays)
    fitting = [named(arrays, variable, file)] if variable else [n for n in sized if fits(arrays[n].long_shape)] or sized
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
    with as_damage(file, ValueError):
        return fitting[0], array.whole().astype(float)

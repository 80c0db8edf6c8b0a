"""Choosing a reader by what a file holds."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from patops.files import check_readable
from patops.io.containers.arrays import Hints, open_arrays
from patops.io.containers.folder import read_folder
from patops.io.containers.hdf5 import as_damage, open_hdf5
from patops.io.containers.stored import Stored
from patops.io.readers import ipasc, ithera, patato
from patops.io.readers.sinogram import choose_variable, read_sinogram
from patops.io.recording import Recording
from patops.io.result import is_result, is_unmixed, stored_digest
from patops.settings.table import Settings


@contextlib.contextmanager
def open_recording(path: Path, settings: Settings, count: int | None = None) -> Iterator[Recording]:
    """Yield the file's contents; its traces can be read while it is open. `count` helps to tell its axes apart."""
    hints = Hints(settings.decimal, count, settings.raw_type, settings.raw_shape, settings.raw_offset)
    if settings.raw_type is None and (description := ithera.description_of(path)):
        _check_no_layout(path, settings)
        yield ithera.read_ithera(description)
        return
    if path.is_dir():

        def choose(file: Path, arrays: dict[str, Stored]) -> str:
            has_sinogram = any(sum(n > 3 for n in array.shape) > 1 for array in arrays.values())
            return choose_variable(file, arrays, settings.variable, count, 1 + has_sinogram)

        name = settings.variable or path.name
        yield read_sinogram(path, {name: read_folder(path, hints, choose)}, settings, count)
        return
    check_readable(path)
    if h5py.is_hdf5(path) and settings.variable is None:
        with open_hdf5(path) as file:
            if is_result(file) or is_unmixed(file):
                raise ValueError(f"{path.name} is a reconstruction, not a scan; open it with patops.load_result")
            if ipasc.DATA in file or patato.is_patato(file):
                _check_no_layout(path, settings)
                with as_damage(path, ValueError):
                    recording = ipasc.read_ipasc(path, file) if ipasc.DATA in file else patato.read_patato(path, file)
                yield recording
                return
    with open_arrays(path, hints) as arrays:
        with as_damage(path, ValueError):
            recording = read_sinogram(path, arrays, settings, count)
        yield recording


def files_of(path: Path) -> list[Path]:
    """Return the files that a scan may consist of: a folder's, but for results; or a file and its companions."""
    files = [file for file in path.iterdir() if stored_digest(file) is None] if path.is_dir() else [path]
    description = ithera.description_of(path)
    return [*files, *(map(description.with_suffix, ithera.SUFFIXES) if description else ())]


def _check_no_layout(path: Path, settings: Settings) -> None:
    if settings.layout is not None:
        raise ValueError(f"the format of {path.name} fixes its axes; leave out --layout, or add --variable")

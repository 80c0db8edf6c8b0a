"""Choosing a reader by what a file holds."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from patops.files import check_readable
from patops.io.containers.arrays import open_arrays
from patops.io.containers.hdf5 import open_hdf5
from patops.io.readers import ipasc, patato
from patops.io.readers.sinogram import read_sinogram
from patops.io.recording import Recording
from patops.io.result import is_result
from patops.settings.table import Settings


@contextlib.contextmanager
def open_recording(path: Path, settings: Settings, count: int | None = None) -> Iterator[Recording]:
    """Yield the file's contents; its traces can be read while it is open. `count` helps to tell its axes apart."""
    check_readable(path)
    if h5py.is_hdf5(path) and settings.variable is None:
        with open_hdf5(path) as file:
            if is_result(file):
                raise ValueError(f"{path.name} is a reconstruction, not a scan; open it with patops.load_result")
            if ipasc.DATA in file or patato.is_patato(file):
                if settings.layout is not None:
                    raise ValueError(f"the format of {path.name} fixes its axes; leave out --layout, or add --variable")
                yield ipasc.read_ipasc(path, file) if ipasc.DATA in file else patato.read_patato(path, file)
                return
    with open_arrays(path, settings.decimal) as (arrays, notes):
        yield read_sinogram(path, arrays, notes, settings.variable, settings.layout, count)

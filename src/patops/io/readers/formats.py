"""Choosing a reader by what a file holds."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py

from patops.files import Watch, check_readable
from patops.io.containers.arrays import Hints, open_arrays
from patops.io.containers.damage import as_damage
from patops.io.containers.folder import read_folder
from patops.io.containers.hdf5 import open_hdf5
from patops.io.containers.stored import Stored
from patops.io.readers import ipasc, ithera, patato
from patops.io.readers.beside import described
from patops.io.readers.sinogram import choose_variable, read_sinogram
from patops.io.recording import Recording, in_cycles
from patops.io.result_file import is_result, is_unmixed, stored_digest
from patops.settings.table import Settings

_OF_VARIABLES = (".npz", ".mat", ".h5", ".hdf5")


@contextlib.contextmanager
def open_recording(
    path: Path, settings: Settings, count: int | None = None, watch: Watch | None = None
) -> Iterator[Recording]:
    """Yield the file's contents; its traces can be read while it is open. `count` helps to tell its axes apart."""
    is_one_shot = settings.layout is not None and "frames" not in settings.layout and len(settings.layout) == 2
    raw = settings.raw_type, settings.raw_shape, settings.raw_offset
    hints = Hints(settings.decimal, count, *raw, is_one_shot, watch or Watch())
    with contextlib.ExitStack() as stack:
        recording = _described_scan(path, settings, hints.watch, stack) or _plain_scan(path, settings, hints, stack)
        yield in_cycles(recording)


def _described_scan(path: Path, settings: Settings, watch: Watch, stack: contextlib.ExitStack) -> Recording | None:
    """Read a format that fixes what everything in it means."""
    if settings.raw_type is None and (description := ithera.description_of(path)):
        _check_no_layout(path, settings)
        return _watched(ithera.read_ithera(description), watch, description.with_suffix(".bin"), is_held=False)
    if path.is_dir():
        return None
    check_readable(path)
    if not h5py.is_hdf5(path) or settings.variable is not None:
        return None
    file = stack.enter_context(open_hdf5(path))
    if is_result(file) or is_unmixed(file):
        raise ValueError(f"{path.name} is a reconstruction, not a scan; open it with patops.load_result")
    if ipasc.DATA not in file and not patato.is_patato(file):
        return None
    _check_no_layout(path, settings)
    with as_damage(path, ValueError):
        recording = ipasc.read_ipasc(path, file) if ipasc.DATA in file else patato.read_patato(path, file)
    return _watched(recording, watch, path, is_held=True)


def _watched(recording: Recording, watch: Watch, path: Path, *, is_held: bool) -> Recording:
    traces = recording.traces
    return replace(recording, traces=traces.read_by(watch.around(traces.read_stored, path, is_held=is_held)))


def _plain_scan(path: Path, settings: Settings, hints: Hints, stack: contextlib.ExitStack) -> Recording:
    """Read a file of arrays, or a folder of such files."""

    def traces_in(file: Path, arrays: dict[str, Stored]) -> Stored:
        is_one_trace = path.is_dir() and not any(sum(n > 3 for n in array.shape) > 1 for array in arrays.values())
        name = choose_variable(file, arrays, settings.variable, hints.count, 1 if is_one_trace else 2)
        is_guess = settings.variable is None and (len(arrays) > 1 or file.suffix.lower() in _OF_VARIABLES)
        notes = (f"guessed that the traces are {name!r}; --variable names another",) * is_guess
        with as_damage(file, ValueError):
            stored = described(file, arrays, name, settings, None if is_one_trace else hints.count)
        return replace(stored, notes=notes + stored.notes)

    if path.is_dir():
        return read_sinogram(path, read_folder(path, hints, traces_in), settings, hints.count)
    stored = traces_in(path, stack.enter_context(open_arrays(path, hints)))
    with as_damage(path, ValueError):
        return read_sinogram(path, stored, settings, hints.count)


def files_of(path: Path) -> list[Path]:
    """Return the files that a scan may consist of: a folder's, but for results; or a file and its companions."""
    files = [file for file in path.iterdir() if stored_digest(file) is None] if path.is_dir() else [path]
    description = ithera.description_of(path)
    return [*files, *(map(description.with_suffix, ithera.SUFFIXES) if description else ())]


def _check_no_layout(path: Path, settings: Settings) -> None:
    if settings.layout is not None:
        raise ValueError(f"the format of {path.name} fixes its axes; leave out --layout, or add --variable")

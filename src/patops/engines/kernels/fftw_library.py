"""Finding the entry points of the FFTW that pyFFTW brings."""

import contextlib
import ctypes
import functools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from patops.engines.kernels.threads import keeping_affinity

with keeping_affinity():
    import pyfftw as pyfftw


@functools.cache
def library(prefix: str) -> ctypes.CDLL | None:
    """Return the library whose names start with `fftw` or `fftwf`, or None if a static build hides them."""
    for path in _candidates(Path(pyfftw.pyfftw.__file__), prefix):
        with contextlib.suppress(OSError, AttributeError):
            shared = ctypes.CDLL(str(path))
            entry = shared[f"{prefix}_execute_dft"]
            return _private_copy(entry) or _locked(shared, prefix)
    return None


def _candidates(extension: Path, prefix: str) -> Iterator[Path]:
    """Yield the extension, through which Linux and macOS show its dependencies, and then Windows' DLLs."""
    yield extension
    for folder in (extension.parent, extension.parent.with_name("pyfftw.libs")):
        yield from sorted(folder.glob(f"*fftw3{prefix.removeprefix('fftw')}[-.]*"))


def _private_copy(entry: object) -> ctypes.CDLL | None:
    """Load FFTW a second time. Its planner serves one thread at a time, and pyFFTW's lock on it is out of reach."""
    if os.name != "posix":
        return None
    with contextlib.suppress(OSError, AttributeError), tempfile.TemporaryDirectory() as folder:
        found = (ctypes.c_char_p * 4)()
        if ctypes.CDLL(None).dladdr(entry, found) and found[0]:
            copy = shutil.copyfile(os.fsdecode(found[0]), Path(folder, "fftw.so"))
            return ctypes.CDLL(str(copy), os.RTLD_LOCAL | getattr(os, "RTLD_DEEPBIND", 0))
    return None


def _locked(shared: ctypes.CDLL, prefix: str) -> ctypes.CDLL:
    """Turn on FFTW's own lock, which its builds for OpenMP lack."""
    with contextlib.suppress(AttributeError):
        shared[f"{prefix}_make_planner_thread_safe"]()
    return shared

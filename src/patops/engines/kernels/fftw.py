"""Single-threaded plans of pyFFTW's FFTW, in a form that Numba kernels can execute."""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np
import platformdirs

from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.threads import keeping_affinity
from patops.model.checks import Array

with keeping_affinity():
    import pyfftw

_MEASURE = 0
_RIVAL_PLANS = 4
_Execute = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_served: list["Transform"] = []
_planning = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release)


@dataclass(frozen=True)
class Layout:
    """Where an array's items lie; strides count items."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: str

    def view(self, address: int | None = None) -> Array:
        """Return such an array at `address`, or a new one of zeros."""
        size = 1 + sum((n - 1) * stride for n, stride in zip(self.shape, self.strides, strict=True))
        itemsize = np.dtype(self.dtype).itemsize
        memory: Any = (
            aligned_zeros(size, self.dtype)
            if address is None
            else (ctypes.c_char * (size * itemsize)).from_address(address)
        )
        return np.ndarray(self.shape, self.dtype, memory, strides=[stride * itemsize for stride in self.strides])


@dataclass(frozen=True)
class Transform:
    """An unnormalised FFT over the first `rank` axes. A complex-to-real one overwrites its source."""

    source: Layout
    target: Layout
    rank: int
    sign: int


@dataclass(frozen=True)
class Plan:
    """`function(handle, source, target)` runs the transform, from any thread, on aligned arrays."""

    function: int
    handle: int
    transform: Transform

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process.
        return plan, (self.transform,)


@functools.cache
def plan(transform: Transform) -> Plan:
    """Return a plan that lasts as long as the process."""
    with _planning:
        return _native_plan(transform) if _library() else _object_plan(transform)


@functools.cache
def _library() -> ctypes.PyDLL | None:
    """Find FFTW's entry points through pyFFTW's extension; a static build hides them."""
    try:
        library = ctypes.PyDLL(pyfftw.pyfftw.__file__)
    except OSError:
        return None
    return library if hasattr(library, "fftwf_execute_dft") and hasattr(library, "fftw_execute_dft") else None


def _entry(transform: Transform, name: str, result: Any = None) -> Any:
    function = getattr(_library(), ("fftwf_" if transform.source.dtype in "fF" else "fftw_") + name)
    function.restype = result
    return function


def _kind(transform: Transform) -> str:
    return "dft_r2c" if transform.source.dtype in "fd" else "dft_c2r" if transform.target.dtype in "fd" else "dft"


def _native_plan(transform: Transform) -> Plan:
    execute = _entry(transform, f"execute_{_kind(transform)}")
    stored = _wisdom_file(transform)
    users_wisdom = pyfftw.export_wisdom()
    try:
        if _recall(stored):
            handle = _measure(transform)
        else:
            handle, wisdom = _race(transform, execute)
            _remember(stored, wisdom)
    finally:
        pyfftw.forget_wisdom()
        pyfftw.import_wisdom(users_wisdom)
    return Plan(ctypes.cast(execute, ctypes.c_void_p).value or 0, handle, transform)


def _measure(transform: Transform) -> int:
    source, target = transform.source.view(), transform.target.view()
    sizes = np.maximum(transform.source.shape, transform.target.shape)
    dimensions = np.column_stack([sizes, transform.source.strides, transform.target.strides]).astype(np.intp)
    rank, address = transform.rank, lambda array: ctypes.c_void_p(array.ctypes.data)
    with contextlib.suppress(AttributeError):  # An FFTW without threads has no such setting.
        _entry(transform, "plan_with_nthreads")(1)
    _entry(transform, "set_timelimit")(ctypes.c_double(1.0))
    options = (transform.sign, _MEASURE) if _kind(transform) == "dft" else (_MEASURE,)
    handle = _entry(transform, f"plan_guru64_{_kind(transform)}", ctypes.c_void_p)(
        rank,
        address(dimensions),
        len(sizes) - rank,
        address(dimensions[rank:]),
        address(source),
        address(target),
        *options,
    )
    if not handle:
        raise RuntimeError(f"FFTW cannot plan {transform}")
    return int(handle)


def _race(transform: Transform, execute: Any) -> tuple[int, tuple[bytes, ...]]:
    """Plan several times and keep the quickest: on a busy machine one plan can be twice as slow as another."""
    rivals = []
    for _ in range(_RIVAL_PLANS if len(transform.source.shape) == 1 else 1):
        pyfftw.forget_wisdom()
        rivals.append((_measure(transform), pyfftw.export_wisdom()))
    arrays = transform.source.view(), transform.target.view()
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    laps = np.empty((40, len(rivals)))
    for lap, rival in np.ndindex(laps.shape):
        handle, started = ctypes.c_void_p(rivals[rival][0]), time.perf_counter()
        for _ in range(20 * (len(rivals) > 1)):
            execute(handle, *addresses)
        laps[lap, rival] = time.perf_counter() - started
    return rivals[np.median(laps / laps.mean(axis=1, keepdims=True), axis=0).argmin()]


def _wisdom_file(transform: Transform) -> Path:
    folder = os.environ.get("PATOPS_CACHE_DIR") or platformdirs.user_cache_dir("patops")
    identity = (transform, pyfftw.__version__, platform.machine(), llvmlite.binding.get_host_cpu_name())
    return Path(folder, hashlib.sha256(repr(identity).encode()).hexdigest()[:24] + ".wisdom")


def _recall(path: Path) -> bool:
    pyfftw.forget_wisdom()
    try:
        digest, _, wisdom = path.read_bytes().partition(b"\n")
    except OSError:
        return False
    return digest == hashlib.sha256(wisdom).hexdigest().encode() and any(
        pyfftw.import_wisdom(tuple(wisdom.split(b"\0")))
    )


def _remember(path: Path, wisdom: tuple[bytes, ...]) -> None:
    text = b"\0".join(wisdom)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(text).hexdigest().encode() + b"\n" + text)
        os.replace(draft.name, path)


def _object_plan(transform: Transform) -> Plan:
    """Serve the same calls with pyFFTW's own plan objects: correct anywhere, but much slower."""
    _served.append(transform)
    return Plan(ctypes.cast(_serve, ctypes.c_void_p).value or 0, len(_served), transform)


@_Execute
def _serve(handle: int, source: int, target: int) -> None:
    transform = _served[handle - 1]
    fft = _plan_object(transform, threading.get_ident())
    fft.input_array[...] = transform.source.view(source)
    fft.execute()
    transform.target.view(target)[...] = fft.output_array


@functools.lru_cache(512)
def _plan_object(transform: Transform, _thread: int) -> Any:
    direction = "FFTW_FORWARD" if transform.sign < 0 else "FFTW_BACKWARD"
    arrays = transform.source.view(), transform.target.view()
    return pyfftw.FFTW(*arrays, range(transform.rank), direction, ("FFTW_ESTIMATE",), threads=1)

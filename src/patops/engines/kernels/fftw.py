"""Single-threaded plans of pyFFTW's FFTW, in a form that Numba kernels can execute."""

import contextlib
import ctypes
import functools
import hashlib
import math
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
from numpy.typing import DTypeLike

from patops.engines.kernels.fftw_library import library, pyfftw
from patops.engines.kernels.simd import aligned_zeros
from patops.model.checks import Array

_MEASURE = 0
_ESTIMATE = 1 << 6
_RIVAL_PLANS = 4
_planning = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release)


@dataclass(frozen=True)
class ArrayLayout:
    """Where an array's items lie; strides count items."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: str

    def view(self, memory: Array | None = None) -> Array:
        """Return such an array over `memory`, or a new one of zeros."""
        if memory is None:
            size = 1 + sum((n - 1) * stride for n, stride in zip(self.shape, self.strides, strict=True))
            memory = aligned_zeros(size, self.dtype)
        itemsize = np.dtype(self.dtype).itemsize
        return np.ndarray(self.shape, self.dtype, memory, strides=[stride * itemsize for stride in self.strides])


@dataclass(frozen=True)
class Transform:
    """An unnormalised FFT over the first `rank` axes. A complex-to-real one overwrites its source."""

    source: ArrayLayout
    target: ArrayLayout
    rank: int
    sign: int


@dataclass(frozen=True)
class FftPlan:
    """`function(handle, source, target)` runs the transform, from any thread, on aligned arrays.

    Where FFTW is hidden both are zero, and `run_whole` serves instead.
    """

    function: int
    handle: int
    transform: Transform

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process.
        return plan, (self.transform,)


@functools.cache
def plan(transform: Transform) -> FftPlan:
    """Return a plan that lasts as long as the process."""
    if _library() is None:
        return FftPlan(0, 0, transform)
    with _planning:
        return _native_plan(transform)


@functools.cache
def guessed(transform: Transform) -> tuple[int, int]:
    """Return the function and the handle of a plan that FFTW makes at once, with no trials. It must be reachable."""
    with _planning:
        users_wisdom = _wisdom(transform)
        try:
            _know_only(transform, b"")
            handle = _measure(transform, _ESTIMATE)
        finally:
            _know_only(transform, users_wisdom)
    return ctypes.cast(_entry(transform, f"execute_{_kind(transform)}"), ctypes.c_void_p).value or 0, handle


def smooth_size(least: float) -> int:
    """Return the next of a few even sizes, four to an octave, that FFTW does well even with a plan that it guesses."""
    unit = 2 ** max(math.floor(math.log2(least)) - 2, 2)
    return unit * math.ceil(least / unit)


def of_reals(size: int, dtype: DTypeLike, sign: int) -> Transform:
    """Return the transform of one row of real numbers if `sign` is negative, and otherwise that to one."""
    kind = np.dtype(dtype).char
    reals, waves = ArrayLayout((size,), (1,), kind), ArrayLayout((size // 2 + 1,), (1,), kind.upper())
    return Transform(reals, waves, 1, sign) if sign < 0 else Transform(waves, reals, 1, sign)


def is_reachable() -> bool:
    """Say whether kernels can call FFTW's own functions."""
    return _library() is not None


def _library() -> tuple[ctypes.CDLL, ctypes.CDLL] | None:
    """Return FFTW in single and in double precision."""
    single = library("fftwf")
    double = library("fftw")
    return (single, double) if single and double else None


def _entry(transform: Transform, name: str, result: Any = None) -> Any:
    prefix = "fftwf" if transform.source.dtype in "fF" else "fftw"
    function = getattr(library(prefix), f"{prefix}_{name}")
    function.restype = result
    return function


def _wisdom(transform: Transform) -> bytes:
    # The few hundred bytes are never freed: on Windows they belong to another C library.
    return bytes(_entry(transform, "export_wisdom_to_string", ctypes.c_char_p)())


def _know_only(transform: Transform, wisdom: bytes) -> bool:
    _entry(transform, "forget_wisdom")()
    return bool(wisdom and _entry(transform, "import_wisdom_from_string", ctypes.c_int)(wisdom))


def _kind(transform: Transform) -> str:
    return "dft_r2c" if transform.source.dtype in "fd" else "dft_c2r" if transform.target.dtype in "fd" else "dft"


def _native_plan(transform: Transform) -> FftPlan:
    execute = _entry(transform, f"execute_{_kind(transform)}")
    stored = _wisdom_file(transform)
    users_wisdom = _wisdom(transform)
    try:
        if _know_only(transform, _recall(stored)):
            handle = _measure(transform)
        else:
            handle, wisdom = _race(transform, execute)
            _remember(stored, wisdom)
    finally:
        _know_only(transform, users_wisdom)
    return FftPlan(ctypes.cast(execute, ctypes.c_void_p).value or 0, handle, transform)


def _measure(transform: Transform, effort: int = _MEASURE) -> int:
    source = transform.source.view()
    target = transform.target.view()
    sizes = np.maximum(transform.source.shape, transform.target.shape)
    dimensions = np.column_stack([sizes, transform.source.strides, transform.target.strides]).astype(np.intp)
    rank = transform.rank

    def address(array: Array) -> ctypes.c_void_p:
        return ctypes.c_void_p(array.ctypes.data)

    with contextlib.suppress(AttributeError):  # An FFTW without threads has no such setting.
        _entry(transform, "plan_with_nthreads")(1)
    _entry(transform, "set_timelimit")(ctypes.c_double(1.0))
    options = (transform.sign, effort) if _kind(transform) == "dft" else (effort,)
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


def _race(transform: Transform, execute: Any) -> tuple[int, bytes]:
    """Plan several times and keep the quickest: on a busy machine one plan can be twice as slow as another."""
    rivals = []
    for _ in range(_RIVAL_PLANS if len(transform.source.shape) == 1 else 1):
        _know_only(transform, b"")
        rivals.append((_measure(transform), _wisdom(transform)))
    arrays = transform.source.view(), transform.target.view()
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    laps = np.empty((40, len(rivals)))
    for lap, rival in np.ndindex(laps.shape):
        handle = ctypes.c_void_p(rivals[rival][0])
        started = time.perf_counter()
        for _ in range(20 * (len(rivals) > 1)):
            execute(handle, *addresses)
        laps[lap, rival] = time.perf_counter() - started
    return rivals[np.median(laps / laps.mean(axis=1, keepdims=True), axis=0).argmin()]


def _wisdom_file(transform: Transform) -> Path:
    folder = os.environ.get("PATOPS_CACHE_DIR") or platformdirs.user_cache_dir("patops")
    identity = (
        "one precision",
        transform,
        pyfftw.__version__,
        platform.machine(),
        llvmlite.binding.get_host_cpu_name(),
    )
    return Path(folder, hashlib.sha256(repr(identity).encode()).hexdigest()[:24] + ".wisdom")


def _recall(path: Path) -> bytes:
    try:
        digest, _, wisdom = path.read_bytes().partition(b"\n")
    except OSError:
        return b""
    return wisdom if digest == hashlib.sha256(wisdom).hexdigest().encode() else b""


def _remember(path: Path, text: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(text).hexdigest().encode() + b"\n" + text)
        os.replace(draft.name, path)


def run_whole(
    transform: Transform, count: int, source: Array, source_step: int, target: Array, target_step: int
) -> None:
    """Do `count` transforms in one call of a pyFFTW plan, for where FFTW is hidden. Steps count real numbers."""
    fft, layouts = _whole_plan(transform, count, source_step, target_step, threading.get_ident())
    fft.update_arrays(layouts[0].view(source), layouts[1].view(target))
    fft.execute()
    # The plan would otherwise keep a finished run's arrays alive.
    fft.update_arrays(*fft.idle)


class _WholePlan(pyfftw.FFTW):
    idle: tuple[Array, ...]


@functools.lru_cache(64)
def _whole_plan(transform: Transform, count: int, source_step: int, target_step: int, _thread: int) -> Any:
    layouts = [
        ArrayLayout((count, *one.shape), (step // (1 + one.dtype.isupper()), *one.strides), one.dtype)
        for one, step in ((transform.source, source_step), (transform.target, target_step))
    ]
    arrays = tuple(one.view() for one in layouts)
    direction = "FFTW_FORWARD" if transform.sign < 0 else "FFTW_BACKWARD"
    fft = _WholePlan(*arrays, range(1, 1 + transform.rank), direction, threads=1, planning_timelimit=1.0)
    fft.idle = arrays
    return fft, layouts

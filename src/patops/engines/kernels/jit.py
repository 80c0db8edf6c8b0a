"""Compilation, with a disk cache that can only ever cost time."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_HELPER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
# Numba watches only a kernel's own file, but kernels also inline these.
_SHARED_FILES = (
    "kernels/jit.py",
    "kernels/sharing.py",
    "kernels/simd.py",
    "green/locating.py",
    "stepping/sweep_kernel.py",
)
_SHARED_SOURCE = hashlib.sha256(
    b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SHARED_FILES)
).digest()


class _ForgivingCache(FunctionCache):
    """Recompiles when the cache is corrupt, and carries on when it cannot be written."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _SHARED_SOURCE)


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that holds a `prange` loop, and cache it between runs."""
    return _cached(function, parallel=True)


def serial_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that runs on one thread, and cache it between runs."""
    return _cached(function, parallel=False)


def _cached(function: Callable[..., Any], *, parallel: bool) -> Any:
    dispatcher: Any = numba.njit(parallel=parallel, **_OPTIONS)(function)  # type: ignore[call-overload]
    with contextlib.suppress(RuntimeError):  # There is nowhere to write.
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It must not allocate: it counts no references."""
    return numba.njit(**_HELPER_OPTIONS)(function)  # type: ignore[call-overload]


def inlined_helper(function: Callable[..., Any]) -> Any:
    """Compile a helper into each of its callers, where passing its arguments would cost as much as its work."""
    return numba.njit(forceinline=True, **_HELPER_OPTIONS)(function)  # type: ignore[call-overload]

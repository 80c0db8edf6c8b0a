"""Compilation, with a disk cache that can only ever cost time."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

_FAST_MATH = {"contract", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_HELPER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


class _ForgivingCache(FunctionCache):
    """Recompiles when the cache is corrupt, and carries on when it cannot be written.

    Numba itself watches only a kernel's own file. This also watches all that is compiled in from other files.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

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
        return sig, codegen.magic_tuple(), fingerprint(self._function)


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of a kernel's code, and of every helper and constant that it reaches."""
    parts = [repr(_HELPER_OPTIONS | {"fastmath": sorted(_FAST_MATH)}), *_compiled_in(function, set())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _compiled_in(value: Any, seen: set[Any]) -> Iterator[str]:
    """Describe a value as the compiler sees it, in words that are the same in every process."""
    # A helper keeps its function as `py_func`, and an intrinsic as `_defn`.
    value = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if isinstance(value, FunctionType) and value.__module__.startswith("patops") and value not in seen:
        seen.add(value)
        yield _source_digest(value.__code__.co_filename)
        for reached in _reached_from(value):
            yield from _compiled_in(reached, seen)
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist())
    elif isinstance(value, int | float | str | range | np.generic | np.dtype):
        yield repr(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _compiled_in(item, seen)
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", value.__name__))


def _reached_from(function: FunctionType) -> Iterator[Any]:
    """Yield the globals, the attributes of our own modules, and the enclosed values that a function names."""
    names = list(_names_in(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType) and value.__name__.startswith("patops"):
            yield from (getattr(value, name) for name in names if hasattr(value, name))
        else:
            yield value
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


@functools.cache
def _source_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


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

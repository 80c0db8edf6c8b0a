"""Four vectors at a time, as a tuple. In memory they lie `pitch` apart. No pointer is checked."""

from typing import Any

from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import load, prefetch, splat, store


@inlined_helper
def four_zeros(like: Any) -> Any:
    zero = splat(like, 0.0)
    return zero, zero, zero, zero


@inlined_helper
def load_four(values: Any, pitch: int) -> Any:
    return load(values, 0), load(values, pitch), load(values, 2 * pitch), load(values, 3 * pitch)


@inlined_helper
def store_four(result: Any, pitch: int, vectors: Any) -> None:
    store(result, 0, vectors[0])
    store(result, pitch, vectors[1])
    store(result, 2 * pitch, vectors[2])
    store(result, 3 * pitch, vectors[3])


@inlined_helper
def plus(these: Any, those: Any) -> Any:
    return these[0] + those[0], these[1] + those[1], these[2] + those[2], these[3] + those[3]


@inlined_helper
def minus(these: Any, those: Any) -> Any:
    return these[0] - those[0], these[1] - those[1], these[2] - those[2], these[3] - those[3]


@inlined_helper
def times(these: Any, those: Any) -> Any:
    return these[0] * those[0], these[1] * those[1], these[2] * those[2], these[3] * those[3]


@inlined_helper
def scaled(gain: Any, these: Any) -> Any:
    return times((gain, gain, gain, gain), these)


@inlined_helper
def fetch_four(values: Any, pitch: int) -> None:
    for k in range(4):
        prefetch(values, k * pitch)

"""What every kernel does to a cell on its own: the PML's filter, and the relaxations."""

from typing import Any, NamedTuple

from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import load_like, splat_like, store
from patops.model.checks import Array

# Far below any sound, which is scaled to order one, and far above the denormals of single precision.
_TINY = 1e-19


class Work(NamedTuple):
    """A `Wave`'s arrays, as a kernel takes them. `scratch` has a row for each worker."""

    inflow: Array
    velocity: Array
    memories: Array
    layer_memories: Array
    scratch: Array
    counters: Array


@inlined_helper
def flushed(value: Any) -> Any:
    """Return a vector without its denormals, which are slow."""
    return value + splat_like(value, _TINY) - splat_like(value, _TINY)


@inlined_helper
def absorbed(value: Any, damping: Any, memory: Any, i: int) -> Any:
    """Apply the PML's filter in time F to one vector. It is the identity where the damping Λ is one."""
    entering = damping * value
    leaving = entering + load_like(value, memory, i)
    store(memory, i, flushed(damping * damping * leaving - entering))
    return leaving


@inlined_helper
def relaxed(compressing: Any, gain: Any, decay: Any, memory: Any, i: int) -> Any:
    """Move one vector of a relaxation on. Return what it adds to the pressure, for a map of one."""
    held = load_like(compressing, memory, i)
    store(memory, i, flushed(splat_like(held, decay) * (held + compressing) - compressing))
    return splat_like(held, gain) * held


@inlined_helper
def clear(row: Any, length: int) -> None:
    for i in range(length):
        row[i] = 0

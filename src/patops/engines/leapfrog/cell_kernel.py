"""What every kernel does to a cell on its own: the PML's filter, and the relaxations."""

from typing import Any, NamedTuple

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import prefetch, store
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
def flushed(value: Any, field: Any) -> Any:
    """Return a vector of `field`'s type without its denormals, which are slow."""
    return value + splat(field, _TINY) - splat(field, _TINY)


@inlined_helper
def absorbed(value: Any, damping: Any, memory: Any, i: int) -> Any:
    """Apply the PML's filter in time F to one vector. It is the identity where the damping Λ is one."""
    entering = damping * value
    leaving = entering + load(memory, i)
    store(memory, i, flushed(damping * damping * leaving - entering, memory))
    return leaving


@inlined_helper
def relax(
    pressure: Any, given: Any, memory: Any, weights: Any, varies: bool, gain: Any, decay: Any, length: int, ahead: Any
) -> None:
    """Add one relaxation's part to a row of pressure, and move it on. `ahead` is how far on its next rows lie."""
    gains, decays = splat(memory, gain), splat(memory, decay)
    for i in range(0, length, LANES):
        prefetch(memory, ahead[0] + i)
        prefetch(weights, ahead[1] + i)
        held, compressing = load(memory, i), load(given, i)
        store(pressure, i, load(pressure, i) + load(weights, i * varies) * (gains * held))
        store(memory, i, flushed(decays * (held + compressing) - compressing, memory))


@inlined_helper
def clear(row: Any, length: int) -> None:
    for i in range(0, length, LANES):
        store(row, i, splat(row, 0.0))

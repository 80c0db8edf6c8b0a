"""The inner loop: gradient, velocity, divergence and PML along one axis, while a line is in cache.

For each axis ζ, with D⁺ and D⁻ the staggered derivatives by FFT, Λ the PML's damping and F its filter in time:

    u_ζ = Λ (Λ u_ζ + buoyancy · D⁺p)
    d += F D⁻u_ζ                                    (the transpose applies F to p instead)

and then, in the last axis's sweep, with any relaxations:

    target += gain · d + Σ weight · memory,    memory = decay (memory + d) - d

No pointer is checked. Every length is a multiple of `LANES`, every array starts on a cache line, as FFTW's plans
require, and fields have the layout of `Storage`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels import eights
from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store, transform
from patops.model.checks import Array

PAIRS = LANES // 2
# Room between the buffers of a worker, against cache-set clashes.
GAP = 16
# Far below any sound, which is scaled to order one, and far above the denormals of single precision.
_TINY = 1e-19

AXIS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "length",  # cells in a line
            "along",  # stride of a scalar field along a line
            "across",  # and between the lines of a tile
            "edge",  # items at each end of a pair that the PML touches
            "tiles",
            # Where this axis's part starts in each shared array.
            "origins",
            "tables",
            "velocity",
            "memory",
            "buoyancy",
            "execute",
            "fft",
            "inverse_fft",
        )
    ]
)
# The rows of an axis's tables, with one item for each of a pair's.
GRADIENT_REAL, DIVERGENCE_REAL, DERIVATIVE_IMAG, DAMPING, STAGGERED_DAMPING = range(5)


class SweepTables(NamedTuple):
    """What never changes: an `AXIS` record for each axis, and the flat arrays that those point into."""

    axes: Array
    origins: Array
    lines: Array
    buoyancy: Array


class SweepWork(NamedTuple):
    """What one run owns. `total` gathers the divergence, and `scratch` has a row for each worker."""

    state: Array
    scratch: Array
    counters: Array
    total: Array


class Relaxing(NamedTuple):
    """`memories` has a field for each relaxation. `weights` has a field or a vector, for all or for each."""

    decays: Array
    gains: Array
    weights: Array
    memories: Array


class _Pointers(NamedTuple):
    origins: Any
    lines: Any
    state: Any
    buoyancy: Any
    buoyancy_varies: bool
    transposed: bool


@helper
def _transposed(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Transpose a 4 by 4 block of pairs."""
    ab_even = eights.even_pairs(a, b)
    ab_odd = eights.odd_pairs(a, b)
    cd_even = eights.even_pairs(c, d)
    cd_odd = eights.odd_pairs(c, d)
    return (
        eights.low_halves(ab_even, cd_even),
        eights.low_halves(ab_odd, cd_odd),
        eights.high_halves(ab_even, cd_even),
        eights.high_halves(ab_odd, cd_odd),
    )


@helper
def transpose_into(target: Any, target_step: int, source: Any, source_step: int, add: bool) -> None:
    rows = _transposed(
        load(source, 0), load(source, source_step), load(source, 2 * source_step), load(source, 3 * source_step)
    )
    a, b, c, d = rows
    if add:
        a, b = a + load(target, 0), b + load(target, target_step)
        c, d = c + load(target, 2 * target_step), d + load(target, 3 * target_step)
    store(target, 0, a)
    store(target, target_step, b)
    store(target, 2 * target_step, c)
    store(target, 3 * target_step, d)


@helper
def _differentiate(
    axis: Any, source: Any, spectrum: Any, target: Any, real: Any, imag: Any, ahead: Any, later: Any
) -> None:
    transform(axis.execute, axis.fft, source, spectrum)
    for i in range(0, 2 * axis.length, 2 * LANES):
        # The transforms leave the memory bus idle, so what comes next is fetched between them.
        prefetch(ahead, i)
        prefetch(later, i)
        for k in (i, i + LANES):
            value = load(spectrum, k)
            store(spectrum, k, value * load(real, k) + eights.swap_neighbours(value, value) * load(imag, k))
    transform(axis.execute, axis.inverse_fft, spectrum, target)


@helper
def absorb(axis: Any, pair: Any, memory: Any, damping: Any) -> None:
    """Apply the split density's PML, as a filter in time that is the identity outside the layer."""
    for end in range(2):
        first = end * (2 * axis.length - axis.edge)
        for i in range(0, axis.edge, LANES):
            factor = load(damping, first + i)
            entering = factor * load(pair, first + i)
            leaving = entering + load(memory, end * axis.edge + i)
            store(pair, first + i, leaving)
            store(memory, end * axis.edge + i, factor * factor * leaving - entering)


@helper
def _advance_pair(axis: Any, index: int, pair: Any, spectrum: Any, context: Any, ahead: Any, later: Any) -> None:
    """Turn two lines of pressure into their divergence of velocity, while fetching `ahead` and `later`."""
    state = context.state
    varies = context.buoyancy_varies
    transposed = context.transposed
    items = 2 * axis.length
    table = pointer(context.lines, axis.tables)
    damping = pointer(table, DAMPING * items)
    staggered = pointer(table, STAGGERED_DAMPING * items)
    imag = pointer(table, DERIVATIVE_IMAG * items)
    velocity = pointer(state, axis.velocity + index * items)
    memory = pointer(state, axis.memory + index * 2 * axis.edge)
    row_buoyancy = pointer(context.buoyancy, (axis.buoyancy + index * items) * varies)

    if transposed:
        absorb(axis, pair, memory, damping)
    upcoming = pointer(velocity, items)
    _differentiate(
        axis,
        pair,
        spectrum,
        pair,
        pointer(table, GRADIENT_REAL * items),
        imag,
        upcoming,
        pointer(memory, 2 * axis.edge),
    )
    for i in range(0, items, LANES):
        factor = load(staggered, i)
        store(velocity, i, factor * (factor * load(velocity, i) + load(row_buoyancy, i * varies) * load(pair, i)))
    _differentiate(axis, velocity, spectrum, pair, pointer(table, DIVERGENCE_REAL * items), imag, ahead, later)
    if not transposed:
        absorb(axis, pair, memory, damping)


@helper
def _sweep_columns(
    axis: Any, tile: int, later: int, buffers: Any, context: Any, source: Any, total: Any, add: bool
) -> None:
    """Sweep a tile of lines that are strided in memory, into `total`.

    For the first axis `later` is negative. The second of three fetches the next slab, from `later` on.
    """
    length = axis.length
    along = axis.along
    pitch = 2 * axis.length + GAP
    origin = context.origins[axis.origins + tile]
    inputs = pointer(source, origin)
    sums = pointer(total, origin)
    for i in range(0, length, PAIRS):
        transpose_into(pointer(buffers, 2 * i), pitch, pointer(inputs, i * along), along, False)
    for k in range(PAIRS):
        pair = ahead = behind = pointer(buffers, k * pitch)
        if later < 0:
            for i in range(k * length // PAIRS, (k + 1) * length // PAIRS):
                prefetch(inputs if tile % 2 else sums, i * along + 2 * LANES)
        else:
            ahead = pointer(source, later + 2 * k * length)
            behind = pointer(total, later + 2 * k * length)
        _advance_pair(axis, tile * PAIRS + k, pair, pointer(buffers, PAIRS * pitch), context, ahead, behind)
    for i in range(0, length, PAIRS):
        transpose_into(pointer(sums, i * along), along, pointer(buffers, 2 * i), pitch, add)


@helper
def _relax(relaxing: Any, row: int, length: int, divergence: Any, target: Any, clear: bool) -> None:
    """Add the relaxations' part to the row of `target` that starts at `row`, and move them on. Then `clear` d."""
    varies = relaxing.weights.shape[1] > LANES
    # Adding a tiny number and taking it away flushes the denormals of a decayed memory, which are slow.
    floor = eights.splat(target, _TINY)
    for m in range(len(relaxing.decays)):
        memory = pointer(relaxing.memories, m * relaxing.memories.shape[1] + row)
        weights = pointer(relaxing.weights, m % len(relaxing.weights) * relaxing.weights.shape[1] + row * varies)
        gain = eights.splat(target, relaxing.gains[m])
        decay = eights.splat(target, relaxing.decays[m])
        for i in range(0, length, LANES):
            prefetch(memory, 2 * length + i)
            held = load(memory, i)
            total = load(divergence, i)
            store(target, i, load(target, i) + load(weights, i * varies) * (gain * held))
            store(memory, i, decay * (held + total) - total + floor - floor)
    if clear:
        for i in range(0, length, LANES):
            store(divergence, i, floor - floor)


@helper
def _sweep_rows(
    axis: Any, tile: int, pair: Any, context: Any, gain: Array, relaxing: Any, source: Any, total: Any, target: Any
) -> None:
    """Sweep a tile of the last axis, whose lines are contiguous, and finish the step there."""
    length = axis.length
    across = axis.across
    varies = len(gain) > LANES
    for k in range(PAIRS):
        row = context.origins[axis.origins + tile] + 2 * k * across
        inputs = pointer(source, row)
        sums = pointer(total, row)
        outputs = pointer(target, row)
        gains = pointer(gain, row * varies)
        for i in range(0, length, LANES):
            first, second = load(inputs, i), load(inputs, across + i)
            store(pair, 2 * i, eights.zip_low(first, second))
            store(pair, 2 * i + LANES, eights.zip_high(first, second))
        _advance_pair(axis, tile * PAIRS + k, pair, pointer(pair, 2 * length + GAP), context, gains, sums)
        for i in range(0, length, LANES):
            low, high = load(pair, 2 * i), load(pair, 2 * i + LANES)
            for at, change in ((i, eights.evens(low, high)), (across + i, eights.odds(low, high))):
                divergence = load(sums, at) + change
                store(outputs, at, load(outputs, at) + load(gains, at * varies) * divergence)
                if len(relaxing.decays):
                    store(sums, at, divergence)
        if len(relaxing.decays):
            _relax(relaxing, row, length, sums, outputs, context.transposed)
            _relax(relaxing, row + across, length, pointer(sums, across), pointer(outputs, across), context.transposed)


@helper
def _sweep_share(
    worker: int,
    workers: int,
    first_phase: bool,
    transposed: bool,
    tables: Any,
    work: Any,
    relaxing: Any,
    source: Array,
    target: Array,
    gain: Array,
) -> None:
    axes = tables.axes
    context = _Pointers(
        pointer(tables.origins, 0),
        pointer(tables.lines, 0),
        pointer(work.state, 0),
        pointer(tables.buoyancy, 0),
        len(tables.buoyancy) > LANES,
        transposed,
    )
    buffers = pointer(work.scratch, worker * work.scratch.shape[1])
    inputs = pointer(source, 0)
    sums = pointer(work.total, 0)
    first, last = axes[0], axes[len(axes) - 1]
    # With relaxations the transpose emits into `total`, which must then be added to and not started afresh.
    emits = transposed and len(relaxing.decays) > 0
    # Two tiles of the first axis share cache lines; the other axes of a volume share a slab.
    tasks = (first.tiles + 1) // 2 if first_phase else last.tiles if len(axes) == 2 else first.length
    while True:
        task = claim(work.counters, worker, workers, tasks)
        if task < 0:
            return
        if first_phase:
            for tile in range(2 * task, min(2 * task + 2, first.tiles)):
                _sweep_columns(first, tile, np.int64(-1), buffers, context, inputs, sums, emits)
            continue
        if len(axes) == 3:
            middle = axes[1]
            share = middle.tiles // tasks
            for tile in range(share):
                later = (task + 1) * first.along + tile * LANES * middle.length
                _sweep_columns(middle, task * share + tile, later, buffers, context, inputs, sums, later >= 0)
        for tile in range(task * last.tiles // tasks, (task + 1) * last.tiles // tasks):
            _sweep_rows(last, tile, buffers, context, gain, relaxing, inputs, sums, pointer(target, 0))


@parallel_kernel
def sweep(
    workers: int,
    transposed: bool,
    tables: SweepTables,
    work: SweepWork,
    relaxing: Relaxing,
    source: Array,
    target: Array,
    gain: Array,
) -> None:
    """Advance each velocity by the gradient of a source, and add `gain * Σ divergence(velocity)` to a target.

    The first axis is swept alone. The others follow slab by slab, so a step has two barriers in 2D and in 3D.
    """
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _sweep_share(np.int64(0), workers, phase == 0, transposed, tables, work, relaxing, source, target, gain)
        else:
            for worker in prange(workers):
                _sweep_share(
                    np.int64(worker), workers, phase == 0, transposed, tables, work, relaxing, source, target, gain
                )

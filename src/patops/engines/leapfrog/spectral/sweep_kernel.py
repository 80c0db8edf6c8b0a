"""The inner loop: gradient, velocity, divergence and PML along one axis, while a line is in cache.

For each axis ζ, with D⁺ and D⁻ the staggered derivatives by FFT, Λ the PML's damping and F its filter in time:

    u_ζ = Λ (Λ u_ζ - buoyancy · D⁺p)
    d -= F D⁻u_ζ                                    (the transpose applies F to p instead)

d is gathered in the inflow. Then, in the last axis's sweep, with any relaxations:

    target += gain · d + Σ weight · memory,    memory = decay (memory + d) - d

No pointer is checked. Every length is a multiple of `LANES`, every array starts on a cache line, as FFTW's plans
require, and fields have the layout of `Storage`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels import eights
from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store, transform
from patops.engines.leapfrog.cell_kernel import Work, absorbed, clear, relaxed
from patops.model.checks import Array

PAIRS = LANES // 2
# Room between the buffers of a worker, against cache-set clashes.
GAP = 16

# Cells in a line; the strides along a line and between the lines of a tile; items at each end of a pair in the PML.
_SIZES = ("length", "along", "across", "edge", "tiles")
# Where an axis's part starts in each shared array, and the addresses of FFTW's function and plans.
_STARTS = ("origins", "tables", "velocity", "memory", "buoyancy")
AXIS = np.dtype([(name, np.int64) for name in (*_SIZES, *_STARTS, "execute", "fft", "inverse_fft")])
# The rows of an axis's tables, with one item for each of a pair's.
GRADIENT_REAL, DIVERGENCE_REAL, DERIVATIVE_IMAG, DAMPING, STAGGERED_DAMPING = range(5)


class SweepTables(NamedTuple):
    """An `AXIS` record for each axis, and the flat arrays that those point into; then the relaxations.

    `weights` has a field or one vector, for all the relaxations or for each.
    """

    axes: Array
    origins: Array
    lines: Array
    buoyancy: Array
    decays: Array
    gains: Array
    weights: Array


class _Pointers(NamedTuple):
    origins: Any
    lines: Any
    velocity: Any
    layer_memories: Any
    buoyancy: Any
    buoyancy_varies: bool
    transposed: bool
    driven: bool


@helper
def transpose_into(target: Any, target_step: int, source: Any, source_step: int, add: bool) -> None:
    """Transpose a 4 by 4 block of pairs."""
    a, b, c, d = (
        load(source, 0),
        load(source, source_step),
        load(source, 2 * source_step),
        load(source, 3 * source_step),
    )
    ab_even, ab_odd = eights.even_pairs(a, b), eights.odd_pairs(a, b)
    cd_even, cd_odd = eights.even_pairs(c, d), eights.odd_pairs(c, d)
    a, b = eights.low_halves(ab_even, cd_even), eights.low_halves(ab_odd, cd_odd)
    c, d = eights.high_halves(ab_even, cd_even), eights.high_halves(ab_odd, cd_odd)
    if add:
        a, b = a + load(target, 0), b + load(target, target_step)
        c, d = c + load(target, 2 * target_step), d + load(target, 3 * target_step)
    store(target, 0, a)
    store(target, target_step, b)
    store(target, 2 * target_step, c)
    store(target, 3 * target_step, d)


@inlined_helper
def turn(spectrum: Any, real: Any, imag: Any, i: int) -> None:
    """Multiply one vector of a spectrum by a derivative's complex gains."""
    value = load(spectrum, i)
    store(spectrum, i, value * load(real, i) + eights.swap_neighbours(value, value) * load(imag, i))


@helper
def _differentiate(
    axis: Any, source: Any, spectrum: Any, target: Any, real: Any, imag: Any, ahead: Any, later: Any
) -> None:
    transform(axis.execute, axis.fft, source, spectrum)
    for i in range(0, 2 * axis.length, 2 * LANES):
        # The transforms leave the memory bus idle, so what comes next is fetched between them.
        prefetch(ahead, i)
        prefetch(later, i)
        turn(spectrum, real, imag, i)
        turn(spectrum, real, imag, i + LANES)
    transform(axis.execute, axis.inverse_fft, spectrum, target)


@helper
def absorb(axis: Any, pair: Any, memory: Any, damping: Any) -> None:
    """Apply the PML's filter to both ends of a pair of lines."""
    edge, last = axis.edge, 2 * axis.length - axis.edge
    for i in range(0, edge, LANES):
        store(pair, i, absorbed(load(pair, i), load(damping, i), memory, i))
        store(pair, last + i, absorbed(load(pair, last + i), load(damping, last + i), memory, edge + i))


@helper
def _advance_pair(axis: Any, index: int, pair: Any, spectrum: Any, context: Any, ahead: Any, later: Any) -> None:
    """Turn two lines of pressure into their part of d, while fetching `ahead` and `later`."""
    varies = context.buoyancy_varies
    items = 2 * axis.length
    table = pointer(context.lines, axis.tables)
    damping, staggered = pointer(table, DAMPING * items), pointer(table, STAGGERED_DAMPING * items)
    real, imag = pointer(table, GRADIENT_REAL * items), pointer(table, DERIVATIVE_IMAG * items)
    velocity = pointer(context.velocity, axis.velocity + index * items)
    memory = pointer(context.layer_memories, axis.memory + index * 2 * axis.edge)
    buoyancy = pointer(context.buoyancy, (axis.buoyancy + index * items) * varies)

    if context.transposed:
        absorb(axis, pair, memory, damping)
    _differentiate(axis, pair, spectrum, pair, real, imag, pointer(velocity, items), pointer(memory, 2 * axis.edge))
    for i in range(0, items, LANES):
        prefetch(buoyancy, (items + i) * varies)
        factor = load(staggered, i)
        store(velocity, i, factor * (factor * load(velocity, i) + load(buoyancy, i * varies) * load(pair, i)))
    _differentiate(axis, velocity, spectrum, pair, pointer(table, DIVERGENCE_REAL * items), imag, ahead, later)
    if not context.transposed:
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


@inlined_helper
def _relaxing(tables: Any, memories: Array, cell: int, ahead: int, compressing: Any, total: Any) -> Any:
    """Move one vector of every relaxation on, and add their parts to `total`."""
    weights = tables.weights
    varies = weights.shape[1] > LANES
    memory, weight = pointer(memories, cell), pointer(weights, cell * varies)
    for m in range(len(tables.decays)):
        prefetch(memory, ahead)
        prefetch(weight, ahead * varies)
        total = total + load(weight, 0) * relaxed(compressing, tables.gains[m], tables.decays[m], memory, 0)
        memory, weight = pointer(memory, memories.shape[1]), pointer(weight, weights.shape[1] * (len(weights) > 1))
    return total


@inlined_helper
def _sweep_rows(
    axis: Any, tile: int, pair: Any, context: Any, gain: Array, tables: Any, work: Any, source: Any, target: Any
) -> None:
    """Sweep a tile of the last axis, whose lines are contiguous, and finish the step there."""
    length, across = axis.length, axis.across
    varies, relaxes = len(gain) > LANES, len(tables.decays) > 0
    for k in range(PAIRS):
        row = context.origins[axis.origins + tile] + 2 * k * across
        inputs, sums, outputs = pointer(source, row), pointer(work.inflow, row), pointer(target, row)
        gains = pointer(gain, row * varies)
        for i in range(0, length, LANES):
            first, second = load(inputs, i), load(inputs, across + i)
            store(pair, 2 * i, eights.zip_low(first, second))
            store(pair, 2 * i + LANES, eights.zip_high(first, second))
        _advance_pair(axis, tile * PAIRS + k, pair, pointer(pair, 2 * length + GAP), context, gains, sums)
        for i in range(0, length, LANES):
            low, high = load(pair, 2 * i), load(pair, 2 * i + LANES)
            for at, change in ((i, eights.evens(low, high)), (across + i, eights.odds(low, high))):
                total = load(sums, at) + change
                stepped = load(outputs, at) + load(gains, at * varies) * total
                if relaxes:
                    stepped = _relaxing(tables, work.memories, row + at, 2 * across, total, stepped)
                store(outputs, at, stepped)
        if context.driven:
            clear(sums, length)
            clear(pointer(sums, across), length)


@helper
def _sweep_share(
    worker: int, workers: int, phase: int, ways: Any, tables: Any, work: Any, source: Array, target: Array, gain: Array
) -> None:
    axes = tables.axes
    context = _Pointers(
        pointer(tables.origins, 0),
        pointer(tables.lines, 0),
        pointer(work.velocity, 0),
        pointer(work.layer_memories, 0),
        pointer(tables.buoyancy, 0),
        len(tables.buoyancy) > LANES,
        ways[0],
        ways[1],
    )
    buffers = pointer(work.scratch, worker * work.scratch.shape[1])
    inputs, sums = pointer(source, 0), pointer(work.inflow, 0)
    first, last = axes[0], axes[len(axes) - 1]
    # Two tiles of the first axis share cache lines; the other axes of a volume share a slab.
    tasks = (first.tiles + 1) // 2 if phase == 0 else last.tiles if len(axes) == 2 else first.length
    while True:
        task = claim(work.counters, worker, workers, tasks)
        if task < 0:
            return
        if phase == 0:
            for tile in range(2 * task, min(2 * task + 2, first.tiles)):
                _sweep_columns(first, tile, np.int64(-1), buffers, context, inputs, sums, context.driven)
            continue
        if len(axes) == 3:
            middle = axes[1]
            share = middle.tiles // tasks
            for tile in range(share):
                later = (task + 1) * first.along + tile * LANES * middle.length
                _sweep_columns(middle, task * share + tile, later, buffers, context, inputs, sums, later >= 0)
        for tile in range(task * last.tiles // tasks, (task + 1) * last.tiles // tasks):
            _sweep_rows(last, tile, buffers, context, gain, tables, work, inputs, pointer(target, 0))


@parallel_kernel
def sweep(
    workers: int, ways: tuple[bool, bool], tables: SweepTables, work: Work, source: Array, target: Array, gain: Array
) -> None:
    """Advance each velocity by the gradient of a source, and add `gain * d` to a target.

    `ways` says whether the wave is transposed, and whether it is driven. The first axis is swept alone. The others
    follow slab by slab, so a step has two barriers in 2D and in 3D.
    """
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _sweep_share(np.int64(0), workers, np.int64(phase), ways, tables, work, source, target, gain)
        else:
            for worker in prange(workers):
                _sweep_share(np.int64(worker), workers, np.int64(phase), ways, tables, work, source, target, gain)

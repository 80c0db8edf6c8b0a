"""The inner loop: gradient, velocity, divergence and PML along one axis, while a line is in cache."""

from typing import Any

import numpy as np
from numba import prange

from patops.engines import simd
from patops.engines.jit import helper, parallel_kernel
from patops.engines.simd import LANES, load, pointer, prefetch, store, transform
from patops.model.checks import Array

PAIRS = LANES // 2
# Room between the buffers of a worker, against cache-set clashes.
GAP = 16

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


@helper
def _transposed(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Transpose a 4 by 4 block of pairs."""
    ab_even, ab_odd = simd.even_pairs(a, b), simd.odd_pairs(a, b)
    cd_even, cd_odd = simd.even_pairs(c, d), simd.odd_pairs(c, d)
    return (
        simd.low_halves(ab_even, cd_even),
        simd.low_halves(ab_odd, cd_odd),
        simd.high_halves(ab_even, cd_even),
        simd.high_halves(ab_odd, cd_odd),
    )


@helper
def _transpose_into(target: Any, target_step: int, source: Any, source_step: int, add: bool) -> None:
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
            store(spectrum, k, value * load(real, k) + simd.swap_neighbours(value, value) * load(imag, k))
    transform(axis.execute, axis.inverse_fft, spectrum, target)


@helper
def _absorb(axis: Any, pair: Any, memory: Any, damping: Any) -> None:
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
def _advance_pair(
    axis: Any,
    index: int,
    pair: Any,
    spectrum: Any,
    state: Any,
    tables: Any,
    buoyancy: Array,
    transposed: bool,
    ahead: Any,
    later: Any,
) -> None:
    items = 2 * axis.length
    table = pointer(tables, axis.tables)
    damping, staggered = pointer(table, DAMPING * items), pointer(table, STAGGERED_DAMPING * items)
    imag = pointer(table, DERIVATIVE_IMAG * items)
    velocity = pointer(state, axis.velocity + index * items)
    memory = pointer(state, axis.memory + index * 2 * axis.edge)
    varies = len(buoyancy) > LANES
    lightness = pointer(buoyancy, (axis.buoyancy + index * items) * varies)

    if transposed:
        _absorb(axis, pair, memory, damping)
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
        store(velocity, i, factor * (factor * load(velocity, i) + load(lightness, i * varies) * load(pair, i)))
    _differentiate(axis, velocity, spectrum, pair, pointer(table, DIVERGENCE_REAL * items), imag, ahead, later)
    if not transposed:
        _absorb(axis, pair, memory, damping)


@helper
def _sweep_share(
    worker: int,
    workers: int,
    axes: Array,
    groups: int,
    transposed: bool,
    starts_sum: bool,
    origins: Array,
    tables: Array,
    buoyancy: Array,
    gain: Array,
    state: Array,
    scratch: Array,
    source: Array,
    total: Array,
    target: Array,
) -> None:
    gain_varies = len(gain) > LANES
    buffers = pointer(scratch, worker * scratch.shape[1])
    for group in range(worker * groups // workers, (worker + 1) * groups // workers):
        for number in range(len(axes)):
            axis = axes[number]
            length, along, across, pitch = axis.length, axis.along, axis.across, 2 * axis.length + GAP
            spectrum = pointer(buffers, PAIRS * pitch)
            share = axis.tiles // groups
            for tile in range(group * share, (group + 1) * share):
                origin = origins[axis.origins + tile]
                inputs, sums = pointer(source, origin), pointer(total, origin)
                if along > 1:
                    for i in range(0, length, PAIRS):
                        _transpose_into(pointer(buffers, 2 * i), pitch, pointer(inputs, i * along), along, False)
                for k in range(PAIRS):
                    pair, row = pointer(buffers, k * pitch), 2 * k * across
                    if along == 1:
                        for i in range(0, length, LANES):
                            first, second = load(inputs, row + i), load(inputs, row + across + i)
                            store(pair, 2 * i, simd.zip_low(first, second))
                            store(pair, 2 * i + LANES, simd.zip_high(first, second))
                        ahead, later = pointer(gain, (origin + row) * gain_varies), pointer(sums, row)
                    elif starts_sum:
                        for i in range(k * length // PAIRS, (k + 1) * length // PAIRS):
                            prefetch(inputs if tile % 2 else sums, i * along + 2 * LANES)
                        ahead = later = pair
                    else:
                        # The next slab of a volume, in the order that memory holds it.
                        coming = origins[axis.origins + min((group + 1) * share, axis.tiles - 1)]
                        coming += ((tile - group * share) * PAIRS + k) * 2 * length
                        ahead, later = pointer(source, coming), pointer(total, coming)
                    _advance_pair(
                        axis,
                        tile * PAIRS + k,
                        pair,
                        spectrum,
                        pointer(state, 0),
                        pointer(tables, 0),
                        buoyancy,
                        transposed,
                        ahead,
                        later,
                    )
                    if along == 1:
                        gains, outputs = pointer(gain, origin * gain_varies), pointer(target, origin)
                        for i in range(0, length, LANES):
                            low, high = load(pair, 2 * i), load(pair, 2 * i + LANES)
                            for at, change in (
                                (row + i, simd.evens(low, high)),
                                (row + across + i, simd.odds(low, high)),
                            ):
                                store(
                                    outputs,
                                    at,
                                    load(outputs, at) + load(gains, at * gain_varies) * (load(sums, at) + change),
                                )
                if along > 1:
                    for i in range(0, length, PAIRS):
                        _transpose_into(pointer(sums, i * along), along, pointer(buffers, 2 * i), pitch, not starts_sum)


@parallel_kernel
def sweep(
    workers: int,
    axes: Array,
    transposed: bool,
    origins: Array,
    tables: Array,
    buoyancy: Array,
    gain: Array,
    state: Array,
    scratch: Array,
    source: Array,
    total: Array,
    target: Array,
) -> None:
    """Add `gain * Σ divergence(velocity)` to `target`, after advancing each velocity by the gradient of `source`.

    The first axis is swept alone. The others follow slab by slab, so a step has two barriers in 2D and in 3D.
    """
    for phase in range(2):
        swept = axes[:1] if phase == 0 else axes[1:]
        groups = swept[0].tiles if len(swept) == 1 else axes[0].length
        starts_sum = phase == 0
        if workers == 1:
            _sweep_share(
                np.int64(0),
                workers,
                swept,
                groups,
                transposed,
                starts_sum,
                origins,
                tables,
                buoyancy,
                gain,
                state,
                scratch,
                source,
                total,
                target,
            )
        else:
            for worker in prange(workers):
                _sweep_share(
                    np.int64(worker),
                    workers,
                    swept,
                    groups,
                    transposed,
                    starts_sum,
                    origins,
                    tables,
                    buoyancy,
                    gain,
                    state,
                    scratch,
                    source,
                    total,
                    target,
                )

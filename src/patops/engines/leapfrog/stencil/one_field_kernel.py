"""The inner loop of the one-field stencil. With q = p / √ρ, a step is one sweep:

    d = ∇²q - V q + E q + inflow                    V = √ρ ∇²(1/√ρ), and E is the PML's correction
    q⁺ = 2q - q⁻ + B(∞) d + Σ weight · memory       written over q⁻
    memory = decay (memory + d) - d

`rows_kernel.py` says what the pointers require.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import LANES, moved, pointer, prefetch
from patops.engines.leapfrog.cell_kernel import Work, clear
from patops.engines.leapfrog.stencil import rows_kernel as rows
from patops.engines.leapfrog.stencil.fours import fetch_four, four_zeros, load_four, minus, plus, store_four, times
from patops.engines.leapfrog.stencil.layers_kernel import Layers, correct
from patops.engines.leapfrog.stencil.layout import TILE
from patops.model.checks import Array


@inlined_helper
def _across_planes(row: Any, result: Any, tables: Any, now: Array) -> None:
    """Apply the stencil across the planes of a tile, to one row of each."""
    length = rows.length_of(tables)
    for i in range(0, length, LANES):
        field = moved(pointer(now, row.start), i)
        sums = rows.across(tables.coefficients, field, tables.strides[0], row.ahead, four_zeros(field), False)
        store_four(pointer(result, i), TILE * length, sums)


@inlined_helper
def _step_strip(first: int, given: Any, tables: Any, work: Any, now: Array, before: Array) -> None:
    """Complete what is `given` of d, and take the step. In one loop, the taps hide the step's memory traffic."""
    row, stride, length = tables.rows[first], tables.strides[len(tables.strides) - 2], rows.length_of(tables)
    for i in range(0, length, LANES):
        field, target = moved(pointer(now, row.start), i), moved(pointer(before, row.start), i)
        d = rows.across(tables.coefficients, field, stride, TILE * stride, load_four(moved(given, i), length), False)
        d = rows.along(tables.coefficients, field, stride, d, False)
        here, centre = load_four(field, stride), rows.map_at(tables, 0, row, i)
        fetch_four(pointer(target, row.ahead), stride)
        rows.fetch_block(centre, row.maps_ahead)
        change = rows.compressed(plus(d, times(load_four(centre, LANES), here)), first, i, tables, work)
        store_four(target, stride, plus(plus(here, minus(here, load_four(target, stride))), change))


@helper
def _sweep_tile(
    tile: int, transposed: bool, tables: Any, layers: Any, work: Any, now: Array, before: Array, scratch: Any
) -> None:
    """Gather in `scratch` the taps across the planes, the PML's corrections and the inflow; then step each strip."""
    length, planes = rows.length_of(tables), TILE if len(tables.strides) == 3 else 1
    count = planes * TILE
    first = tile * count
    if planes == 1:
        clear(scratch, count * length)
    else:
        for k in range(TILE):
            _across_planes(tables.rows[first + k], pointer(scratch, k * length), tables, now)

    ends = pointer(scratch, count * length)
    for which in range(2 * planes if len(layers.ends) else 0):
        index = 2 * planes * tile + which
        patch, later = layers.ends[index], layers.ends[min(index + 2 * planes, len(layers.ends) - 1)]
        room = pointer(ends, TILE * patch.length)
        correct(patch, later, transposed, layers, pointer(now, 0), pointer(work.layer_memories, 0), room, ends)
        for k in range(TILE):
            d = pointer(scratch, (which // 2 * TILE + k) * length + patch.result)
            rows.add_row(d, pointer(ends, k * patch.length), patch.length)

    for k in range(count):
        row, d = tables.rows[first + k], pointer(scratch, k * length)
        later = tables.rows[min(first + count + k, len(tables.rows) - 1)]
        for axis in range(2):
            if row.layers[axis] >= 0:
                for i in range(0, length, LANES):
                    prefetch(pointer(work.layer_memories, later.layers[axis]), i)
                rows.add_row(d, pointer(work.layer_memories, row.layers[axis]), length)
        if transposed:
            rows.take_inflow(row, d, work, length)

    for k in range(0, count, TILE):
        _step_strip(first + k, pointer(scratch, k * length), tables, work, now, before)


@helper
def _share(
    worker: int, workers: int, phase: int, transposed: bool, tables: Any, layers: Any, work: Any, fields: Any
) -> None:
    """Correct the layers across the rows in phase 0, and sweep the tiles in phase 1."""
    now, before = fields
    scratch, memories = pointer(work.scratch, worker * work.scratch.shape[1]), pointer(work.layer_memories, 0)
    tasks = len(layers.across) if phase == 0 else len(tables.rows) // TILE ** (len(tables.strides) - 1)
    while True:
        task = claim(work.counters, worker, workers, tasks)
        if task < 0:
            return
        if phase == 0:
            patch, later = layers.across[task], layers.across[min(task + 1, tasks - 1)]
            result = pointer(memories, patch.result)
            correct(patch, later, transposed, layers, pointer(now, 0), memories, scratch, result)
        else:
            _sweep_tile(task, transposed, tables, layers, work, now, before, scratch)


@parallel_kernel
def take_step(
    workers: int, transposed: bool, tables: rows.Tables, layers: Layers, work: Work, now: Array, before: Array
) -> None:
    """Write the next q over `before`. If `transposed`, the inflow is added to d, and emptied."""
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _share(np.int64(0), workers, np.int64(phase), transposed, tables, layers, work, (now, before))
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, np.int64(phase), transposed, tables, layers, work, (now, before))

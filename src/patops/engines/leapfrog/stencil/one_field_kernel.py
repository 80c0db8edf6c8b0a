"""The inner loop of the one-field stencil. With q = p / √ρ, a step is one sweep:

    d = ∇²q - V q + E q + inflow                    V = √ρ ∇²(1/√ρ), and E is the PML's correction
    q⁺ = 2q - q⁻ + B(∞) d + Σ weight · memory       written over q⁻
    memory = decay (memory + d) - d

`rows_kernel.py` says what the pointers require.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store
from patops.engines.leapfrog.cell_kernel import Work, flushed
from patops.engines.leapfrog.stencil import rows_kernel as rows
from patops.engines.leapfrog.stencil.layers_kernel import Layers, correct
from patops.engines.leapfrog.stencil.layout import TILE
from patops.model.checks import Array


@inlined_helper
def _sideways(row: Any, i: int, j: int) -> Any:
    return load(row, i + j) + load(row, i - j)


@helper
def _in_plane(taps: Array, field: Any, stride: int, result: Any, length: int) -> None:
    """Sum the taps along `TILE` rows and across them. Across, two windows of rows slide outwards in registers."""
    second, third, fourth = pointer(field, stride), pointer(field, 2 * stride), pointer(field, 3 * stride)
    for i in range(0, length, LANES):
        a, b, c, d = load(field, i), load(second, i), load(third, i), load(fourth, i)
        e, f, g, h = a, b, c, d
        lower, upper = pointer(field, i), pointer(fourth, i)
        w = x = y = z = splat(field, 0.0)
        for group in range(0, len(taps), TILE):
            for k in range(TILE):
                j = group + k + 1
                tap = splat(field, taps[group + k])
                lower, upper = pointer(lower, -stride), pointer(upper, stride)
                a, b, c, d = load(lower, 0), a, b, c
                e, f, g, h = f, g, h, load(upper, 0)
                w = w + tap * ((a + e) + _sideways(field, i, j))
                x = x + tap * ((b + f) + _sideways(second, i, j))
                y = y + tap * ((c + g) + _sideways(third, i, j))
                z = z + tap * ((d + h) + _sideways(fourth, i, j))
        rows.store_four(result, i, length, (w, x, y, z))


@inlined_helper
def _finish_row(row: Any, later: Any, d: Any, driven: bool, tables: Any, work: Any, now: Array, before: Array) -> None:
    """Complete d for one row, and take its step. `later` is the row that will be wanted a tile from now."""
    length = tables.maps.shape[2]
    for axis in range(2):
        if row.layers[axis] >= 0:
            rows.add_row(d, pointer(work.layer_memories, row.layers[axis]), length)
    if driven:
        rows.take_inflow(row, d, work, length)
    q, target = pointer(now, row.start), pointer(before, row.start)
    centre, stiffness = rows.map_of(tables, 0, row), rows.map_of(tables, 1, row)
    ahead, maps_ahead = later.start - row.start, later.maps - row.maps
    for i in range(0, length, LANES):
        prefetch(target, ahead + i)
        prefetch(centre, maps_ahead + i)
        prefetch(stiffness, maps_ahead + i)
        here = load(q, i)
        total = flushed(load(d, i) + load(centre, i) * here, d)
        store(d, i, total)
        store(target, i, here + (here - load(target, i)) + load(stiffness, i) * total)
    rows.relax_row(row, later, d, target, tables, work)


@helper
def _sweep_tile(
    tile: int, transposed: bool, tables: Any, layers: Any, work: Any, now: Array, before: Array, scratch: Any
) -> None:
    ndim, length = len(tables.strides), tables.maps.shape[2]
    planes = TILE if ndim == 3 else 1
    count = planes * TILE
    first = tile * count
    for plane in range(planes):
        field = pointer(now, tables.rows[first + plane * TILE].start)
        _in_plane(tables.coefficients, field, tables.strides[ndim - 2], pointer(scratch, plane * TILE * length), length)
    for k in range(TILE if ndim == 3 else 0):
        field, result = pointer(now, tables.rows[first + k].start), pointer(scratch, k * length)
        rows.across(tables.coefficients, field, tables.strides[0], result, TILE * length, length, False)

    ends = pointer(scratch, count * length)
    for which in range(2 * planes if len(layers.ends) else 0):
        patch = layers.ends[2 * planes * tile + which]
        room = pointer(ends, TILE * patch.length)
        correct(patch, transposed, layers, pointer(now, 0), pointer(work.layer_memories, 0), room, ends)
        for k in range(TILE):
            d = pointer(scratch, (which // 2 * TILE + k) * length + patch.result)
            rows.add_row(d, pointer(ends, k * patch.length), patch.length)

    for k in range(count):
        later = tables.rows[min(first + count + k, len(tables.rows) - 1)]
        _finish_row(tables.rows[first + k], later, pointer(scratch, k * length), transposed, tables, work, now, before)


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
            patch = layers.across[task]
            correct(patch, transposed, layers, pointer(now, 0), memories, scratch, pointer(memories, patch.result))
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

"""The inner loop of the one-field stencil. With q = p / √ρ, a step is one sweep:

    d = ∇²q - V q + E q + emission                  V = √ρ ∇²(1/√ρ), and E is the PML's correction
    q⁺ = 2q - q⁻ + B(∞) d + Σ weight · memory       written over q⁻
    memory = decay (memory + d) - d

No pointer is checked. Fields have the layout of `RowLayout`, with as many zeros round each row as there are taps. The
number of taps is a multiple of four, and every length a multiple of `LANES`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store
from patops.engines.stencil.layers_kernel import TINY, correct
from patops.engines.stencil.layout import TILE
from patops.model.checks import Array

ROW = np.dtype(
    [
        ("start", np.int64),  # in a field
        ("maps", np.int64),  # where its kind of row starts in each map
        ("has_receivers", np.int64),
        ("corrections", np.int64, 2),  # where the PML's are for the axes across the rows; -1 outside their layers
    ]
)


class StencilTables(NamedTuple):
    """What never changes.

    Attributes:
        rows: A `ROW` for each row, tile by tile. A tile is `TILE` rows, or `TILE` planes of those.
        strides: Items between neighbours along each axis.
        taps: The Laplacian's, without the centre.
        maps: The centre tap less V, B(∞), and the relaxations' weights, for each distinct kind of row.
        decays: Of the relaxations; `gains` scale their weights.
        patches: Those of the layers across the rows.
        end_patches: Those at the two ends of the rows of each plane of each tile, in the order of `rows`.
    """

    rows: Array
    strides: Array
    taps: Array
    maps: Array
    decays: Array
    gains: Array
    patches: Array
    end_patches: Array


class Layers(NamedTuple):
    """The taps of the PML's derivatives, and its Λ at the cells and between them."""

    taps: Array
    centred: Array
    staggered: Array


class StencilWork(NamedTuple):
    """What one run owns beside q. `scratch` has a row for each worker."""

    memories: Array
    layer_memories: Array
    corrections: Array
    inlet: Array
    scratch: Array
    counters: Array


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
        store(result, i, w)
        store(result, length + i, x)
        store(result, 2 * length + i, y)
        store(result, 3 * length + i, z)


@helper
def _add_across_planes(taps: Array, field: Any, stride: int, result: Any, pitch: int, length: int) -> None:
    """Add the taps across `TILE` planes, for one row of each. Their results lie `pitch` apart."""
    for i in range(0, length, LANES):
        lower, upper = pointer(field, i), pointer(field, i + 3 * stride)
        a, b, c, d = load(lower, 0), load(lower, stride), load(lower, 2 * stride), load(upper, 0)
        e, f, g, h = a, b, c, d
        w, x = load(result, i), load(result, pitch + i)
        y, z = load(result, 2 * pitch + i), load(result, 3 * pitch + i)
        for group in range(0, len(taps), TILE):
            for k in range(TILE):
                tap = splat(field, taps[group + k])
                lower, upper = pointer(lower, -stride), pointer(upper, stride)
                a, b, c, d = load(lower, 0), a, b, c
                e, f, g, h = f, g, h, load(upper, 0)
                w, x = w + tap * (a + e), x + tap * (b + f)
                y, z = y + tap * (c + g), z + tap * (d + h)
        store(result, i, w)
        store(result, pitch + i, x)
        store(result, 2 * pitch + i, y)
        store(result, 3 * pitch + i, z)


@inlined_helper
def _add(target: Any, source: Any, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(target, i) + load(source, i))


@inlined_helper
def _finish_row(row: Any, later: Any, d: Any, emits: bool, tables: Any, work: Any, now: Array, before: Array) -> None:
    """Complete d for one row, and take its step. `later` is the row that will be wanted a tile from now."""
    length = tables.maps.shape[2]
    map_size = tables.maps.shape[1] * length
    floor = splat(d, TINY)
    for axis in range(2):
        if row.corrections[axis] >= 0:
            _add(d, pointer(work.corrections, row.corrections[axis]), length)
    if emits and row.has_receivers:
        inlet = pointer(work.inlet, row.start)
        _add(d, inlet, length)
        for i in range(0, length, LANES):
            store(inlet, i, floor - floor)

    q, target = pointer(now, row.start), pointer(before, row.start)
    centre = pointer(tables.maps, row.maps)
    stiffness = pointer(centre, map_size)
    ahead, maps_ahead = later.start - row.start, later.maps - row.maps
    for i in range(0, length, LANES):
        prefetch(target, ahead + i)
        prefetch(centre, maps_ahead + i)
        prefetch(stiffness, maps_ahead + i)
        here = load(q, i)
        # Adding a tiny number and taking it away flushes the denormals ahead of a wave, which are slow.
        total = load(d, i) + load(centre, i) * here + floor - floor
        store(d, i, total)
        store(target, i, here + (here - load(target, i)) + load(stiffness, i) * total)

    for m in range(len(tables.decays)):
        memory = pointer(work.memories, m * len(now) + row.start)
        weights = pointer(stiffness, (1 + m % (len(tables.maps) - 2)) * map_size)
        gain = splat(d, tables.gains[m])
        decay = splat(d, tables.decays[m])
        for i in range(0, length, LANES):
            prefetch(memory, ahead + i)
            prefetch(weights, maps_ahead + i)
            held = load(memory, i)
            total = load(d, i)
            store(target, i, load(target, i) + load(weights, i) * (gain * held))
            store(memory, i, decay * (held + total) - total + floor - floor)


@helper
def _sweep_tile(
    tile: int, transposed: bool, tables: Any, layers: Any, work: Any, now: Array, before: Array, scratch: Any
) -> None:
    ndim = len(tables.strides)
    length = tables.maps.shape[2]
    planes = TILE if ndim == 3 else 1
    count = planes * TILE
    first = tile * count
    for plane in range(planes):
        field = pointer(now, tables.rows[first + plane * TILE].start)
        _in_plane(tables.taps, field, tables.strides[ndim - 2], pointer(scratch, plane * TILE * length), length)
    for k in range(TILE if ndim == 3 else 0):
        field = pointer(now, tables.rows[first + k].start)
        _add_across_planes(tables.taps, field, tables.strides[0], pointer(scratch, k * length), TILE * length, length)

    ends = pointer(scratch, count * length)
    for which in range(2 * planes if len(tables.end_patches) else 0):
        patch = tables.end_patches[2 * planes * tile + which]
        room = pointer(ends, TILE * patch.length)
        correct(patch, transposed, layers, pointer(now, 0), pointer(work.layer_memories, 0), room, ends)
        for k in range(TILE):
            d = pointer(scratch, (which // 2 * TILE + k) * length + patch.result)
            _add(d, pointer(ends, k * patch.length), patch.length)

    for k in range(count):
        later = tables.rows[min(first + count + k, len(tables.rows) - 1)]
        _finish_row(tables.rows[first + k], later, pointer(scratch, k * length), transposed, tables, work, now, before)


@helper
def _share(
    worker: int,
    workers: int,
    in_layers: bool,
    transposed: bool,
    tables: Any,
    layers: Any,
    work: Any,
    now: Array,
    before: Array,
) -> None:
    scratch = pointer(work.scratch, worker * work.scratch.shape[1])
    tasks = len(tables.patches) if in_layers else len(tables.rows) // TILE ** (len(tables.strides) - 1)
    while True:
        task = claim(work.counters, worker, workers, tasks)
        if task < 0:
            return
        if in_layers:
            patch = tables.patches[task]
            result = pointer(work.corrections, patch.result)
            correct(patch, transposed, layers, pointer(now, 0), pointer(work.layer_memories, 0), scratch, result)
        else:
            _sweep_tile(task, transposed, tables, layers, work, now, before, scratch)


@parallel_kernel
def take_step(
    workers: int, transposed: bool, tables: StencilTables, layers: Layers, work: StencilWork, now: Array, before: Array
) -> None:
    """Write the next q over `before`. If `transposed`, the inlet is added to d, and emptied."""
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _share(np.int64(0), workers, phase == 0, transposed, tables, layers, work, now, before)
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, phase == 0, transposed, tables, layers, work, now, before)

"""The inner loop of the staggered stencil: the velocities of every tile of rows, and then their pressures.

    u_ζ = Λ (Λ u_ζ + buoyancy · D⁺p)                for each axis ζ, with Λ the PML's damping
    d = Σ F D⁻u_ζ + emission                        F is the PML's filter in time
    p += B(∞) d + Σ weight · memory,    memory = decay (memory + d) - d

No pointer is checked. Fields have the layout of `RowLayout`, with `REACH` zeros round each row, and every length is a
multiple of `LANES`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store
from patops.engines.stencil.derivative import REACH
from patops.engines.stencil.layout import TILE
from patops.model.checks import Array

PLAN = np.dtype(
    [
        (name, np.int64)
        for name in (
            "ndim",
            "length",  # cells in a row
            "edge",  # items at each end of a row that the PML touches
            "size",  # items in a field
            "tile_rows",
            "relaxations",
            "map_pitch",  # items between the relaxations' maps, or zero if they share one
            "coefficient_pitch",  # and between any other two maps
        )
    ]
    + [("strides", np.int64, 3)]
)
# Each row has its start in a field and in a map, and for each axis the place of its damping and its PML memory (or -1).
START = 0
MAPS = 1
DAMPING = 2
MEMORY = 3
COLUMNS = 8


class StaggeredTables(NamedTuple):
    """What never changes. `centred` and `staggered` are Λ; `maps` the buoyancies, B(∞) and the weights."""

    plans: Array
    rows: Array
    taps: Array
    tiny: Array
    decays: Array
    gains: Array
    centred: Array
    staggered: Array
    maps: Array


class StaggeredWork(NamedTuple):
    """What one run owns. `strips` is the PML's memory, and `scratch` has a row for each worker."""

    state: Array
    strips: Array
    inlet: Array
    scratch: Array
    counters: Array


@helper
def _along(taps: Any, behind: Any, result: Any, length: int) -> None:
    """Differentiate a row along itself."""
    for i in range(0, length, LANES):
        even = odd = splat(taps, 0.0)
        for j in range(0, REACH, 2):
            even = even + splat(taps, taps[j]) * (load(behind, i + j + 1) - load(behind, i - j))
            odd = odd + splat(taps, taps[j + 1]) * (load(behind, i + j + 2) - load(behind, i - j - 1))
        store(result, i, even + odd)


@helper
def _across(taps: Any, behind: Any, stride: int, result: Any, pitch: int, length: int) -> None:
    """Differentiate across `TILE` rows. They share their taps, so two windows slide outwards in registers."""
    for i in range(0, length, LANES):
        lower, upper = pointer(behind, i), pointer(behind, i + TILE * stride)
        a, b, c, d = load(lower, 0), load(lower, stride), load(lower, 2 * stride), load(lower, 3 * stride)
        e, f, g, h = b, c, d, load(upper, 0)
        tap = splat(taps, taps[0])
        first, second, third, fourth = tap * (e - a), tap * (f - b), tap * (g - c), tap * (h - d)
        for j in range(1, REACH):
            lower = pointer(lower, -stride)
            upper = pointer(upper, stride)
            tap = splat(taps, taps[j])
            a, b, c, d = load(lower, 0), a, b, c
            e, f, g, h = f, g, h, load(upper, 0)
            first, second = first + tap * (e - a), second + tap * (f - b)
            third, fourth = third + tap * (g - c), fourth + tap * (h - d)
        store(result, i, first)
        store(result, pitch + i, second)
        store(result, 2 * pitch + i, third)
        store(result, 3 * pitch + i, fourth)


@helper
def _differentiate(plan: Any, tile: Any, axis: int, taps: Any, field: Any, result: Any) -> None:
    """Fill `result`, a row at a time, with the derivative half a cell further along `axis`."""
    length = plan.length
    if axis == plan.ndim - 1:
        for k in range(plan.tile_rows):
            _along(taps, pointer(field, tile[k * COLUMNS + START]), pointer(result, k * length), length)
        return
    lines = plan.tile_rows // TILE
    for line in range(lines):
        k, apart = (line, lines) if axis == 0 else (line * TILE, 1)
        behind = pointer(field, tile[k * COLUMNS + START])
        _across(taps, behind, plan.strides[axis], pointer(result, k * length), apart * length, length)


@helper
def _fetch(first: Any, second: Any, third: Any, length: int) -> None:
    for i in range(0, length, 2 * LANES):
        prefetch(first, i)
        prefetch(second, i)
        prefetch(third, i)


@helper
def _velocities(plan: Any, tile: Any, later: Any, buffer: Any, tables: Any, state: Any) -> None:
    taps = pointer(tables.taps, 0)
    staggered = pointer(tables.staggered, 0)
    maps = pointer(tables.maps, 0)
    length = plan.length
    floor = splat(state, tables.tiny[0])
    ahead = later[START] - tile[START]
    for axis in range(plan.ndim):
        _differentiate(plan, tile, axis, taps, state, buffer)
        buoyancy = pointer(maps, axis * plan.coefficient_pitch)
        is_last = axis == plan.ndim - 1
        for k in range(plan.tile_rows):
            row = pointer(tile, k * COLUMNS)
            gradient = pointer(buffer, k * length)
            velocity = pointer(state, (1 + axis) * plan.size + row[START])
            row_buoyancy = pointer(buoyancy, row[MAPS])
            damping = pointer(staggered, row[DAMPING + 2 * axis])
            newest = pointer(state, row[START] + ahead + REACH * plan.strides[axis])
            _fetch(pointer(velocity, ahead), pointer(buoyancy, later[k * COLUMNS + MAPS]), newest, length)
            for i in range(0, length, LANES):
                factor = load(damping, i * is_last)
                push = load(row_buoyancy, i) * load(gradient, i)
                # Adding a tiny number and taking it away flushes the denormals ahead of a wave, which are slow.
                store(velocity, i, factor * (factor * load(velocity, i) + push) + floor - floor)


@helper
def _absorb(change: Any, damping: Any, varies: bool, memory: Any, first: int, stop: int) -> None:
    """Apply the split density's PML to part of a row, as a filter in time."""
    for i in range(first, stop, LANES):
        factor = load(damping, i * varies)
        entering = factor * load(change, i)
        leaving = entering + load(memory, i - first)
        store(change, i, leaving)
        store(memory, i - first, factor * factor * leaving - entering)


@helper
def _divergences(plan: Any, tile: Any, buffer: Any, tables: Any, state: Any, strips: Any) -> None:
    """Fill one part of `buffer` for each axis."""
    taps = pointer(tables.taps, 0)
    centred = pointer(tables.centred, 0)
    length = plan.length
    edge = plan.edge
    for axis in range(plan.ndim):
        part = pointer(buffer, axis * plan.tile_rows * length)
        is_last = axis == plan.ndim - 1
        _differentiate(plan, tile, axis, taps, pointer(state, (1 + axis) * plan.size - plan.strides[axis]), part)
        for k in range(plan.tile_rows):
            row = pointer(tile, k * COLUMNS + 2 * axis)
            change = pointer(part, k * length)
            if row[MEMORY] >= 0:
                damping = pointer(centred, row[DAMPING])
                memory = pointer(strips, row[MEMORY])
                _absorb(change, damping, is_last, memory, np.int64(0), edge if is_last else length)
                if is_last:
                    _absorb(change, damping, is_last, pointer(memory, edge), max(length - edge, edge), length)


@helper
def _pressures(
    plan: Any, tile: Any, later: Any, buffer: Any, tables: Any, state: Any, inlets: Any, emits: bool
) -> None:
    maps = pointer(tables.maps, 0)
    length = plan.length
    size = plan.size
    ahead = later[START] - tile[START]
    part = plan.tile_rows * length
    floor = splat(state, tables.tiny[0])
    stiffness = pointer(maps, plan.ndim * plan.coefficient_pitch)
    for k in range(plan.tile_rows):
        row = pointer(tile, k * COLUMNS)
        change = pointer(buffer, k * length)
        pressure = pointer(state, row[START])
        stiff = pointer(stiffness, row[MAPS])
        upcoming = pointer(stiffness, later[k * COLUMNS + MAPS])
        third = pointer(change, 2 * part)
        newest = pointer(pressure, size + ahead + (REACH - 1) * plan.strides[0])
        _fetch(pointer(pressure, ahead), upcoming, newest, length)
        if emits:
            inlet = pointer(inlets, row[START])
            for i in range(0, length, LANES):
                prefetch(inlet, ahead + i)
                store(change, i, load(change, i) + load(inlet, i))
                store(inlet, i, floor - floor)
        for i in range(0, length, LANES):
            total = load(change, i) + load(change, part + i) + load(third, i) + floor - floor
            store(change, i, total)
            store(pressure, i, load(pressure, i) + load(stiff, i) * total)
        newest = pointer(pressure, 2 * size + ahead + (REACH - 1) * plan.strides[1])
        _fetch(newest, pointer(pressure, plan.ndim * size + ahead), pointer(upcoming, plan.coefficient_pitch), length)
        for m in range(plan.relaxations):
            memory = pointer(pressure, (1 + plan.ndim + m) * size)
            weights = pointer(stiff, plan.coefficient_pitch + m * plan.map_pitch)
            gain = splat(state, tables.gains[m])
            decay = splat(state, tables.decays[m])
            for i in range(0, length, LANES):
                prefetch(memory, ahead + i)
                held = load(memory, i)
                total = load(change, i)
                store(pressure, i, load(pressure, i) + load(weights, i) * (gain * held))
                store(memory, i, decay * (held + total) - total)


@helper
def _share(worker: int, workers: int, first_phase: bool, emits: bool, tables: Any, work: Any) -> None:
    plan = tables.plans[0]
    fields = pointer(work.state, 0)
    buffer = pointer(work.scratch, worker * work.scratch.shape[1])
    tiles = len(tables.rows) // plan.tile_rows
    pitch = plan.tile_rows * COLUMNS
    while True:
        task = claim(work.counters, worker, workers, tiles)
        if task < 0:
            return
        # A tile touches too many short runs of memory for the processor to foresee, so each fetches the next.
        tile = pointer(tables.rows, task * pitch)
        later = pointer(tables.rows, min(task + 1, tiles - 1) * pitch)
        if first_phase:
            _velocities(plan, tile, later, buffer, tables, fields)
        else:
            _divergences(plan, tile, buffer, tables, fields, pointer(work.strips, 0))
            _pressures(plan, tile, later, buffer, tables, fields, pointer(work.inlet, 0), emits)


@parallel_kernel
def take_step(workers: int, emits: bool, tables: StaggeredTables, work: StaggeredWork) -> None:
    """Advance the wave. If it `emits`, the inlet is added to the divergence, and emptied."""
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _share(np.int64(0), workers, phase == 0, emits, tables, work)
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, phase == 0, emits, tables, work)

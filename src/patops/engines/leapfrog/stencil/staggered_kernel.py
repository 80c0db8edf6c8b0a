"""The inner loop of the staggered stencil: the velocities of every tile of rows, and then their pressures.

    u_ζ = Λ (Λ u_ζ - buoyancy · D⁺p)                for each axis ζ, with Λ the PML's damping
    d = inflow - Σ F D⁻u_ζ                          F is the PML's filter in time
    p += B(∞) d + Σ weight · memory,    memory = decay (memory + d) - d

The coefficients carry the minus signs. `rows_kernel.py` says what the pointers require.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import LANES, load, moved, pointer, prefetch, store
from patops.engines.leapfrog.cell_kernel import Work, absorbed, flushed
from patops.engines.leapfrog.stencil import rows_kernel as rows
from patops.engines.leapfrog.stencil.fours import fetch_four, four_zeros, load_four, plus, store_four
from patops.engines.leapfrog.stencil.layout import TILE
from patops.engines.leapfrog.stencil.rows_kernel import Tables, length_of
from patops.model.checks import Array


class Damping(NamedTuple):
    """The PML's Λ at the cells and between them, and the items at each end of a row that it touches."""

    centred: Array
    staggered: Array
    edge: int


@helper
def _differentiate(tables: Any, first: int, axis: int, field: Any, result: Any) -> None:
    """Fill `result` with the derivative of the tile that starts at row `first`, half a cell further along `axis`."""
    ndim, length = len(tables.strides), length_of(tables)
    for line in range(TILE if ndim == 3 else 1):
        k, apart = (line, TILE) if axis == ndim - 3 else (line * TILE, 1)
        row, stride = tables.rows[first + k], tables.strides[min(axis, ndim - 2)]
        for i in range(0, length, LANES):
            block = moved(field, row.start + i)
            if axis == ndim - 1:
                sums = rows.along(tables.coefficients, block, stride, four_zeros(block), True)
            else:
                sums = rows.across(tables.coefficients, block, stride, row.ahead, four_zeros(block), True)
            store_four(pointer(result, k * length + i), apart * length, sums)


@inlined_helper
def _velocities(first: int, count: int, scratch: Any, tables: Any, damping: Any, work: Any, pressure: Array) -> None:
    ndim, length = len(tables.strides), length_of(tables)
    for axis in range(ndim):
        _differentiate(tables, first, axis, pointer(pressure, 0), scratch)
        for k in range(count):
            row = tables.rows[first + k]
            gradient, velocity = pointer(scratch, k * length), pointer(work.velocity, axis * len(pressure) + row.start)
            factors, varies = pointer(damping.staggered, row.damping[axis]), axis == ndim - 1
            for i in range(0, length, LANES):
                buoyancy = pointer(rows.map_at(tables, axis, row, i), k % TILE * LANES)
                prefetch(velocity, row.ahead + i)
                prefetch(buoyancy, row.maps_ahead)
                factor, push = load(factors, i * varies), load(buoyancy, 0) * load(gradient, i)
                store(velocity, i, flushed(factor * (factor * load(velocity, i) + push)))


@inlined_helper
def _absorb(change: Any, factors: Any, varies: bool, memory: Any, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store(change, i, absorbed(load(change, i), load(factors, i * varies), memory, i - start))


@inlined_helper
def _pressures(
    first: int, count: int, scratch: Any, tables: Any, damping: Any, work: Any, pressure: Array, driven: bool
) -> None:
    ndim, length, edge = len(tables.strides), length_of(tables), damping.edge
    part = count * length
    for axis in range(ndim):
        behind = pointer(work.velocity, axis * len(pressure) - tables.strides[axis])
        _differentiate(tables, first, axis, behind, pointer(scratch, axis * part))
    for k in range(count):
        row, d = tables.rows[first + k], pointer(scratch, k * length)
        for axis in range(ndim):
            change, factors = pointer(d, axis * part), pointer(damping.centred, row.damping[axis])
            memory = pointer(work.layer_memories, row.layers[axis])
            if axis == ndim - 1:
                _absorb(change, factors, True, memory, np.int64(0), edge)
                _absorb(change, factors, True, pointer(memory, edge), max(length - edge, edge), length)
            elif row.layers[axis] >= 0:
                _absorb(change, factors, False, memory, np.int64(0), length)
        if driven:
            rows.take_inflow(row, d, work, length)
    stride, newest = tables.strides[ndim - 2], pointer(work.velocity, (ndim - 1) * len(pressure))
    for k in range(0, count, TILE):
        row = tables.rows[first + k]
        for i in range(0, length, LANES):
            d, target = moved(scratch, k * length + i), moved(pointer(pressure, row.start), i)
            fetch_four(pointer(target, row.ahead), stride)
            fetch_four(moved(newest, row.start + row.ahead + i), stride)
            total = load_four(d, length)
            for axis in range(1, ndim):
                total = plus(total, load_four(moved(d, axis * part), length))
            change = rows.compressed(total, first + k, i, tables, work)
            store_four(target, stride, plus(load_four(target, stride), change))


@helper
def _share(worker: int, workers: int, phase: int, driven: bool, tables: Any, damping: Any, work: Any, p: Array) -> None:
    scratch = pointer(work.scratch, worker * work.scratch.shape[1])
    count = TILE ** (len(tables.strides) - 1)
    while True:
        tile = claim(work.counters, worker, workers, len(tables.rows) // count)
        if tile < 0:
            return
        if phase == 0:
            _velocities(tile * count, count, scratch, tables, damping, work, p)
        else:
            _pressures(tile * count, count, scratch, tables, damping, work, p, driven)


@parallel_kernel
def take_step(workers: int, driven: bool, tables: Tables, damping: Damping, work: Work, pressure: Array) -> None:
    """Advance the velocity, and then the pressure."""
    counters = work.counters
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _share(np.int64(0), workers, np.int64(phase), driven, tables, damping, work, pressure)
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, np.int64(phase), driven, tables, damping, work, pressure)

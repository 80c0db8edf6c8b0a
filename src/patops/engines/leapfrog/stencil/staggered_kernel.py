"""The inner loop of the staggered stencil: the velocities of every tile of rows, and then their pressures.

    u_ζ = Λ (Λ u_ζ - buoyancy · D⁺p)                for each axis ζ, with Λ the PML's damping
    d = inflow - Σ F D⁻u_ζ                          F is the PML's filter in time
    p += B(∞) d + Σ weight · memory,    memory = decay (memory + d) - d

The coefficients carry the minus signs. `rows_kernel.py` says what the pointers require.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store
from patops.engines.leapfrog.cell_kernel import Work, absorbed, flushed
from patops.engines.leapfrog.stencil.layout import TILE
from patops.engines.leapfrog.stencil.rows_kernel import Tables, across, map_of, relax_row, store_four, take_inflow
from patops.model.checks import Array


class Damping(NamedTuple):
    """The PML's Λ at the cells and between them, and the items at each end of a row that it touches."""

    centred: Array
    staggered: Array
    edge: int


@helper
def _along(coefficients: Array, first: Any, stride: int, result: Any, length: int) -> None:
    """Differentiate each of `TILE` rows along itself."""
    second, third, fourth = pointer(first, stride), pointer(first, 2 * stride), pointer(first, 3 * stride)
    for i in range(0, length, LANES):
        w = x = y = z = splat(first, 0.0)
        for group in range(0, len(coefficients), TILE):
            for k in range(TILE):
                tap, ahead, behind = splat(first, coefficients[group + k]), i + group + k + 1, i - group - k
                w = w + tap * (load(first, ahead) - load(first, behind))
                x = x + tap * (load(second, ahead) - load(second, behind))
                y = y + tap * (load(third, ahead) - load(third, behind))
                z = z + tap * (load(fourth, ahead) - load(fourth, behind))
        store_four(result, i, length, (w, x, y, z))


@helper
def _differentiate(tables: Any, first: int, axis: int, field: Any, result: Any) -> None:
    """Fill `result` with the derivative of the tile that starts at row `first`, half a cell further along `axis`."""
    ndim, length = len(tables.strides), tables.maps.shape[2]
    for line in range(TILE if ndim == 3 else 1):
        k, apart = (line, TILE) if axis == ndim - 3 else (line * TILE, 1)
        behind, target = pointer(field, tables.rows[first + k].start), pointer(result, k * length)
        if axis == ndim - 1:
            _along(tables.coefficients, behind, tables.strides[ndim - 2], target, length)
        else:
            across(tables.coefficients, behind, tables.strides[axis], target, apart * length, length, True)


@inlined_helper
def _velocities(first: int, count: int, scratch: Any, tables: Any, damping: Any, work: Any, pressure: Array) -> None:
    ndim, length = len(tables.strides), tables.maps.shape[2]
    for axis in range(ndim):
        _differentiate(tables, first, axis, pointer(pressure, 0), scratch)
        for k in range(count):
            row, later = tables.rows[first + k], tables.rows[min(first + count + k, len(tables.rows) - 1)]
            gradient, velocity = pointer(scratch, k * length), pointer(work.velocity, axis * len(pressure) + row.start)
            buoyancy, factors = map_of(tables, axis, row), pointer(damping.staggered, row.damping[axis])
            newest = pointer(pressure, later.start + len(tables.coefficients) * tables.strides[axis])
            ahead, maps_ahead, varies = later.start - row.start, later.maps - row.maps, axis == ndim - 1
            for i in range(0, length, LANES):
                # A tile touches too many short runs of memory for the processor to foresee, so each fetches the next.
                prefetch(velocity, ahead + i)
                prefetch(buoyancy, maps_ahead + i)
                prefetch(newest, i)
                factor, push = load(factors, i * varies), load(buoyancy, i) * load(gradient, i)
                store(velocity, i, flushed(factor * (factor * load(velocity, i) + push), velocity))


@inlined_helper
def _absorb(change: Any, factors: Any, varies: bool, memory: Any, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store(change, i, absorbed(load(change, i), load(factors, i * varies), memory, i - start))


@inlined_helper
def _pressures(
    first: int, count: int, scratch: Any, tables: Any, damping: Any, work: Any, pressure: Array, driven: bool
) -> None:
    ndim, length, edge = len(tables.strides), tables.maps.shape[2], damping.edge
    part = count * length
    for axis in range(ndim):
        behind = pointer(work.velocity, axis * len(pressure) - tables.strides[axis])
        _differentiate(tables, first, axis, behind, pointer(scratch, axis * part))
    for k in range(count):
        row, later = tables.rows[first + k], tables.rows[min(first + count + k, len(tables.rows) - 1)]
        d, target, stiffness = pointer(scratch, k * length), pointer(pressure, row.start), map_of(tables, ndim, row)
        for axis in range(ndim):
            newest = axis * len(pressure) + later.start + (len(tables.coefficients) - 1) * tables.strides[axis]
            for i in range(0, length, 2 * LANES):
                prefetch(pointer(work.velocity, newest), i)
            change, factors = pointer(d, axis * part), pointer(damping.centred, row.damping[axis])
            memory = pointer(work.layer_memories, row.layers[axis])
            if axis == ndim - 1:
                _absorb(change, factors, True, memory, np.int64(0), edge)
                _absorb(change, factors, True, pointer(memory, edge), max(length - edge, edge), length)
            elif row.layers[axis] >= 0:
                _absorb(change, factors, False, memory, np.int64(0), length)
        if driven:
            take_inflow(row, d, work, length)
        ahead, maps_ahead = later.start - row.start, later.maps - row.maps
        for i in range(0, length, LANES):
            prefetch(target, ahead + i)
            prefetch(stiffness, maps_ahead + i)
            # In 2D the third part stays zero.
            total = flushed(load(d, i) + load(d, part + i) + load(d, 2 * part + i), d)
            store(d, i, total)
            store(target, i, load(target, i) + load(stiffness, i) * total)
        relax_row(row, later, d, target, tables, work)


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

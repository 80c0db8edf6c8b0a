"""The sweep for where a kernel cannot call FFTW: the same stages, each over the whole grid, between pyFFTW's plans.

`sweep_kernel.py` gives the update, and what its pointers require.
"""

from typing import Any

import numpy as np

from patops.engines.kernels import eights, fftw
from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, serial_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer, store
from patops.engines.leapfrog.cell_kernel import Work
from patops.engines.leapfrog.spectral import sweep_kernel as kernel
from patops.engines.leapfrog.spectral.sweep_kernel import PAIRS, SweepTables, absorb, transpose_into, turn
from patops.model.checks import Array

# Lines are taken about this many numbers at a time, which stay in cache through the stages.
_ITEMS_AT_ONCE = 2**16


class WholeSweep:
    """One run's room for a batch of lines and its spectrum."""

    def __init__(self, tables: SweepTables, work: Work) -> None:
        self._tables = tables
        self._work = work
        axes, dtype = tables.axes, work.inflow.dtype
        room = max(_ITEMS_AT_ONCE, LANES * int(axes["length"].max()))
        self._lines = aligned_zeros(room, dtype)
        self._spectrum = aligned_zeros(room, dtype)
        self._batches = []
        for axis, (length, tiles) in enumerate(axes[["length", "tiles"]].tolist()):
            line = fftw.ArrayLayout((length,), (1,), dtype.char.upper())
            size = room // (LANES * length)
            transforms = fftw.Transform(line, line, 1, -1), fftw.Transform(line, line, 1, 1)
            self._batches += [(axis, first, min(size, tiles - first), transforms) for first in range(0, tiles, size)]

    def __call__(self, source: Array, target: Array, gain: Array, *, transposed: bool) -> None:
        """Do what `sweep_kernel.sweep` does."""
        tables, work, lines, total = self._tables, self._work, self._lines, self._work.inflow
        for axis, first, tiles, transforms in self._batches:
            batch = axis, first, tiles
            _exchange(tables, work.layer_memories, batch, source, lines, False, transposed)
            self._differentiate(axis, tiles, transforms, kernel.GRADIENT_REAL)
            _accelerate(tables, axis, first, tiles, work.velocity, lines)
            self._differentiate(axis, tiles, transforms, kernel.DIVERGENCE_REAL)
            _exchange(tables, work.layer_memories, batch, total, lines, True, not transposed)
        for m, memory in enumerate(work.memories):
            weights = tables.weights[m % len(tables.weights)]
            target += (weights if len(weights) > LANES else weights[0]) * (tables.gains[m] * memory)
            memory[:] = tables.decays[m] * (memory + total) - total
        target += np.multiply(total, gain if len(gain) > LANES else gain[0], out=total)
        total.fill(0)

    def _differentiate(self, axis: int, tiles: int, transforms: tuple[fftw.Transform, ...], row: int) -> None:
        items = 2 * transforms[0].source.shape[0]
        fftw.run_whole(transforms[0], tiles * PAIRS, self._lines, items, self._spectrum, items)
        _turn(self._tables, axis, tiles, self._spectrum, row)
        fftw.run_whole(transforms[1], tiles * PAIRS, self._spectrum, items, self._lines, items)


@serial_kernel
def _exchange(
    tables: SweepTables, layer_memories: Array, batch: Any, field: Array, lines: Array, back: bool, damp: bool
) -> None:
    """Copy a batch's tiles of `field` into pairs of lines, or add them `back`; with the PML's filter if `damp`."""
    which, first, tiles = batch
    axis = tables.axes[which]
    items = 2 * tables.axes[which].length
    damping = pointer(tables.lines, axis.tables + kernel.DAMPING * items)
    for tile in range(tiles):
        cells = pointer(field, tables.origins[axis.origins + first + tile])
        pairs = pointer(lines, tile * PAIRS * items)
        if not back:
            _move(axis, cells, pairs, False)
        for k in range(PAIRS * damp):
            memory = pointer(layer_memories, axis.memory + ((first + tile) * PAIRS + k) * 2 * axis.edge)
            absorb(axis, pointer(pairs, k * items), memory, damping)
        if back:
            _move(axis, cells, pairs, True)


@helper
def _move(axis: Any, cells: Any, pairs: Any, back: bool) -> None:
    length, along, across = axis.length, axis.along, axis.across
    if along > 1:
        for i in range(0, length, PAIRS):
            if back:
                transpose_into(pointer(cells, i * along), along, pointer(pairs, 2 * i), 2 * length, True)
            else:
                transpose_into(pointer(pairs, 2 * i), 2 * length, pointer(cells, i * along), along, False)
        return
    for k in range(PAIRS):
        rows = pointer(cells, 2 * k * across)
        pair = pointer(pairs, 2 * k * length)
        for i in range(0, length, LANES):
            if back:
                low, high = load(pair, 2 * i), load(pair, 2 * i + LANES)
                store(rows, i, load(rows, i) + eights.evens(low, high))
                store(rows, across + i, load(rows, across + i) + eights.odds(low, high))
            else:
                store(pair, 2 * i, eights.zip_low(load(rows, i), load(rows, across + i)))
                store(pair, 2 * i + LANES, eights.zip_high(load(rows, i), load(rows, across + i)))


@serial_kernel
def _turn(tables: SweepTables, which: int, tiles: int, spectrum: Array, row: int) -> None:
    axis = tables.axes[which]
    items = 2 * tables.axes[which].length
    real = pointer(tables.lines, axis.tables + row * items)
    imag = pointer(tables.lines, axis.tables + kernel.DERIVATIVE_IMAG * items)
    for pair in range(tiles * PAIRS):
        for i in range(0, items, LANES):
            turn(pointer(spectrum, pair * items), real, imag, i)


@serial_kernel
def _accelerate(tables: SweepTables, which: int, first: int, tiles: int, velocities: Array, lines: Array) -> None:
    """Advance the velocities by the gradients in `lines`, and leave a copy of them there."""
    axis = tables.axes[which]
    items = 2 * tables.axes[which].length
    varies = len(tables.buoyancy) > LANES
    damping = pointer(tables.lines, axis.tables + kernel.STAGGERED_DAMPING * items)
    for pair in range(tiles * PAIRS):
        at = (first * PAIRS + pair) * items
        gradient = pointer(lines, pair * items)
        velocity = pointer(velocities, axis.velocity + at)
        row_buoyancy = pointer(tables.buoyancy, (axis.buoyancy + at) * varies)
        for i in range(0, items, LANES):
            factor = load(damping, i)
            moved = factor * (factor * load(velocity, i) + load(row_buoyancy, i * varies) * load(gradient, i))
            store(velocity, i, moved)
            store(gradient, i, moved)

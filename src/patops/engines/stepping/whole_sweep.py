"""The sweep for where a kernel cannot call FFTW: the same stages, each over the whole grid, between pyFFTW's plans.

`sweep_kernel.py` gives the update, and what its pointers require.
"""

from typing import Any

import numpy as np

from patops.engines.kernels import eights, fftw
from patops.engines.kernels.eights import LANES, load, swap_neighbours
from patops.engines.kernels.jit import helper, serial_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer, store
from patops.engines.stepping import sweep_kernel as kernel
from patops.engines.stepping.sweep_kernel import PAIRS, Relaxing, SweepTables, absorb, transpose_into
from patops.model.checks import Array

# Lines are taken about this many numbers at a time, which stay in cache through the stages.
_ITEMS_AT_ONCE = 2**15


class WholeSweep:
    """One run's room for a batch of lines and its spectrum."""

    def __init__(self, tables: SweepTables, state: Array, total: Array) -> None:
        self._tables = tables
        self._state = state
        self._total = total
        axes = tables.axes
        room = max(_ITEMS_AT_ONCE, LANES * int(axes["length"].max()))
        self._lines = aligned_zeros(room, state.dtype)
        self._spectrum = aligned_zeros(room, state.dtype)
        self._batches = []
        for axis, (length, tiles) in enumerate(axes[["length", "tiles"]].tolist()):
            line = fftw.ArrayLayout((length,), (1,), state.dtype.char.upper())
            size = room // (LANES * length)
            transforms = fftw.Transform(line, line, 1, -1), fftw.Transform(line, line, 1, 1)
            self._batches += [(axis, first, min(size, tiles - first), transforms) for first in range(0, tiles, size)]

    def __call__(self, source: Array, target: Array, gain: Array, relaxing: Relaxing, *, transposed: bool) -> None:
        """Do what `sweep_kernel.sweep` does."""
        lines = self._lines
        tables = self._tables
        state = self._state
        for axis, first, tiles, transforms in self._batches:
            _exchange(tables, axis, first, tiles, state, source, lines, False, transposed)
            self._differentiate(axis, tiles, transforms, kernel.GRADIENT_REAL)
            _accelerate(tables, axis, first, tiles, state, lines)
            self._differentiate(axis, tiles, transforms, kernel.DIVERGENCE_REAL)
            _exchange(tables, axis, first, tiles, state, self._total, lines, True, not transposed)
        for m, memory in enumerate(relaxing.memories):
            weights = relaxing.weights[m % len(relaxing.weights)]
            target += (weights if len(weights) > LANES else weights[0]) * (relaxing.gains[m] * memory)
            memory[:] = relaxing.decays[m] * (memory + self._total) - self._total
        target += np.multiply(self._total, gain if len(gain) > LANES else gain[0], out=self._total)
        self._total.fill(0)

    def _differentiate(self, axis: int, tiles: int, transforms: tuple[fftw.Transform, ...], row: int) -> None:
        items = 2 * transforms[0].source.shape[0]
        fftw.run_whole(transforms[0], tiles * PAIRS, self._lines, items, self._spectrum, items)
        _turn(self._tables, axis, tiles, self._spectrum, row)
        fftw.run_whole(transforms[1], tiles * PAIRS, self._spectrum, items, self._lines, items)


@serial_kernel
def _exchange(
    tables: SweepTables,
    which: int,
    first: int,
    tiles: int,
    state: Array,
    field: Array,
    lines: Array,
    back: bool,
    damp: bool,
) -> None:
    """Copy tiles of `field` into pairs of lines, or add them `back`; with the PML's filter if `damp`."""
    axis = tables.axes[which]
    items = 2 * tables.axes[which].length
    damping = pointer(tables.lines, axis.tables + kernel.DAMPING * items)
    for tile in range(tiles):
        cells = pointer(field, tables.origins[axis.origins + first + tile])
        pairs = pointer(lines, tile * PAIRS * items)
        if not back:
            _move(axis, cells, pairs, False)
        for k in range(PAIRS * damp):
            memory = pointer(state, axis.memory + ((first + tile) * PAIRS + k) * 2 * axis.edge)
            absorb(axis, pointer(pairs, k * items), memory, damping)
        if back:
            _move(axis, cells, pairs, True)


@helper
def _move(axis: Any, cells: Any, pairs: Any, back: bool) -> None:
    length = axis.length
    along = axis.along
    across = axis.across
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
    real, imag = (
        pointer(tables.lines, axis.tables + row * items),
        pointer(tables.lines, axis.tables + kernel.DERIVATIVE_IMAG * items),
    )
    for pair in range(tiles * PAIRS):
        values = pointer(spectrum, pair * items)
        for i in range(0, items, LANES):
            value = load(values, i)
            store(values, i, value * load(real, i) + swap_neighbours(value, value) * load(imag, i))


@serial_kernel
def _accelerate(tables: SweepTables, which: int, first: int, tiles: int, state: Array, lines: Array) -> None:
    """Advance the velocities by the gradients in `lines`, and leave a copy of them there."""
    axis = tables.axes[which]
    items = 2 * tables.axes[which].length
    varies = len(tables.buoyancy) > LANES
    damping = pointer(tables.lines, axis.tables + kernel.STAGGERED_DAMPING * items)
    for pair in range(tiles * PAIRS):
        at = (first * PAIRS + pair) * items
        gradient = pointer(lines, pair * items)
        velocity = pointer(state, axis.velocity + at)
        row_buoyancy = pointer(tables.buoyancy, (axis.buoyancy + at) * varies)
        for i in range(0, items, LANES):
            factor = load(damping, i)
            moved = factor * (factor * load(velocity, i) + load(row_buoyancy, i * varies) * load(gradient, i))
            store(velocity, i, moved)
            store(gradient, i, moved)

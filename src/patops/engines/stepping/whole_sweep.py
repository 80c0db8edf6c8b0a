"""The sweep for where a kernel cannot call FFTW: the same stages, each over the whole grid, between pyFFTW's plans."""

from typing import Any

import numpy as np

from patops.engines.kernels import fftw, simd
from patops.engines.kernels.jit import helper, serial_kernel
from patops.engines.kernels.simd import LANES, aligned_zeros, load, pointer, store, swap_neighbours
from patops.engines.stepping import sweep_kernel as kernel
from patops.engines.stepping.sweep_kernel import PAIRS, absorb, transpose_into
from patops.model.checks import Array

# Lines are taken about this many numbers at a time, which stay in cache through the stages.
_ITEMS_AT_ONCE = 2**15


class WholeSweep:
    """One run's room for a batch of lines and its spectrum."""

    def __init__(self, fixed: Any, state: Array, total: Array) -> None:
        self._fixed = fixed
        self._state = state
        self._total = total
        axes = fixed[0]
        room = max(_ITEMS_AT_ONCE, LANES * int(axes["length"].max()))
        self._lines = aligned_zeros(room, state.dtype)
        self._spectrum = aligned_zeros(room, state.dtype)
        self._batches = []
        for axis, (length, tiles) in enumerate(axes[["length", "tiles"]].tolist()):
            line = fftw.ArrayLayout((length,), (1,), state.dtype.char.upper())
            size = room // (LANES * length)
            transforms = fftw.Transform(line, line, 1, -1), fftw.Transform(line, line, 1, 1)
            self._batches += [(axis, first, min(size, tiles - first), transforms) for first in range(0, tiles, size)]

    def __call__(self, source: Array, target: Array, gain: Array, *, transposed: bool) -> None:
        """Do what `sweep_kernel.sweep` does."""
        lines = self._lines
        fixed = self._fixed
        state = self._state
        self._total.fill(0)
        for axis, first, tiles, transforms in self._batches:
            _exchange(fixed, axis, first, tiles, state, source, lines, False, transposed)
            self._differentiate(axis, tiles, transforms, kernel.GRADIENT_REAL)
            _accelerate(fixed, axis, first, tiles, state, lines)
            self._differentiate(axis, tiles, transforms, kernel.DIVERGENCE_REAL)
            _exchange(fixed, axis, first, tiles, state, self._total, lines, True, not transposed)
        target += np.multiply(self._total, gain if len(gain) > LANES else gain[0], out=self._total)

    def _differentiate(self, axis: int, tiles: int, transforms: tuple[fftw.Transform, ...], row: int) -> None:
        items = 2 * transforms[0].source.shape[0]
        fftw.run_whole(transforms[0], tiles * PAIRS, self._lines, items, self._spectrum, items)
        _turn(self._fixed, axis, tiles, self._spectrum, row)
        fftw.run_whole(transforms[1], tiles * PAIRS, self._spectrum, items, self._lines, items)


@serial_kernel
def _exchange(
    fixed: Any, which: int, first: int, tiles: int, state: Array, field: Array, lines: Array, back: bool, damp: bool
) -> None:
    """Copy tiles of `field` into pairs of lines, or add them `back`; with the PML's filter if `damp`."""
    axis = fixed[0][which]
    items = 2 * fixed[0][which].length
    damping = pointer(fixed[2], axis.tables + kernel.DAMPING * items)
    for tile in range(tiles):
        cells = pointer(field, fixed[1][axis.origins + first + tile])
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
                store(rows, i, load(rows, i) + simd.evens(low, high))
                store(rows, across + i, load(rows, across + i) + simd.odds(low, high))
            else:
                store(pair, 2 * i, simd.zip_low(load(rows, i), load(rows, across + i)))
                store(pair, 2 * i + LANES, simd.zip_high(load(rows, i), load(rows, across + i)))


@serial_kernel
def _turn(fixed: Any, which: int, tiles: int, spectrum: Array, row: int) -> None:
    axis = fixed[0][which]
    items = 2 * fixed[0][which].length
    real, imag = (
        pointer(fixed[2], axis.tables + row * items),
        pointer(fixed[2], axis.tables + kernel.DERIVATIVE_IMAG * items),
    )
    for pair in range(tiles * PAIRS):
        values = pointer(spectrum, pair * items)
        for i in range(0, items, LANES):
            value = load(values, i)
            store(values, i, value * load(real, i) + swap_neighbours(value, value) * load(imag, i))


@serial_kernel
def _accelerate(fixed: Any, which: int, first: int, tiles: int, state: Array, lines: Array) -> None:
    """Advance the velocities by the gradients in `lines`, and leave a copy of them there."""
    axis = fixed[0][which]
    items = 2 * fixed[0][which].length
    varies = len(fixed[3]) > LANES
    damping = pointer(fixed[2], axis.tables + kernel.STAGGERED_DAMPING * items)
    for pair in range(tiles * PAIRS):
        at = (first * PAIRS + pair) * items
        gradient = pointer(lines, pair * items)
        velocity = pointer(state, axis.velocity + at)
        row_buoyancy = pointer(fixed[3], (axis.buoyancy + at) * varies)
        for i in range(0, items, LANES):
            factor = load(damping, i)
            moved = factor * (factor * load(velocity, i) + load(row_buoyancy, i * varies) * load(gradient, i))
            store(velocity, i, moved)
            store(gradient, i, moved)

"""What the kernels of both stencils do with a strip: `TILE` neighbouring rows, taken a vector of each at a time.

No pointer is checked. Fields have the layout of `RowLayout`, with as many zeros round each row as there are
coefficients, whose number is a multiple of four. The maps and the relaxations' memories lie in the order that they
are used: by strip, then by vector, then by map or relaxation, then by row.
"""

from typing import Any, NamedTuple

import numpy as np

from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import LANES, load, moved, pointer, prefetch, shuffler, splat, store
from patops.engines.leapfrog.cell_kernel import clear, flushed, relaxed
from patops.engines.leapfrog.stencil.fours import fetch_four, load_four, minus, plus, scaled, times
from patops.engines.leapfrog.stencil.layout import TILE, WIDEST
from patops.model.checks import Array

# The items in one vector of each row of a strip.
BLOCK = TILE * LANES
ROW = np.dtype(
    [
        ("start", np.int64),  # in a field
        ("maps", np.int64),  # where its kind of strip starts in the maps
        # A tile touches too many short runs of memory for the processor to foresee, so each fetches those of the next.
        ("ahead", np.int64),
        ("maps_ahead", np.int64),
        ("has_inflow", np.int64),
        ("absorbing", np.int64, 2),  # the first and the last vector of its strip in which a relaxation has weight
        ("layers", np.int64, 3),  # where each axis's PML keeps its values for this row; -1 outside that layer
        ("damping", np.int64, 3),  # where each axis's Λ start in their table
    ]
)
_by_one, _by_two, _by_three = (shuffler(range(by, by + LANES)) for by in (1, 2, 3))


class Tables(NamedTuple):
    """What never changes.

    Attributes:
        rows: A `ROW` for each row, tile by tile. A tile is a strip, or `TILE` planes of those.
        strides: Items between neighbours along each axis.
        maps: For each distinct kind of strip: the scheme's own, then B(∞) at index `stiffness`, then the weights.
        decays: Of the relaxations; `gains` scale their weights.
    """

    rows: Array
    strides: Array
    coefficients: Array
    maps: Array
    stiffness: int
    decays: Array
    gains: Array


@inlined_helper
def length_of(tables: Any) -> int:
    return tables.maps.shape[1] * LANES


@inlined_helper
def map_at(tables: Any, which: int, row: Any, i: int) -> Any:
    """Return where a map starts for the block at `i` of a row's strip. The later maps follow it."""
    return pointer(tables.maps, row.maps + i * TILE * tables.maps.shape[2] + which * BLOCK)


@inlined_helper
def fetch_block(values: Any, ahead: int) -> None:
    for line in range(0, BLOCK, WIDEST):
        prefetch(values, ahead + line)


@inlined_helper
def _shifts(row: Any, at: int) -> Any:
    """Return the vectors that start at four cells in turn. The widest would each straddle two cache lines."""
    if LANES < WIDEST:
        return load_four(pointer(row, at), 1)
    low, high = load(row, at), load(row, at + LANES)
    return low, _by_one(low, high), _by_two(low, high), _by_three(low, high)


@inlined_helper
def _sideways(taps: Any, left: Any, right: Any, at: int, staggered: bool) -> Any:
    """Apply four taps to one vector's neighbours along its row."""
    a, b, c, d = _shifts(left, at)
    pairs = minus(_shifts(right, at), (d, c, b, a)) if staggered else plus(_shifts(right, at), (d, c, b, a))
    return taps[0] * pairs[0] + taps[1] * pairs[1] + taps[2] * pairs[2] + taps[3] * pairs[3]


@inlined_helper
def along(coefficients: Array, field: Any, stride: int, sums: Any, staggered: bool) -> Any:
    """Add the stencil along the rows of one block to `sums`."""
    for group in range(0, len(coefficients), TILE):
        left, right, some = (
            moved(field, staggered - group - TILE),
            moved(field, group + 1),
            pointer(coefficients, group),
        )
        taps = splat(field, some[0]), splat(field, some[1]), splat(field, some[2]), splat(field, some[3])
        first, second = _sideways(taps, left, right, 0, staggered), _sideways(taps, left, right, stride, staggered)
        third = _sideways(taps, left, right, 2 * stride, staggered)
        sums = plus(sums, (first, second, third, _sideways(taps, left, right, 3 * stride, staggered)))
    return sums


@inlined_helper
def across(coefficients: Array, field: Any, stride: int, ahead: int, sums: Any, staggered: bool) -> Any:
    """Add the stencil across the rows of one block to `sums`, and fetch the farthest rows of the block `ahead`.

    The rows share their neighbours, so two windows of them slide outwards in registers.
    """
    fetch_four(pointer(field, ahead + len(coefficients) * stride), stride)
    lower, upper = pointer(field, staggered * stride), pointer(field, 3 * stride)
    below, above = load_four(lower, stride), load_four(field, stride)
    for group in range(0, len(coefficients), TILE):
        for k in range(TILE):
            lower, upper = moved(lower, -stride), moved(upper, stride)
            below, above = (
                (load(lower, 0), below[0], below[1], below[2]),
                (above[1], above[2], above[3], load(upper, 0)),
            )
            pairs = minus(above, below) if staggered else plus(above, below)
            sums = plus(sums, scaled(splat(field, coefficients[group + k]), pairs))
    return sums


@inlined_helper
def add_row(target: Any, source: Any, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(target, i) + load(source, i))


@inlined_helper
def take_inflow(row: Any, d: Any, work: Any, length: int) -> None:
    if row.has_inflow:
        add_row(d, pointer(work.inflow, row.start), length)
        clear(pointer(work.inflow, row.start), length)


@inlined_helper
def compressed(given: Any, first: int, i: int, tables: Any, work: Any) -> Any:
    """Return B d for one block of the strip that starts at the row `first`, and move its relaxations on."""
    row, count, length = tables.rows[first], len(tables.decays), length_of(tables)
    maps, memories = (
        map_at(tables, tables.stiffness, row, i),
        pointer(work.memories, (first * length + i * TILE) * count),
    )
    for which in range(tables.maps.shape[2] - tables.stiffness):
        fetch_block(moved(maps, which * BLOCK), row.maps_ahead)
    a, b, c, d = flushed(given[0]), flushed(given[1]), flushed(given[2]), flushed(given[3])
    change, weights = times(load_four(maps, LANES), (a, b, c, d)), pointer(maps, BLOCK)
    has_many = tables.maps.shape[2] > tables.stiffness + 2
    for m in range(count if row.absorbing[0] <= i // LANES <= row.absorbing[1] else 0):
        fetch_block(memories, TILE * length * count)
        gain, decay = tables.gains[m], tables.decays[m]
        parts = (
            relaxed(a, gain, decay, memories, 0),
            relaxed(b, gain, decay, memories, LANES),
            relaxed(c, gain, decay, memories, 2 * LANES),
            relaxed(d, gain, decay, memories, 3 * LANES),
        )
        change = plus(change, times(load_four(weights, LANES), parts))
        memories, weights = moved(memories, BLOCK), moved(weights, has_many * BLOCK)
    return change

"""What the kernels of both stencils do with a tile of rows.

No pointer is checked. Fields have the layout of `RowLayout`, with as many zeros round each row as there are
coefficients. Their number is a multiple of four, and every length a multiple of `LANES`.
"""

from typing import Any, NamedTuple

import numpy as np

from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import pointer, store
from patops.engines.leapfrog.cell_kernel import clear, relax
from patops.engines.leapfrog.stencil.layout import TILE
from patops.model.checks import Array

ROW = np.dtype(
    [
        ("start", np.int64),  # in a field
        ("maps", np.int64),  # where its kind of row starts in each map
        ("has_inflow", np.int64),
        ("layers", np.int64, 3),  # where each axis's PML keeps its values for this row; -1 outside that layer
        ("damping", np.int64, 3),  # where each axis's Λ start in their table
    ]
)


class Tables(NamedTuple):
    """What never changes.

    Attributes:
        rows: A `ROW` for each row, tile by tile. A tile is `TILE` rows, or `TILE` planes of those.
        strides: Items between neighbours along each axis.
        maps: For each distinct kind of row: the scheme's own, then B(∞) at index `stiffness`, then the weights.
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
def map_of(tables: Any, which: int, row: Any) -> Any:
    return pointer(tables.maps, which * tables.maps.shape[1] * tables.maps.shape[2] + row.maps)


@inlined_helper
def add_row(target: Any, source: Any, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(target, i) + load(source, i))


@inlined_helper
def across(coefficients: Array, field: Any, stride: int, result: Any, pitch: int, length: int, staggered: bool) -> None:
    """Apply the stencil across `TILE` rows, whose results lie `pitch` apart. The one field's are added there.

    The rows share their neighbours, so two windows of them slide outwards in registers.
    """
    for i in range(0, length, LANES):
        lower, upper = pointer(field, i + staggered * stride), pointer(field, i + 3 * stride)
        a, b, c, d = load(lower, 0), load(lower, stride), load(lower, 2 * stride), load(lower, 3 * stride)
        e, f, g, h = load(upper, -3 * stride), load(upper, -2 * stride), load(upper, -stride), load(upper, 0)
        w = x = y = z = splat(field, 0.0)
        if not staggered:
            w, x, y, z = (
                load(result, i),
                load(result, pitch + i),
                load(result, 2 * pitch + i),
                load(result, 3 * pitch + i),
            )
        for group in range(0, len(coefficients), TILE):
            for k in range(TILE):
                tap = splat(field, coefficients[group + k])
                lower, upper = pointer(lower, -stride), pointer(upper, stride)
                a, b, c, d = load(lower, 0), a, b, c
                e, f, g, h = f, g, h, load(upper, 0)
                if staggered:
                    w, x, y, z = w + tap * (e - a), x + tap * (f - b), y + tap * (g - c), z + tap * (h - d)
                else:
                    w, x, y, z = w + tap * (a + e), x + tap * (b + f), y + tap * (c + g), z + tap * (d + h)
        store_four(result, i, pitch, (w, x, y, z))


@inlined_helper
def store_four(result: Any, i: int, pitch: int, sums: Any) -> None:
    store(result, i, sums[0])
    store(result, pitch + i, sums[1])
    store(result, 2 * pitch + i, sums[2])
    store(result, 3 * pitch + i, sums[3])


@inlined_helper
def take_inflow(row: Any, d: Any, work: Any, length: int) -> None:
    if row.has_inflow:
        add_row(d, pointer(work.inflow, row.start), length)
        clear(pointer(work.inflow, row.start), length)


@inlined_helper
def relax_row(row: Any, later: Any, d: Any, pressure: Any, tables: Any, work: Any) -> None:
    """Apply every relaxation to one row. `later` is the row that will be wanted a tile from now."""
    ahead = later.start - row.start, later.maps - row.maps
    for m in range(len(tables.decays)):
        memory = pointer(work.memories, m * work.memories.shape[1] + row.start)
        weights = map_of(tables, tables.stiffness + 1 + m % (len(tables.maps) - tables.stiffness - 1), row)
        relax(pressure, d, memory, weights, True, tables.gains[m], tables.decays[m], tables.maps.shape[2], ahead)

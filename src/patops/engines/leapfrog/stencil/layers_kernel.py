"""The one-field stencil's PML, as a correction to the Laplacian in the layers alone.

Along one axis, with D⁺ and D⁻ short staggered derivatives, and F the filter in time that stretches the coordinate:

    forward:    E q = F D⁻ F D⁺q - D⁻D⁺q
    transposed: E q = D⁻ (F D⁺ F q - D⁺q)

F is `y = Λ x + memory; memory = Λ² y - Λ x`, which is the identity where Λ is one. A patch is a few rows of a layer,
with the `2 * REACH` cells before it that the correction spreads to.

No pointer is checked. A patch's length is a multiple of `LANES`, and the field must have `REACH` cells round it.
"""

from typing import Any, NamedTuple

import numpy as np

from patops.engines.kernels.jit import helper, inlined_helper
from patops.engines.kernels.simd import LANES, load, pointer, prefetch, splat, store
from patops.engines.leapfrog.cell_kernel import absorbed
from patops.model.checks import Array

# Of order six. They never overestimate a wavenumber, so what they leave of the Laplacian is stable.
TAYLOR = np.array([75 / 64, -25 / 384, 3 / 640])
REACH = len(TAYLOR)
PATCH = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start",  # in a field
            "pitch",  # items between its rows there
            "rows",
            "length",
            "across",  # 1 if the layer's axis runs across the rows, and 0 if along them
            "damping",  # where its Λ start in the table: one vector a row if `across`, and else one row
            "memory",  # where its two filters' memories start
            "result",  # and its correction
        )
    ]
)


class Layers(NamedTuple):
    """The coefficients of the PML's derivatives, and its Λ at the cells and between them.

    `across` are the patches of the layers across the rows. `ends` are those at the two ends of the rows of each plane
    of each tile, in the order that the tiles are swept.
    """

    taps: Array
    centred: Array
    staggered: Array
    across: Array
    ends: Array


@inlined_helper
def _derivative(taps: Any, values: Any, i: int, stride: int) -> Any:
    """Return D⁺ at one vector. D⁻ is D⁺ of the cell before."""
    first, second, third = taps
    near = first * (load(values, i + stride) - load(values, i))
    middle = second * (load(values, i + 2 * stride) - load(values, i - stride))
    return near + middle + third * (load(values, i + 3 * stride) - load(values, i - 2 * stride))


@helper
def correct(
    patch: Any, later: Any, transposed: bool, layers: Any, field: Any, memories: Any, scratch: Any, result: Any
) -> None:
    """Write E q for one patch into `result`, row after row. Fetch what the `later` one needs."""
    rows, length = patch.rows, patch.length
    taps = splat(field, layers.taps[0]), splat(field, layers.taps[1]), splat(field, layers.taps[2])
    pitch = length + 2 * LANES
    first = pointer(scratch, REACH * pitch + LANES)
    second = pointer(first, (rows + 2 * REACH) * pitch)
    _clear_round(first, patch, pitch)
    _clear_round(second, patch, pitch)
    stride, in_scratch = (patch.pitch, pitch) if patch.across else (1, 1)
    along = 1 - patch.across

    if transposed:
        for row in range(rows):
            values = pointer(field, patch.start + row * patch.pitch)
            centred = pointer(layers.centred, patch.damping + patch.across * row * LANES)
            memory = pointer(memories, patch.memory + row * length)
            for i in range(0, length, LANES):
                value = load(values, i)
                store(first, row * pitch + i, absorbed(value, load(centred, i * along), memory, i) - value)

    for row in range(rows):
        values = pointer(field, patch.start + row * patch.pitch)
        staggered = pointer(layers.staggered, patch.damping + patch.across * row * LANES)
        memory = pointer(memories, patch.memory + (rows + row) * length)
        for i in range(0, length, LANES):
            at = row * pitch + i
            prefetch(memories, later.memory + (rows + row) * length + i)
            if patch.across:
                prefetch(field, later.start + row * later.pitch + i)
            gradient = _derivative(taps, values, i, stride)
            if transposed:
                stretched = gradient + _derivative(taps, first, at, in_scratch)
                store(second, at, absorbed(stretched, load(staggered, i * along), memory, i) - gradient)
            else:
                store(first, at, absorbed(gradient, load(staggered, i * along), memory, i))
                store(second, at, gradient)

    for row in range(rows):
        centred = pointer(layers.centred, patch.damping + patch.across * row * LANES)
        memory = pointer(memories, patch.memory + row * length)
        for i in range(0, length, LANES):
            behind = row * pitch + i - in_scratch
            prefetch(memories, later.memory + row * length + i)
            if patch.across:
                prefetch(memories, later.result + row * length + i)
            correction = _derivative(taps, second, behind, in_scratch)
            if not transposed:
                divergence = _derivative(taps, first, behind, in_scratch)
                correction = absorbed(divergence, load(centred, i * along), memory, i) - correction
            store(result, row * length + i, correction)


@inlined_helper
def _clear_round(copy: Any, patch: Any, pitch: int) -> None:
    """Put zeros before and after a copy of the patch, along the layer's axis."""
    zero = splat(copy, 0.0)
    if patch.across:
        for i in range(0, REACH * pitch, LANES):
            store(copy, i - REACH * pitch - LANES, zero)
            store(copy, patch.rows * pitch + i - LANES, zero)
    else:
        for row in range(patch.rows):
            store(copy, row * pitch - LANES, zero)
            store(copy, row * pitch + patch.length, zero)

"""The inner loop: the velocities of every row, and then their pressures."""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import LANES, load, pointer, splat, store

_ROWS_A_TASK = 16
# Each row has its start, and then for each axis where its damping is tabled and where its PML memory lies (or -1).
START, DAMPING, MEMORY = 0, 1, 2


@helper
def _difference(taps: Any, behind: Any, stride: int) -> Any:
    """Return the derivative halfway between a vector and the one `stride` further on."""
    total = splat(behind, taps[0]) * (load(behind, stride) - load(behind, 0))
    for j in range(1, len(taps)):
        total = total + splat(behind, taps[j]) * (load(behind, (j + 1) * stride) - load(behind, -j * stride))
    return total


@helper
def _velocities(row: Any, sizes: Any, numbers: Any, tables: Any, fields: Any) -> None:
    (strides, length, _, size, _, _, buoyancy_varies, _, _), (taps, tiny, _, _) = sizes, numbers
    _, staggered, buoyancy, _, _ = tables
    state = pointer(fields[0], row[START])
    floor = splat(state, tiny)
    for axis in range(len(strides)):
        stride, is_last = strides[axis], axis == len(strides) - 1
        velocity, damping = pointer(state, (1 + axis) * size), pointer(staggered, row[DAMPING + 2 * axis])
        lightness = pointer(buoyancy, (axis * size + row[START]) * buoyancy_varies)
        for i in range(0, length, LANES):
            factor = load(damping, i * is_last)
            push = load(lightness, i * buoyancy_varies) * _difference(taps, pointer(state, i), stride)
            # Adding a tiny number and taking it away flushes the denormals ahead of a wave, which are slow.
            store(velocity, i, factor * (factor * load(velocity, i) + push) + floor - floor)


@helper
def _absorbed(change: Any, factor: Any, memory: Any, i: int) -> Any:
    """Apply the split density's PML, as a filter in time."""
    entering = factor * change
    leaving = entering + load(memory, i)
    store(memory, i, factor * factor * leaving - entering)
    return leaving


@helper
def _divergence(row: Any, total: Any, sizes: Any, taps: Any, centred: Any, fields: Any) -> None:
    strides, length, edge, size = sizes[:4]
    state, last = pointer(fields[0], row[START]), len(strides) - 1
    velocity = pointer(state, len(strides) * size - 1)
    for i in range(0, length, LANES):
        store(total, i, _difference(taps, pointer(velocity, i), 1))
    damping, memory = pointer(centred, row[DAMPING + 2 * last]), pointer(fields[1], row[MEMORY + 2 * last])
    for i in range(0, edge, LANES):
        store(total, i, _absorbed(load(total, i), load(damping, i), memory, i))
    for i in range(max(length - edge, edge), length, LANES):
        store(total, i, _absorbed(load(total, i), load(damping, i), memory, i - length + 2 * edge))
    for axis in range(last):
        stride, strip = strides[axis], row[MEMORY + 2 * axis]
        velocity, factor = pointer(state, (1 + axis) * size - stride), load(centred, row[DAMPING + 2 * axis])
        for i in range(0, length, LANES):
            change = _difference(taps, pointer(velocity, i), stride)
            if strip >= 0:
                change = _absorbed(change, factor, pointer(fields[1], strip), i)
            store(total, i, load(total, i) + change)


@helper
def _pressures(row: Any, total: Any, sizes: Any, numbers: Any, tables: Any, fields: Any, emits: bool) -> None:
    (strides, length, _, size, relaxations, map_pitch, _, stiffness_varies, loss_varies) = sizes
    (taps, tiny, decays, gains), (centred, _, _, stiffness, loss) = numbers, tables
    _divergence(row, total, sizes, taps, centred, fields)
    pressure, inlet = pointer(fields[0], row[START]), pointer(fields[2], row[START])
    stiff, weights = pointer(stiffness, row[START] * stiffness_varies), pointer(loss, row[START] * loss_varies)
    memory, floor = pointer(pressure, (1 + len(strides)) * size), splat(total, tiny)
    for i in range(0, length, LANES):
        change = load(total, i) + floor - floor
        if emits:
            change = change + load(inlet, i)
            store(inlet, i, floor - floor)
        rise = load(stiff, i * stiffness_varies) * change
        for m in range(relaxations):
            held = load(memory, m * size + i)
            rise = rise + load(weights, m * map_pitch + i * loss_varies) * (splat(total, gains[m]) * held)
            store(memory, m * size + i, splat(total, decays[m]) * (held + change) - change)
        store(pressure, i, load(pressure, i) + rise)


@helper
def _share(
    worker: int, workers: int, first_phase: bool, emits: bool, taps: Any, strides: Any, fixed: Any, work: Any
) -> None:
    rows, n, tiny, decays, gains, centred, staggered, buoyancy, stiffness, loss = fixed
    state, strips, inlet, scratch, counters = work
    sizes = strides, n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7]
    numbers = taps, tiny[0], pointer(decays, 0), pointer(gains, 0)
    tables = pointer(centred, 0), pointer(staggered, 0), pointer(buoyancy, 0), pointer(stiffness, 0), pointer(loss, 0)
    fields = pointer(state, 0), pointer(strips, 0), pointer(inlet, 0)
    total = pointer(scratch, worker * scratch.shape[1])
    while True:
        task = claim(counters, worker, workers, (len(rows) + _ROWS_A_TASK - 1) // _ROWS_A_TASK)
        if task < 0:
            return
        for index in range(task * _ROWS_A_TASK, min((task + 1) * _ROWS_A_TASK, len(rows))):
            row = pointer(rows, index * rows.shape[1])
            if first_phase:
                _velocities(row, sizes, numbers, tables, fields)
            else:
                _pressures(row, total, sizes, numbers, tables, fields, emits)


@parallel_kernel
def take_step(workers: int, emits: bool, taps: Any, strides: Any, fixed: Any, work: Any) -> None:
    """Advance the wave. If it `emits`, the inlet is added to the divergence, and emptied.

    `taps` and `strides` are tuples, so their loops are unrolled.
    """
    counters = work[4]
    for phase in range(2):
        for i in range(len(counters)):
            counters[i] = 0
        if workers == 1:
            _share(np.int64(0), workers, phase == 0, emits, taps, strides, fixed, work)
        else:
            for worker in prange(workers):
                _share(np.int64(worker), workers, phase == 0, emits, taps, strides, fixed, work)

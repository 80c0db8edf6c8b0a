"""The inner loops: a backprojection with delays that are known on a lattice, and its derivative in them.

Lengths are in steps of that lattice, from its first point. `scale` and `first` turn a path into a place in a trace.

No pointer is checked: the arrays are C-ordered, and the lattice of delays encloses the image.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels import eights
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel, serial_kernel
from patops.engines.kernels.simd import aligned_zeros, loader, pointer, splatter, store
from patops.model.checks import Array

# A sample and a pixel hold the real and imaginary parts of two sinograms.
PARTS = 4
_load, _splat = loader(PARTS), splatter(PARTS)
_RAMP = np.arange(eights.LANES, dtype=np.float32)
# A row is located in runs of this many pixels, since a short row would spend most of its time on a scalar rest.
_WHOLE_VECTORS = 32


def scratch_for(image: Array, workers: int) -> Array:
    """Return each worker's room: four rows of numbers and two of pixels, each with space for a vector to overrun."""
    return aligned_zeros((workers, 4 + 2 * PARTS, (image.shape[1] // _WHOLE_VECTORS + 2) * _WHOLE_VECTORS), np.float32)


@helper
def _refine(line: Array, stride: int, refined: Any) -> None:
    """Interpolate the delays on a line of the lattice to every pixel along it."""
    for b in range(len(line) - 1):
        here = eights.splat(refined, line[b])
        rise = eights.splat(refined, (line[b + 1] - line[b]) * np.float32(1 / stride))
        # What a vector writes beyond this step of the lattice is written over by the next.
        for step in range(0, stride, eights.LANES):
            steps = eights.load(pointer(_RAMP, 0), 0) + eights.splat(refined, np.float32(step))
            store(refined, b * stride + step, here + steps * rise)


@helper
def _coarsen(pulls: Any, stride: int, line: Array, room: Any) -> None:
    """The transpose of `_refine`, which also adds up a pixel's parts. It clears `pulls`."""
    zero, rise = _splat(pulls, 0.0), _splat(pulls, np.float32(1 / stride))
    carried = zero
    for b in range(len(line) - 1):
        whole = onward = share = zero
        for j in range(b * stride, (b + 1) * stride):
            pull = _load(pulls, PARTS * j)
            whole, onward, share = whole + pull, onward + share * pull, share + rise
            store(pulls, PARTS * j, zero)
        line[b] = _total(carried + whole - onward, room)
        carried = onward
    line[len(line) - 1] = _total(carried, room)


@inlined_helper
def _total(parts: Any, room: Any) -> Any:
    store(room, 0, parts)
    return (room[0] + room[1]) + (room[2] + room[3])


@inlined_helper
def _locate(geometry: Any, receiver: int, i: int, last: int, near: Any, far: Any, places: Any, distances: Any) -> None:
    """Find where in a trace each pixel of a row is heard, between two refined lines. The trace's ends are silent."""
    positions, delays, stretch, scale, first, stride = geometry
    real = np.float32
    u = real(i % stride / stride)
    across = real((i / stride - positions[receiver, 0]) ** 2)
    start = real(positions[receiver, 1])
    pixel = real(1 / stride)
    for j in range(-(-(delays.shape[2] - 1) * stride // _WHOLE_VECTORS) * _WHOLE_VECTORS):
        along = real(np.int32(j)) * pixel - start
        distances[j] = np.sqrt(across + along * along)
        path = real(stretch) * distances[j] + (near[j] + u * (far[j] - near[j]))
        places[j] = min(max(path * real(scale) - real(first), real(0)), real(last))


@inlined_helper
def _spread_row(trace: Any, row: Any, places: Any, length: int) -> None:
    for j in range(length):
        sample = np.int32(places[j])
        fraction = places[j] - np.float32(sample)
        earlier, later = _load(trace, PARTS * sample), _load(trace, PARTS * sample + PARTS)
        store(row, PARTS * j, _load(row, PARTS * j) + (earlier + _splat(row, fraction) * (later - earlier)))


@inlined_helper
def _pull_row(trace: Any, row: Any, places: Any, distances: Any, length: int, u: float, near: Any, far: Any) -> Any:
    """Add the derivatives in the delays of two refined lines, and return the parts of that in the stretch."""
    stretched, onward = _splat(row, 0.0), _splat(row, np.float32(u))
    for j in range(length):
        values = pointer(trace, PARTS * np.int32(places[j]))
        change = (_load(values, PARTS) - _load(values, 0)) * _load(row, PARTS * j)
        stretched = stretched + _splat(row, distances[j]) * change
        store(near, PARTS * j, _load(near, PARTS * j) + (change - onward * change))
        store(far, PARTS * j, _load(far, PARTS * j) + onward * change)
    return stretched


@helper
def _share(worker: int, workers: int, geometry: Any, traces: Array, image: Array, outputs: Any) -> None:
    """Workers share the receivers for the derivatives; and for the image, the strips between the lattice's lines."""
    slopes, sums, scratch = outputs
    delays, stride = geometry[1], geometry[5]
    strips, length = delays.shape[1] - 1, image.shape[1]
    pull = len(sums) > 0
    room = scratch[worker]
    places, distances, near, far = pointer(room[0], 0), pointer(room[1], 0), pointer(room[2], 0), pointer(room[3], 0)
    near_pulls, far_pulls = pointer(room[4], 0), pointer(room[4 + PARTS], 0)
    first, end = (0, strips) if pull else (worker * strips // workers, (worker + 1) * strips // workers)
    for receiver in range(worker if pull else 0, len(traces), workers if pull else 1):
        trace = pointer(traces, receiver * traces.shape[1] * PARTS)
        _refine(delays[receiver, first], stride, far)
        for a in range(first, end):
            near, far, near_pulls, far_pulls = far, near, far_pulls, near_pulls
            _refine(delays[receiver, a + 1], stride, far)
            for i in range(a * stride, (a + 1) * stride):
                _locate(geometry, receiver, i, traces.shape[1] - 2, near, far, places, distances)
                row = pointer(image, i * length * PARTS)
                if pull:
                    parts = _pull_row(trace, row, places, distances, length, i / stride - a, near_pulls, far_pulls)
                    sums[receiver] += _total(parts, places)
                else:
                    _spread_row(trace, row, places, length)
            if pull:
                _coarsen(near_pulls, stride, slopes[receiver, a], places)
        if pull:
            _coarsen(far_pulls, stride, slopes[receiver, strips], places)


@parallel_kernel
def backproject(workers: int, geometry: Any, traces: Array, image: Array, outputs: Any) -> None:
    """Add the traces to `image`; or, given room for them in `outputs`, the derivatives of their product with it."""
    if workers == 1:
        _share(np.int64(0), workers, geometry, traces, image, outputs)
    else:
        for worker in prange(workers):
            _share(np.int64(worker), workers, geometry, traces, image, outputs)


@serial_kernel
def hats_on_rays(origin: Array, ends: Array, inside: Array, hats: int, columns: Array, shares: Array) -> None:
    """Average `inside` times each bilinear hat along the rays to `ends`. All cover the unit square.

    A ray's row of `columns` lists the hats that it meets.
    """
    cells = len(inside)
    slots = np.full(hats * hats, -1)
    for ray in range(len(ends)):
        dx, dy = origin[0] - ends[ray, 0], origin[1] - ends[ray, 1]
        steps = int(np.hypot(dx, dy) * cells / 2) + 1
        count = 0
        has_entered = False
        dx, dy = dx / steps, dy / steps
        for step in range(steps):
            x, y = ends[ray, 0] + (step + 0.5) * dx, ends[ray, 1] + (step + 0.5) * dy
            weight = inside[int(x * cells), int(y * cells)] / steps if 0 <= x < 1 and 0 <= y < 1 else 0.0
            if weight == 0:
                if has_entered:
                    break
                continue
            has_entered = True
            a = int(x * (hats - 1))
            b = int(y * (hats - 1))
            u, v = x * (hats - 1) - a, y * (hats - 1) - b
            for offset, share in ((0, (1 - u) * (1 - v)), (1, (1 - u) * v), (hats, u * (1 - v)), (hats + 1, u * v)):
                hat = a * hats + b + offset
                if slots[hat] < 0:
                    slots[hat] = count
                    columns[ray, count] = hat
                    count = count + 1
                shares[ray, slots[hat]] += weight * share
        for slot in range(count):
            slots[columns[ray, slot]] = -1

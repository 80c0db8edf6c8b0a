"""The inner loops: a backprojection with delays that are known on a lattice, and its derivative in them.

Lengths are in steps of that lattice, from its first point. `scale` and `first` turn a path into a place in a trace.

No pointer is checked: the arrays are C-ordered, and the lattice of delays encloses the image.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels import eights
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel, serial_kernel
from patops.engines.kernels.simd import loader, pointer, splatter, store
from patops.model.checks import Array

# A sample and a pixel hold the real and imaginary parts of two sinograms.
PARTS = 4
_load, _splat = loader(PARTS), splatter(PARTS)
_RAMP = np.arange(eights.LANES, dtype=np.float32)


@helper
def _locate(geometry: Any, receiver: int, i: int, last: int, places: Any, distances: Any) -> None:
    """Find where in a trace each pixel of a row is heard. The trace's ends are silent."""
    positions, delays, stretch, scale, first, stride = geometry
    real = np.float32
    a = i // stride
    points = delays.shape[2]
    u = real(i / stride - a)
    near = pointer(delays, (receiver * delays.shape[1] + a) * points)
    for b in range(points - 1):
        here = near[b] + u * (near[points + b] - near[b])
        rise = (near[b + 1] + u * (near[points + b + 1] - near[b + 1]) - here) / real(stride)
        # What a vector writes beyond this step of the lattice is written over by the next.
        for step in range(0, stride, eights.LANES):
            steps = eights.load(pointer(_RAMP, 0), 0) + eights.splat(places, real(step))
            store(places, b * stride + step, eights.splat(places, here) + steps * eights.splat(places, rise))
    across = real((i / stride - positions[receiver, 0]) ** 2)
    start = real(positions[receiver, 1])
    pixel = real(1 / stride)
    for j in range((points - 1) * stride):
        along = real(np.int32(j)) * pixel - start
        distances[j] = np.sqrt(across + along * along)
        place = (real(stretch) * distances[j] + places[j]) * real(scale) - real(first)
        places[j] = min(max(place, real(0)), real(last))


@helper
def _spread_row(trace: Any, row: Any, places: Any, length: int) -> None:
    for j in range(length):
        sample = np.int32(places[j])
        fraction = places[j] - np.float32(sample)
        earlier, later = _load(trace, PARTS * sample), _load(trace, PARTS * sample + PARTS)
        store(row, PARTS * j, _load(row, PARTS * j) + (earlier + _splat(row, fraction) * (later - earlier)))


@inlined_helper
def _total(parts: Any, room: Any) -> Any:
    store(room, 0, parts)
    return (room[0] + room[1]) + (room[2] + room[3])


@helper
def _pull_row(trace: Any, row: Any, places: Any, distances: Any, slopes: Array, a: int, u: float, stride: int) -> float:
    """Add the derivatives in the delays of two lines of the lattice, and return that in the stretch."""
    zero, one = _splat(row, 0.0), _splat(row, 1.0)
    stretched, room = zero, pointer(distances, (slopes.shape[1] - 1) * stride)
    near, far = pointer(slopes[a], 0), pointer(slopes[a + 1], 0)
    carried: Any = 0.0
    for b in range(slopes.shape[1] - 1):
        whole = later = steps = zero
        for j in range(b * stride, (b + 1) * stride):
            values = pointer(trace, PARTS * np.int32(places[j]))
            change = (_load(values, PARTS) - _load(values, 0)) * _load(row, PARTS * j)
            whole, later, steps = whole + change, later + steps * change, steps + one
            stretched = stretched + _splat(row, distances[j]) * change
        # Each pixel pulls at the two points of the lattice that it lies between.
        onward = _total(later, room) * (1 / stride)
        here, carried = carried + _total(whole, room) - onward, onward
        near[b] += (1 - u) * here
        far[b] += u * here
    near[slopes.shape[1] - 1] += (1 - u) * carried
    far[slopes.shape[1] - 1] += u * carried
    return float(_total(stretched, room))


@helper
def _share(worker: int, workers: int, geometry: Any, traces: Array, image: Array, outputs: Any) -> None:
    slopes, sums, scratch = outputs
    stride = geometry[5]
    rows = len(image)
    length = image.shape[1]
    pull = len(sums) > 0
    places = pointer(scratch, worker * scratch.shape[1])
    distances = pointer(places, length)
    for receiver in range(worker if pull else 0, len(traces), workers if pull else 1):
        trace = pointer(traces, receiver * traces.shape[1] * PARTS)
        for i in range(0 if pull else worker * rows // workers, rows if pull else (worker + 1) * rows // workers):
            _locate(geometry, receiver, i, traces.shape[1] - 2, places, distances)
            row = pointer(image, i * length * PARTS)
            if pull:
                a = i // stride
                sums[receiver] += _pull_row(trace, row, places, distances, slopes[receiver], a, i / stride - a, stride)
            else:
                _spread_row(trace, row, places, length)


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

"""The inner loops: a backprojection with delays that are known on a lattice, and its derivative in them.

Lengths are in steps of that lattice, from its first point. `scale` and `first` turn a path into a place in a trace.

No pointer is checked: the arrays are C-ordered, and the lattice of delays encloses the image.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, parallel_kernel, serial_kernel
from patops.engines.kernels.simd import pointer
from patops.model.checks import Array

# A sample and a pixel hold the real and imaginary parts of two sinograms.
PARTS = 4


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
        for step in range(stride):
            places[b * stride + step] = here + real(step) * rise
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
        values = pointer(trace, PARTS * sample)
        pixel = pointer(row, PARTS * j)
        for part in range(PARTS):
            pixel[part] += values[part] + fraction * (values[PARTS + part] - values[part])


@helper
def _pull_row(trace: Any, row: Any, places: Any, distances: Any, slopes: Array, a: int, u: float, stride: int) -> float:
    """Add the derivatives in the delays of two lines of the lattice, and return that in the stretch."""
    total: Any = 0.0
    zero = np.float32(0)
    for b in range(slopes.shape[1] - 1):
        whole = later = stretched = zero
        for step in range(stride):
            j = b * stride + step
            change = zero
            values = pointer(trace, PARTS * np.int32(places[j]))
            pixel = pointer(row, PARTS * j)
            for part in range(PARTS):
                change += (values[PARTS + part] - values[part]) * pixel[part]
            whole = whole + change
            later = later + np.float32(step) * change
            stretched = stretched + distances[j] * change
        total += stretched
        for side, share in ((0, 1 - u), (1, u)):
            slopes[a + side, b] += share * (whole - later / stride)
            slopes[a + side, b + 1] += share * later / stride
    return total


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

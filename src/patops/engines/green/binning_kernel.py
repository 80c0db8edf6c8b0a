"""The inner loops: sorting an image by distance from each node, and the gather that is its transpose."""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import LANES, add_pair, copy_pair, load, pointer, splat, store, zip_high, zip_low
from patops.engines.kernels.sparse_product import WIDTH
from patops.model.checks import Array

# Fine bins a cell; fine bins a coarse one; cells between the points of a table of detours.
FINE = 32
DECIMATION = 16
DETOUR_STRIDE = 4
# A node's row holds its position in fine bins, then the pixel weight: `gain + slope · (pixel - position)`.
POSITION, GAIN, SLOPE = 0, 3, 4


@helper
def _locate(
    node: Any, detours: Array, number: int, i: int, j: int, length: int, first_bin: int, places: Any, floats: Any
) -> None:
    """Find the fine bin of each pixel in a row, and how far into the bin it lies."""
    real = detours.dtype.type
    x, y, z = real(FINE * i) - node[POSITION], real(FINE * j) - node[POSITION + 1], node[POSITION + 2]
    across, nearest = x * x + y * y, real(first_bin)
    if len(detours):
        _interpolate_detours(detours, number, i, j, length, floats)
        for k in range(length):
            along = real(np.int32(FINE * k)) - z
            floats[k] += np.sqrt(across + along * along) - nearest
        for k in range(length):
            places[k] = np.int32(floats[k])
            floats[k] -= real(places[k])
    else:
        for k in range(length):
            along = real(np.int32(FINE * k)) - z
            distance = np.sqrt(across + along * along) - nearest
            places[k] = np.int32(distance)
            floats[k] = distance - real(np.int32(distance))


@helper
def _interpolate_detours(detours: Array, number: int, i: int, j: int, length: int, row: Any) -> None:
    real, (_, slabs, lines, points) = detours.dtype.type, detours.shape
    a, b = i // DETOUR_STRIDE, j // DETOUR_STRIDE
    u, v = real(i / DETOUR_STRIDE - a), real(j / DETOUR_STRIDE - b)
    near = pointer(detours, ((number * slabs + a) * lines + b) * points)
    far, beside = pointer(near, lines * points * (a + 1 < slabs)), points * (b + 1 < lines)
    coarse = pointer(row, length + DETOUR_STRIDE * LANES)
    for c in range(points):
        here, there = near[c] + v * (near[beside + c] - near[c]), far[c] + v * (far[beside + c] - far[c])
        coarse[c] = here + u * (there - here)
    for c in range(points, points + LANES + 1):
        coarse[c] = 0
    for c in range(0, (length - 1) // DETOUR_STRIDE + 1, LANES):
        first = load(coarse, c)
        rise = (load(coarse, c + 1) - first) * splat(row, 1 / DETOUR_STRIDE)
        second, third = first + rise, first + rise + rise
        fourth = third + rise
        low, high = zip_low(first, third), zip_low(second, fourth)
        store(row, DETOUR_STRIDE * c, zip_low(low, high))
        store(row, DETOUR_STRIDE * c + LANES, zip_high(low, high))
        low, high = zip_high(first, third), zip_high(second, fourth)
        store(row, DETOUR_STRIDE * c + 2 * LANES, zip_low(low, high))
        store(row, DETOUR_STRIDE * c + 3 * LANES, zip_high(low, high))


@helper
def _row_weights(node: Any, i: int, j: int) -> tuple[float, float]:
    """Return the weight of a row's first pixel, and its change from one pixel to the next."""
    sideways = node[SLOPE] * (FINE * i - node[POSITION]) + node[SLOPE + 1] * (FINE * j - node[POSITION + 1])
    return node[GAIN] + sideways - node[SLOPE + 2] * node[POSITION + 2], FINE * node[SLOPE + 2]


@helper
def _bin_node(geometry: Any, number: int, image: Array, sums: Any, place: Any, fraction: Any) -> None:
    real, length = image.dtype.type, image.shape[2]
    node, value = pointer(geometry[0], number * geometry[0].shape[1]), pointer(fraction, length)
    for index in range(image.shape[0] * image.shape[1]):
        i, j = divmod(index, image.shape[1])
        _locate(node, geometry[2], number, i, j, length, geometry[3], place, fraction)
        row = pointer(image, index * length)
        weight, change = _row_weights(node, i, j)
        for k in range(length):
            value[k] = row[k] * (real(weight) + real(change) * real(np.int32(k)))
        # A bin keeps its sum and its first moment, so one pixel never straddles two updates.
        for k in range(length):
            add_pair(sums, 2 * np.int64(place[k]), value[k], value[k] * fraction[k])


@helper
def _scatter_share(
    worker: int, workers: int, geometry: Any, work: Any, taps: Array, image: Array, profiles: Array
) -> None:
    starts, (counters, fine, places, floats), real = geometry[1], work, image.dtype.type
    sums, spare = pointer(fine, worker * fine.shape[1]), pointer(floats, worker * floats.shape[1])
    while True:
        channel = claim(counters, worker, workers, len(starts) - 1)
        if channel < 0:
            return
        for k in range(fine.shape[1]):
            sums[k] = 0
        for number in range(starts[channel], starts[channel + 1]):
            _bin_node(geometry, number, image, sums, pointer(places, worker * places.shape[1]), spare)
        carried = real(0)
        for k in range(fine.shape[1] // 2):
            total, moment = sums[2 * k], sums[2 * k + 1]
            sums[k] = total - moment + carried
            carried = moment
        for coarse in range(profiles.shape[1]):
            lanes = splat(sums, 0.0)
            for tap in range(0, len(taps), LANES):
                lanes = lanes + load(pointer(taps, 0), tap) * load(sums, coarse * DECIMATION + tap)
            store(spare, 0, lanes)
            total = real(0)
            for lane in range(LANES):
                total += spare[lane]
            profiles[channel // WIDTH, coarse, channel % WIDTH] = total


@parallel_kernel
def scatter(workers: int, geometry: Any, work: Any, taps: Array, image: Array, profiles: Array) -> None:
    """Bin `image` finely by distance from each channel's nodes, then decimate into `profiles`."""
    if workers == 1:
        _scatter_share(np.int64(0), workers, geometry, work, taps, image, profiles)
    else:
        for worker in prange(workers):
            _scatter_share(np.int64(worker), workers, geometry, work, taps, image, profiles)


@helper
def _refine_share(worker: int, workers: int, taps: Array, profiles: Array, fine: Array) -> None:
    for channel in range(worker * len(fine) // workers, (worker + 1) * len(fine) // workers):
        values = pointer(fine, channel * fine.shape[1])
        for coarse in range(profiles.shape[1]):
            value = splat(values, profiles[channel // WIDTH, coarse, channel % WIDTH])
            for tap in range(0, len(taps), LANES):
                at = coarse * DECIMATION + tap
                store(values, at, load(values, at) + load(pointer(taps, 0), tap) * value)


@parallel_kernel
def refine(workers: int, taps: Array, profiles: Array, fine: Array) -> None:
    """Add the transpose of the decimation to `fine`, one row a channel."""
    if workers == 1:
        _refine_share(np.int64(0), workers, taps, profiles, fine)
    else:
        for worker in prange(workers):
            _refine_share(np.int64(worker), workers, taps, profiles, fine)


@helper
def _gather_share(worker: int, workers: int, geometry: Any, work: Any, cone: float, image: Array) -> None:
    (nodes, starts, detours, first_bin), (counters, fine, places, floats) = geometry, work
    real, length, rows = image.dtype.type, image.shape[2], image.shape[0] * image.shape[1]
    place, fraction = pointer(places, worker * places.shape[1]), pointer(floats, worker * floats.shape[1])
    ends = pointer(fraction, length)
    # A band of rows and one channel's bins fit in cache together.
    bands = workers * max(3, rows * length // (32768 * workers))
    while True:
        band = claim(counters, worker, workers, bands)
        if band < 0:
            return
        for channel in range(len(starts) - 1):
            values = pointer(fine, channel * fine.shape[1])
            for number in range(starts[channel], starts[channel + 1]):
                node = pointer(nodes, number * nodes.shape[1])
                for index in range(band * rows // bands, (band + 1) * rows // bands):
                    i, j = divmod(index, image.shape[1])
                    _locate(node, detours, number, i, j, length, first_bin, place, fraction)
                    for k in range(length):
                        copy_pair(ends, 2 * k, values, np.int64(place[k]))
                    row = pointer(image, index * length)
                    weight, change = _row_weights(node, i, j)
                    if cone:
                        for k in range(length):
                            value = ends[2 * k] + fraction[k] * (ends[2 * k + 1] - ends[2 * k])
                            depth = real(weight) + real(change) * real(np.int32(k))
                            reach = real(cone / FINE) * (real(place[k]) + fraction[k] + real(first_bin))
                            row[k] += value if depth >= reach else real(0)
                        continue
                    for k in range(length):
                        value = ends[2 * k] + fraction[k] * (ends[2 * k + 1] - ends[2 * k])
                        row[k] += value * (real(weight) + real(change) * real(np.int32(k)))


@parallel_kernel
def gather(workers: int, geometry: Any, work: Any, cone: float, image: Array) -> None:
    """Add to each pixel every channel's fine profile at its distance.

    With `cone`, a pixel counts one where its weight is at least that fraction of its distance, and elsewhere nothing.
    """
    if workers == 1:
        _gather_share(np.int64(0), workers, geometry, work, cone, image)
    else:
        for worker in prange(workers):
            _gather_share(np.int64(worker), workers, geometry, work, cone, image)

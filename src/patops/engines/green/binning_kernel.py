"""The inner loops: sorting an image by distance from each node, and the gather that is its transpose.

A pixel at the distance `bin + fraction` adds `(1 - fraction) w` to that bin, and `fraction · w` to the next. A filter
then keeps every `DECIMATION`th bin.

No pointer is checked. `geometry` is a `Geometry` whose bins span every distance. The image needs `LANES` values of
room after it, and each worker a row of `ROOM` in the `places` and `floats` of `work`.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.green.locating import DECIMATION, FINE, RUN, SPARE, WEIGHTS, locate
from patops.engines.kernels.eights import LANES, evens, load, odds, splat, zip_high, zip_low
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import add_pair, copy_pair, pointer, prefetch, store
from patops.engines.kernels.sparse_product import WIDTH
from patops.model.checks import Array


@helper
def _bin_node(geometry: Any, number: int, image: Array, sums: Any, place: Any, fraction: Any) -> None:
    length = image.shape[2]
    weight = pointer(fraction, WEIGHTS)
    pairs = pointer(fraction, SPARE)
    for first in range(0, length, RUN):
        count = min(RUN, length - first)
        for i in range(image.shape[0]):
            for j in range(image.shape[1]):
                locate(geometry, number, i, j, first, count, place, fraction)
                row = pointer(image, (i * image.shape[1] + j) * length + first)
                # A bin keeps its sum and its first moment, so one pixel never straddles two updates.
                for k in range(0, count, LANES):
                    prefetch(row, 2 * length + k)
                    value = load(row, k) * load(weight, k)
                    moment = value * load(fraction, k)
                    store(pairs, 2 * k, zip_low(value, moment))
                    store(pairs, 2 * k + LANES, zip_high(value, moment))
                for k in range(count):
                    add_pair(sums, 2 * np.int64(place[k]), pairs, 2 * k)


@helper
def _scatter_share(
    worker: int, workers: int, geometry: Any, work: Any, taps: Array, image: Array, profiles: Array
) -> None:
    starts = geometry.starts
    counters, fine, places, floats = work
    real = image.dtype.type
    sums = pointer(fine, worker * fine.shape[1])
    spare = pointer(floats, worker * floats.shape[1])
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
            total = sums[2 * k]
            moment = sums[2 * k + 1]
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
def _refine_share(worker: int, workers: int, taps: Array, profiles: Array, channels: Array, fine: Array) -> None:
    for row in range(worker * len(fine) // workers, (worker + 1) * len(fine) // workers):
        channel, values = channels[row], pointer(fine, row * fine.shape[1])
        fine[row] = 0
        for coarse in range(profiles.shape[1]):
            value = splat(values, profiles[channel // WIDTH, coarse, channel % WIDTH])
            for tap in range(0, len(taps), LANES):
                at = coarse * DECIMATION + tap
                store(values, at, load(values, at) + load(pointer(taps, 0), tap) * value)


@parallel_kernel
def refine(workers: int, taps: Array, profiles: Array, channels: Array, fine: Array) -> None:
    """Fill `fine` with the transpose of the decimation, a row for each of `channels`."""
    if workers == 1:
        _refine_share(np.int64(0), workers, taps, profiles, channels, fine)
    else:
        for worker in prange(workers):
            _refine_share(np.int64(worker), workers, taps, profiles, channels, fine)


@inlined_helper
def fetch_run(values: Any, count: int, place: Any, fraction: Any, cone: float, first_bin: int) -> None:
    """Copy the two bins round each located pixel to the spare room. With `cone`, its weight becomes one or zero."""
    weight = pointer(fraction, WEIGHTS)
    ends = pointer(fraction, SPARE)
    for k in range(count):
        copy_pair(ends, 2 * k, values, np.int64(place[k]))
    if cone:
        for k in range(count):
            weight[k] = weight[k] >= cone / FINE * (place[k] + fraction[k] + first_bin)


@inlined_helper
def _gather_run(values: Any, count: int, place: Any, fraction: Any, row: Any, cone: float, first_bin: int) -> None:
    fetch_run(values, count, place, fraction, cone, first_bin)
    weight, ends = pointer(fraction, WEIGHTS), pointer(fraction, SPARE)
    whole = count - count % LANES
    for k in range(0, whole, LANES):
        low, high = load(ends, 2 * k), load(ends, 2 * k + LANES)
        value = evens(low, high) + load(fraction, k) * (odds(low, high) - evens(low, high))
        store(row, k, load(row, k) + value * load(weight, k))
    for k in range(whole, count):
        row[k] += (ends[2 * k] + fraction[k] * (ends[2 * k + 1] - ends[2 * k])) * weight[k]


@helper
def _gather_share(
    worker: int, workers: int, geometry: Any, work: Any, channels: Array, cone: float, image: Array
) -> None:
    starts = geometry.starts
    counters, fine, places, floats = work
    length = image.shape[2]
    rows = image.shape[0] * image.shape[1]
    place = pointer(places, worker * places.shape[1])
    fraction = pointer(floats, worker * floats.shape[1])
    # A band of rows and one channel's bins fit in cache together.
    bands = workers * max(3, rows * length // (32768 * workers))
    while True:
        band = claim(counters, worker, workers, bands)
        if band < 0:
            return
        for row, channel in enumerate(channels):
            values = pointer(fine, row * fine.shape[1])
            for number in range(starts[channel], starts[channel + 1]):
                for first in range(0, length, RUN):
                    count = min(RUN, length - first)
                    i, j = divmod(band * rows // bands, image.shape[1])
                    for index in range(band * rows // bands, (band + 1) * rows // bands):
                        locate(geometry, number, i, j, first, count, place, fraction)
                        _gather_run(
                            values,
                            count,
                            place,
                            fraction,
                            pointer(image, index * length + first),
                            cone,
                            geometry.first_bin,
                        )
                        i, j = (i, j + 1) if j + 1 < image.shape[1] else (i + 1, 0)


@parallel_kernel
def gather(workers: int, geometry: Any, work: Any, channels: Array, cone: float, image: Array) -> None:
    """Add to each pixel the fine profile of each of `channels` at its distance.

    With `cone`, a pixel counts one where its weight is at least that fraction of its distance, and elsewhere nothing.
    """
    if workers == 1:
        _gather_share(np.int64(0), workers, geometry, work, channels, cone, image)
    else:
        for worker in prange(workers):
            _gather_share(np.int64(worker), workers, geometry, work, channels, cone, image)

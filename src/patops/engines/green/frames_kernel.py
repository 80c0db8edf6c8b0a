"""The binning's inner loops for a vector of frames, so that one distance serves them all.

Each frame meets the same operations, in the same order, as it does alone. So its result is the same to the last bit.

No pointer is checked. `geometry` is a `Geometry` of a whole image. Images, bins and profiles have a last axis of
`LANES` frames, and each pixel adds to two bins as in `binning_kernel.py`.
"""

from typing import Any

import numpy as np
from numba import prange

from patops.engines.green.locating import DECIMATION, FILTER_RADIUS, RUN, WEIGHTS, locate
from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import accumulate, pointer, prefetch, store
from patops.engines.kernels.sparse_product import WIDTH
from patops.model.checks import Array

# Pixels between fetching a bin and using it.
_AHEAD = 16
# Room for the bins that `LANES` shells are filtered from: their own, and the filter's reach on both sides.
WINDOW = (LANES + 2 * FILTER_RADIUS) * DECIMATION


@helper
def _bin_node(geometry: Any, number: int, images: Array, sums: Any, place: Any, fraction: Any) -> None:
    length = images.shape[2]
    weight = pointer(fraction, WEIGHTS)
    for first in range(0, length, RUN):
        count = min(RUN, length - first)
        for i in range(images.shape[0]):
            for j in range(images.shape[1]):
                locate(geometry, number, i, j, first, count, place, fraction)
                row = pointer(images, ((i * images.shape[1] + j) * length + first) * LANES)
                for k in range(count):
                    prefetch(row, (length + k) * LANES)
                    prefetch(sums, 2 * LANES * np.int64(place[k + _AHEAD]))
                    value = load(row, k * LANES) * splat(row, weight[k])
                    at = 2 * LANES * np.int64(place[k])
                    moment = value * splat(row, fraction[k])
                    accumulate(sums, at, value)
                    accumulate(sums, at + LANES, moment)


@helper
def _filter(taps: Array, values: Any, results: Any) -> None:
    """Fill `LANES` shells, which share each tap. Every `LANES`th tap is summed first, as it is for one frame."""
    apart = DECIMATION * LANES
    for k in range(LANES):
        store(results, k * LANES, splat(values, 0.0))
    for first in range(LANES):
        a = b = c = d = e = f = g = h = splat(values, 0.0)
        for tap in range(first, len(taps), LANES):
            gain = splat(values, taps[tap])
            bins = pointer(values, tap * LANES)
            a, b = a + gain * load(bins, 0), b + gain * load(bins, apart)
            c, d = c + gain * load(bins, 2 * apart), d + gain * load(bins, 3 * apart)
            e, f = e + gain * load(bins, 4 * apart), f + gain * load(bins, 5 * apart)
            g, h = g + gain * load(bins, 6 * apart), h + gain * load(bins, 7 * apart)
        for k, total in enumerate((a, b, c, d, e, f, g, h)):
            accumulate(results, k * LANES, total)


@helper
def _scatter_share(
    worker: int, workers: int, geometry: Any, work: Any, taps: Array, images: Array, profiles: Array
) -> None:
    starts = geometry.starts
    counters, fine, places, floats = work
    sums = pointer(fine, worker * fine.shape[1])
    spare = pointer(floats, worker * floats.shape[1])
    zero = splat(sums, 0.0)
    bins = (fine.shape[1] // LANES - WINDOW) // 2
    shells = profiles.shape[2]
    window = pointer(sums, 2 * bins * LANES)
    shift = LANES * DECIMATION
    while True:
        channel = claim(counters, worker, workers, len(starts) - 1)
        if channel < 0:
            return
        for number in range(starts[channel], starts[channel + 1]):
            _bin_node(geometry, number, images, sums, pointer(places, worker * places.shape[1]), spare)
        # The sums outgrow the cache, so one pass folds them, filters them and clears them for the next channel.
        carried = zero
        folded = 0
        for first in range(0, shells, LANES):
            start = first * DECIMATION
            for k in range(folded - start):
                store(window, k * LANES, load(window, (k + shift) * LANES))
            needed = min(start + shift + len(taps), bins)
            for k in range(folded, needed):
                pair = pointer(sums, 2 * k * LANES)
                total = load(pair, 0)
                moment = load(pair, LANES)
                store(window, (k - start) * LANES, total - moment + carried)
                store(pair, 0, zero)
                store(pair, LANES, zero)
                carried = moment
            folded = needed
            _filter(taps, window, spare)
            for frame in range(len(profiles)):
                for k in range(min(LANES, shells - first)):
                    profiles[frame, channel // WIDTH, first + k, channel % WIDTH] = spare[k * LANES + frame]


@parallel_kernel
def scatter(workers: int, geometry: Any, work: Any, taps: Array, images: Array, profiles: Array) -> None:
    """Map (x, y, z, LANES) images to (frames, blocks, shells, WIDTH) profiles. The fine bins must be zeros."""
    if workers == 1:
        _scatter_share(np.int64(0), workers, geometry, work, taps, images, profiles)
    else:
        for worker in prange(workers):
            _scatter_share(np.int64(worker), workers, geometry, work, taps, images, profiles)


@helper
def _refine_share(worker: int, workers: int, taps: Array, profiles: Array, channels: Array, fine: Array) -> None:
    shells = profiles.shape[1]
    reach = len(taps) // DECIMATION
    for slot in range(worker * len(channels) // workers, (worker + 1) * len(channels) // workers):
        given = pointer(profiles, channels[slot] * shells * LANES)
        values = pointer(fine, slot * fine.shape[1])
        for first in range(0, fine.shape[1] // LANES, LANES):
            a = b = c = d = e = f = g = h = splat(values, 0.0)
            for coarse in range(max(first // DECIMATION - reach + 1, 0), min(first // DECIMATION + 1, shells)):
                gains = pointer(taps, first - coarse * DECIMATION)
                value = load(given, coarse * LANES)
                a, b = a + splat(given, gains[0]) * value, b + splat(given, gains[1]) * value
                c, d = c + splat(given, gains[2]) * value, d + splat(given, gains[3]) * value
                e, f = e + splat(given, gains[4]) * value, f + splat(given, gains[5]) * value
                g, h = g + splat(given, gains[6]) * value, h + splat(given, gains[7]) * value
            for k, total in enumerate((a, b, c, d, e, f, g, h)):
                store(values, (first + k) * LANES, total)


@parallel_kernel
def refine(workers: int, taps: Array, profiles: Array, channels: Array, fine: Array) -> None:
    """Map (all channels, shells, LANES) profiles to a row of fine bins for each of `channels`."""
    if workers == 1:
        _refine_share(np.int64(0), workers, taps, profiles, channels, fine)
    else:
        for worker in prange(workers):
            _refine_share(np.int64(worker), workers, taps, profiles, channels, fine)


@helper
def _gather_share(worker: int, workers: int, geometry: Any, work: Any, channels: Array, images: Array) -> None:
    starts = geometry.starts
    counters, fine, places, floats = work
    length = images.shape[2]
    rows = images.shape[0] * images.shape[1]
    place = pointer(places, worker * places.shape[1])
    fraction = pointer(floats, worker * floats.shape[1])
    weight = pointer(fraction, WEIGHTS)
    runs = (length - 1) // RUN + 1
    bands = (rows - 1) // 48 + 1
    while True:
        task = claim(counters, worker, workers, bands * runs)
        if task < 0:
            return
        band = task // runs
        first = task % runs * RUN
        count = min(RUN, length - first)
        for slot, channel in enumerate(channels):
            values = pointer(fine, slot * fine.shape[1])
            for number in range(starts[channel], starts[channel + 1]):
                for index in range(band * rows // bands, (band + 1) * rows // bands):
                    locate(
                        geometry,
                        number,
                        index // images.shape[1],
                        index % images.shape[1],
                        first,
                        count,
                        place,
                        fraction,
                    )
                    row = pointer(images, (index * length + first) * LANES)
                    # The bins that the band needs lie in one stretch, which its first row all but spans.
                    if index == band * rows // bands:
                        low, high = min(place[0], place[count - 1]), max(place[0], place[count - 1])
                        for at in range(low * LANES, high * LANES, 2 * LANES):
                            prefetch(values, at)
                    for k in range(count):
                        near = pointer(values, LANES * np.int64(place[k]))
                        value = load(near, 0) + splat(row, fraction[k]) * (load(near, LANES) - load(near, 0))
                        store(row, k * LANES, load(row, k * LANES) + value * splat(row, weight[k]))


@parallel_kernel
def gather(workers: int, geometry: Any, work: Any, channels: Array, images: Array) -> None:
    """Add to each pixel of (x, y, z, LANES) images these channels' fine profiles at its distance."""
    if workers == 1:
        _gather_share(np.int64(0), workers, geometry, work, channels, images)
    else:
        for worker in prange(workers):
            _gather_share(np.int64(worker), workers, geometry, work, channels, images)

"""Binning a plane image by distance from each element, for a vector of patterns over the direction at once.

No pointer is checked. Fine bins and profiles have a last axis of `LANES` patterns, and span every distance.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.green.directivity import DECIMATION, FINE
from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import pointer, store
from patops.model.checks import Array

# Rows are taken in runs of this many cells, whose bins stay in cache from one row to the next.
RUN = 64
# A worker's room: a run's fractions, and a vector for each of its cells.
ROOM = RUN + RUN * LANES


class Tables(NamedTuple):
    """What one vector of patterns needs.

    Attributes:
        elements: A row for each channel: its origin in cells, its normal, and its gain.
        patterns: (directions, LANES). A direction of tan(θ / 2) is `rows_a_unit * tan(θ / 2)` from the middle row.
        first_bin: The distance at which the fine bins start.
    """

    elements: Array
    patterns: Array
    rows_a_unit: float
    taps: Array
    first_bin: int


@helper
def _locate(tables: Any, channel: int, row: int, first: int, places: Any, fractions: Any) -> None:
    """Find each cell's fraction, and where its fine bin starts; and after those `RUN` places, where its patterns do."""
    real = tables.elements.dtype.type
    element = pointer(tables.elements, channel * tables.elements.shape[1])
    x, start, along_x, along_y = real(row) - element[0], real(first) - element[1], element[2], element[3]
    nearest, scale, middle = real(tables.first_bin), real(tables.rows_a_unit), real(len(tables.patterns) / 2)
    last = real(len(tables.patterns) - 1)
    for k in range(RUN):
        y = start + real(np.int32(k))
        distance = np.sqrt(x * x + y * y)
        place = real(FINE) * distance - nearest
        places[k] = np.int32(place) * LANES
        fractions[k] = place - real(np.int32(place))
        direction = (y * along_x - x * along_y) / (distance + x * along_x + y * along_y)
        places[RUN + k] = np.int32(min(max(middle + scale * direction, real(0)), last)) * LANES


@helper
def _scatter_channel(tables: Any, channel: int, image: Array, fine: Array, places: Any, floats: Any) -> None:
    bins, patterns, gain = pointer(fine, 0), pointer(tables.patterns, 0), tables.elements[channel, 4]
    nearer, further = pointer(floats, RUN), pointer(floats, 2 * RUN)
    fine[:] = 0
    for first in range(0, image.shape[1], RUN):
        for row in range(len(image)):
            _locate(tables, channel, row, first, places, floats)
            values = pointer(image, row * image.shape[1] + first)
            count = min(RUN, image.shape[1] - first)
            # In a loop of its own, this is done a vector of cells at a time.
            for k in range(count):
                further[k] = gain * values[k] * floats[k]
                nearer[k] = gain * values[k] - further[k]
            for k in range(count):
                pattern, near = load(patterns, np.int64(places[RUN + k])), pointer(bins, np.int64(places[k]))
                store(near, 0, load(near, 0) + pattern * splat(bins, nearer[k]))
                store(near, LANES, load(near, LANES) + pattern * splat(bins, further[k]))


@helper
def _scatter_share(worker: int, workers: int, tables: Any, work: Any, image: Array, profiles: Array) -> None:
    fine, places, floats = work[0][worker], pointer(work[1][worker], 0), pointer(work[2][worker], 0)
    taps = tables.taps
    for channel in range(worker * len(profiles) // workers, (worker + 1) * len(profiles) // workers):
        _scatter_channel(tables, channel, image, fine, places, floats)
        profile = pointer(profiles[channel], 0)
        for shell in range(profiles.shape[1]):
            bins = pointer(fine, shell * DECIMATION * LANES)
            even = odd = splat(bins, 0.0)
            for tap in range(0, len(taps), 2):
                even = even + splat(bins, taps[tap]) * load(bins, tap * LANES)
                odd = odd + splat(bins, taps[tap + 1]) * load(bins, (tap + 1) * LANES)
            store(profile, shell * LANES, even + odd)


@parallel_kernel
def scatter(workers: int, tables: Any, work: Any, image: Array, profiles: Array) -> None:
    """Fill (channels, shells, LANES) profiles. `work` has a row of fine bins, places and floats for each worker."""
    if workers == 1:
        _scatter_share(np.int64(0), workers, tables, work, image, profiles)
    else:
        for worker in prange(workers):
            _scatter_share(np.int64(worker), workers, tables, work, image, profiles)


@helper
def _refine(tables: Any, channel: int, profile: Array, fine: Array) -> None:
    """The transpose of the decimation, times the channel's gain."""
    taps, values, bins = tables.taps, pointer(profile, 0), pointer(fine, 0)
    for first in range(len(fine) // (DECIMATION * LANES)):
        a = b = c = d = splat(bins, 0.0)
        for shell in range(max(first - len(taps) // DECIMATION + 1, 0), min(first + 1, len(profile))):
            gains, value = pointer(taps, (first - shell) * DECIMATION), load(values, shell * LANES)
            a, b = a + splat(bins, gains[0]) * value, b + splat(bins, gains[1]) * value
            c, d = c + splat(bins, gains[2]) * value, d + splat(bins, gains[3]) * value
        for k, total in enumerate((a, b, c, d)):
            store(bins, (first * DECIMATION + k) * LANES, total * splat(bins, tables.elements[channel, 4]))


@helper
def _gather_run(tables: Any, channels: Array, work: Any, worker: int, row: int, first: int, image: Array) -> None:
    places, floats, patterns = pointer(work[1][worker], 0), pointer(work[2][worker], 0), pointer(tables.patterns, 0)
    sums, count = pointer(floats, RUN), min(RUN, image.shape[1] - first)
    work[2][worker][RUN:] = 0
    for index, channel in enumerate(channels):
        _locate(tables, channel, row, first, places, floats)
        bins = pointer(work[0][index], 0)
        for k in range(count):
            near = pointer(bins, np.int64(places[k]))
            value = load(near, 0) + splat(bins, floats[k]) * (load(near, LANES) - load(near, 0))
            store(sums, k * LANES, load(sums, k * LANES) + value * load(patterns, np.int64(places[RUN + k])))
    values = pointer(image, row * image.shape[1] + first)
    for k in range(count):
        each = pointer(sums, k * LANES)
        values[k] += ((each[0] + each[4]) + (each[1] + each[5])) + ((each[2] + each[6]) + (each[3] + each[7]))


@helper
def _gather_share(
    worker: int, workers: int, tables: Any, work: Any, channels: Array, profiles: Array, image: Array, refining: bool
) -> None:
    if refining:
        for index in range(worker, len(channels), workers):
            _refine(tables, channels[index], profiles[channels[index]], work[0][index])
        return
    for first in range(0, image.shape[1], RUN):
        for row in range(worker * len(image) // workers, (worker + 1) * len(image) // workers):
            _gather_run(tables, channels, work, worker, row, first, image)


@parallel_kernel
def gather(workers: int, tables: Any, work: Any, channels: Array, profiles: Array, image: Array) -> None:
    """Add the transpose for a few channels to the image. `work` has a row of fine bins for each of them."""
    for refining in (True, False):
        if workers == 1:
            _gather_share(np.int64(0), workers, tables, work, channels, profiles, image, refining)
        else:
            for worker in prange(workers):
                _gather_share(np.int64(worker), workers, tables, work, channels, profiles, image, refining)

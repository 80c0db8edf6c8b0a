"""For each wavenumber k: from the image's spectrum on the circle |k| to each channel's sum of waves, and back.

1. Read the spectrum at evenly spaced directions, through the bump. The image is real, so half a turn is enough.
2. Transform round the circle, to the orders m. Even orders make the real part of the spectrum and odd ones the
   imaginary part, so one real transform of their sum gives both.
3. Multiply by the series, and transform to evenly spaced angles.
4. Read those at the nodes' own angles, through the bump again.

No pointer is checked. Complex numbers are pairs of reals. `sums` is (2 x wavenumbers, channels), and is added to.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels import eights
from patops.engines.kernels.bump import LAG, WIDTH, weights_at
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import loader, pointer, shuffler, splatter, store, transform
from patops.model.checks import Array

# The columns of `Tables.rings`: how many directions in half a turn, orders and angles; where its points and its
# series start; and FFTW's function and handle for the transform of reals, and for the complex one.
DIRECTIONS, ORDERS, ANGLES, FIRST_POINT, FIRST_TERM, REAL_PLAN, COMPLEX_PLAN = 0, 1, 2, 3, 4, 5, 7
# The values at the angles start this far into their row, which leaves room to continue them periodically.
LEAD = 2 * WIDTH
# Directions are taken in runs, whose weights and values need this much of a row of the scratch.
RUN = 128
SPARE = RUN * (2 * WIDTH + 2)
_APART = 16

# One vector holds a bump's width of complex numbers.
_load = loader(2 * WIDTH)
_splat = splatter(2 * WIDTH)
_doubled = shuffler([lane // 2 for lane in range(2 * WIDTH)])
_alternating = shuffler([lane % 2 * 2 * WIDTH for lane in range(2 * WIDTH)])
_TURNS = [shuffler([(lane + by) % (2 * WIDTH) for lane in range(2 * WIDTH)]) for by in (8, 4, 2)]
_turned_by_half, _turned_by_quarter, _turned_by_eighth = _TURNS


class Tables(NamedTuple):
    """What one direction of the map needs.

    Attributes:
        rings: A row for each wavenumber.
        points: For each direction, its row and column in the spectrum, less `LAG`; and the complex phase that moves
            the image to the circle's centre.
        series: For each order, the complex factor.
        angles: Of the nodes, in turns; `shares` and `owners` are their weights and channels.
    """

    rings: Array
    points: Array
    series: Array
    angles: Array
    shares: Array
    owners: Array
    bumps: Array


@inlined_helper
def _complex_total(spare: Any, pairs: Any) -> Any:
    pairs = pairs + _turned_by_half(pairs, pairs)
    pairs = pairs + _turned_by_quarter(pairs, pairs)
    store(spare, 0, pairs + _turned_by_eighth(pairs, pairs))
    return spare[0], spare[1]


@inlined_helper
def _complex_splat(like: Any, real: Any, imaginary: Any) -> Any:
    return _alternating(_splat(like, real), _splat(like, imaginary))


@inlined_helper
def _node_weights(tables: Any, node: int, angles: int) -> Any:
    """Return where a node's bump starts among the values at the angles, and its weights."""
    place = tables.angles[node] * angles
    at = np.int64(place)
    carried, weights = weights_at(tables.bumps, tables.bumps.dtype.type(place - at))
    return 2 * (at + carried - LAG), _doubled(weights, weights)


@helper
def _weigh(bumps: Array, points: Any, count: int, spare: Any) -> None:
    """Put each point's weights down and across in `spare`. In one loop with their use, the processor would stall."""
    for n in range(2 * count):
        store(spare, n * WIDTH, weights_at(bumps, points[n // 2 * 4 + n % 2])[1])


@inlined_helper
def _corner(spectrum: Array, point: Any) -> Any:
    return pointer(spectrum, np.int64(point[0]) * spectrum.shape[1] + 2 * np.int64(point[1]))


@helper
def _read_spectrum(tables: Any, ring: Array, spectrum: Array, around: Any, spare: Any) -> None:
    pitch, half = spectrum.shape[1], ring[DIRECTIONS]
    for first in range(0, half, RUN):
        points, count = pointer(tables.points, 4 * (ring[FIRST_POINT] + first)), min(RUN, half - first)
        _weigh(tables.bumps, points, count, spare)
        for n in range(count):
            corner, weights = _corner(spectrum, pointer(points, 4 * n)), pointer(spare, 2 * WIDTH * n)
            even = odd = _splat(spare, 0.0)
            for i in range(0, WIDTH, 2):
                even = even + _splat(spare, weights[i]) * _load(corner, i * pitch)
                odd = odd + _splat(spare, weights[i + 1]) * _load(corner, (i + 1) * pitch)
            across = eights.load(weights, WIDTH)
            store(weights, 0, (even + odd) * _doubled(across, across))
        for n in range(count):
            point, pairs = pointer(points, 4 * n), pointer(spare, 2 * WIDTH * n)
            a, b = _complex_total(pairs, _load(pairs, 0))
            real, imaginary = a * point[2] - b * point[3], a * point[3] + b * point[2]
            around[first + n], around[half + first + n] = real + imaginary, real - imaginary


@helper
def _add_to_spectrum(tables: Any, ring: Array, spectrum: Array, around: Any, spare: Any) -> None:
    pitch, half = spectrum.shape[1], ring[DIRECTIONS]
    values = pointer(spare, 2 * WIDTH * RUN)
    for first in range(0, half, RUN):
        points, count = pointer(tables.points, 4 * (ring[FIRST_POINT] + first)), min(RUN, half - first)
        _weigh(tables.bumps, points, count, spare)
        for n in range(count):
            here, opposite, point = around[first + n], around[half + first + n], pointer(points, 4 * n)
            a, b = here + opposite, here - opposite
            values[2 * n], values[2 * n + 1] = a * point[2] + b * point[3], b * point[2] - a * point[3]
        # Neighbouring directions overlap in memory, so taken in turn each would wait for the last one's writes.
        for start in range(_APART):
            for n in range(start, count, _APART):
                corner, weights = _corner(spectrum, pointer(points, 4 * n)), pointer(spare, 2 * WIDTH * n)
                across = eights.load(weights, WIDTH)
                line = _complex_splat(spare, values[2 * n], values[2 * n + 1]) * _doubled(across, across)
                for i in range(WIDTH):
                    store(corner, i * pitch, _load(corner, i * pitch) + _splat(spare, weights[i]) * line)


@helper
def _ring_forward(tables: Any, index: int, scratch: Array, spectrum: Array, sums: Array) -> None:
    ring = tables.rings[index]
    orders, angles = ring[ORDERS], ring[ANGLES]
    first, second, spare = pointer(scratch[0], 0), pointer(scratch[1], LEAD), pointer(scratch[2], 0)
    series = pointer(tables.series, 2 * ring[FIRST_TERM])
    _read_spectrum(tables, ring, spectrum, first, spare)
    transform(ring[REAL_PLAN], ring[REAL_PLAN + 1], first, second)
    scratch[0][2 * orders : 2 * (angles - orders + 1)] = 0
    # The order -m has the same factor as m, on the conjugate.
    for m in range(0, 2 * orders, 2):
        a, b, c, d = second[m], second[m + 1], series[m], series[m + 1]
        first[m], first[m + 1] = a * c - b * d, a * d + b * c
        first[2 * angles - m], first[2 * angles - m + 1] = a * c + b * d, a * d - b * c
    transform(ring[COMPLEX_PLAN], ring[COMPLEX_PLAN + 1], first, second)
    for k in range(LEAD):
        second[k - LEAD], second[2 * angles + k] = second[2 * angles + k - LEAD], second[k]
    for node in range(len(tables.angles)):
        at, weights = _node_weights(tables, node, angles)
        real, imaginary = _complex_total(spare, weights * _load(second, at))
        sums[2 * index, tables.owners[node]] += tables.shares[node] * real
        sums[2 * index + 1, tables.owners[node]] += tables.shares[node] * imaginary


@helper
def _ring_backward(tables: Any, index: int, scratch: Array, spectrum: Array, sums: Array) -> None:
    real = sums.dtype.type
    ring = tables.rings[index]
    orders, angles = ring[ORDERS], ring[ANGLES]
    first, second, spare = pointer(scratch[0], 0), pointer(scratch[1], LEAD), pointer(scratch[2], 0)
    series = pointer(tables.series, 2 * ring[FIRST_TERM])
    scratch[1][: 2 * (angles + LEAD)] = 0
    for start in range(WIDTH):
        for node in range(start, len(tables.angles), WIDTH):
            at, weights = _node_weights(tables, node, angles)
            share, channel = tables.shares[node], tables.owners[node]
            value = _complex_splat(spare, share * sums[2 * index, channel], share * sums[2 * index + 1, channel])
            store(second, at, _load(second, at) + weights * value)
    for k in range(LEAD):
        second[2 * angles + k - LEAD] += second[k - LEAD]
        second[k] += second[2 * angles + k]
    transform(ring[COMPLEX_PLAN], ring[COMPLEX_PLAN + 1], second, first)
    # FFTW counts each order but the first twice, so the first stands in for its own mirror image.
    first[2 * angles], first[2 * angles + 1] = first[0], first[1]
    for m in range(0, 2 * orders, 2):
        a, b, c, d = first[m], first[m + 1], real(0.5) * series[m], real(0.5) * series[m + 1]
        e, f = first[2 * angles - m], first[2 * angles - m + 1]
        second[m], second[m + 1] = (a + e) * c + (b + f) * d, (b - f) * c - (a - e) * d
    scratch[1][LEAD + 2 * orders : LEAD + 2 * ring[DIRECTIONS] + 2] = 0
    transform(ring[REAL_PLAN], ring[REAL_PLAN + 1], second, first)
    _add_to_spectrum(tables, ring, spectrum, first, spare)


@helper
def _share(worker: int, workers: int, tables: Any, work: Any, spectrum: Array, sums: Array, transposed: bool) -> None:
    counters, members, groups, scratch = work
    while True:
        group = claim(counters, worker, workers, len(groups))
        if group < 0:
            return
        for index in members[groups[group, 0] : groups[group, 1]]:
            if transposed:
                _ring_backward(tables, index, scratch[worker], spectrum, sums)
            else:
                _ring_forward(tables, index, scratch[worker], spectrum, sums)


@parallel_kernel
def exchange(workers: int, tables: Any, work: Any, spectrum: Array, sums: Array, transposed: bool) -> None:
    """Map the wavenumbers of some groups, each a range of `members`. In the transpose no two groups may touch."""
    if workers == 1:
        _share(np.int64(0), workers, tables, work, spectrum, sums, transposed)
    else:
        for worker in prange(workers):
            _share(np.int64(worker), workers, tables, work, spectrum, sums, transposed)

"""For each wavenumber k: from the image's spectrum on the circle |k| to each channel's sum of waves, and back.

1. Read the spectrum at evenly spaced directions, through the bump. The image is real, so half a turn is enough.
2. Transform round the circle, to the orders m. Even orders make the real part of the spectrum and odd ones the
   imaginary part, so one real transform of their sum gives both.
3. Multiply by the series, and transform to evenly spaced angles.
4. Read those at the receivers' own angles, through the bump again.

The frames of a stack share the bump's weights. Each meets the same operations as it does alone.

No pointer is checked. Complex numbers are pairs of reals. `spectra` is (frames, rows, 2 x columns), and `sums` is
(frames, 2 x wavenumbers, channels). The transpose adds to the spectra.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.bump import LAG, WIDTH, weights_at
from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import pointer, prefetch, store, transform
from patops.engines.ring.complex_rows import complex_splat, doubled, folded, load_row, splat_row, totals
from patops.model.checks import Array

# The columns of `Tables.rings`: how many directions in half a turn, orders and angles; where its points and its
# series start; and FFTW's function and handle for the transform of reals, and for the complex one.
DIRECTIONS, ORDERS, ANGLES, FIRST_POINT, FIRST_TERM, REAL_PLAN, COMPLEX_PLAN = 0, 1, 2, 3, 4, 5, 7
# The values at the angles start this far into their row, which leaves room to continue them periodically.
LEAD = 2 * WIDTH
# Directions and receivers are taken in runs, whose weights and values need this much of a row of the scratch.
RUN = 128
SPARE = RUN * WIDTH * 4
_VALUES = RUN * WIDTH * 3
# A worker's scratch has these two rows, and then one for each frame's values round the circle.
_SPARE_ROW, _ORDERS_ROW, FIRST_FRAME_ROW = 0, 1, 2
_APART = 16
# The spectrum is fetched this many directions before it is read, and a run before it is added to.
_AHEAD = 12


class Tables(NamedTuple):
    """What one direction of the map needs. Directions and receivers come in whole vectors.

    Attributes:
        rings: A row for each wavenumber.
        corners: For each direction, where in a spectrum its bump starts; and a run to spare.
        fractions: How far past a bin each direction lies, down and across.
        phases: A row of cosines and one of sines, which move the image to the circle's centre.
        series: For each order, the complex factor.
        angles: Of the receivers, in turns; `gains` are their sensitivities.
    """

    rings: Array
    corners: Array
    fractions: Array
    phases: Array
    series: Array
    angles: Array
    gains: Array
    bumps: Array


@helper
def _weigh_directions(tables: Any, first: int, count: int, weights: Any) -> None:
    """Store each one's weights down, and those across twice over. In one loop with their use, the processor stalls."""
    fractions = pointer(tables.fractions, 2 * first)
    for n in range(count):
        store(weights, 3 * WIDTH * n, weights_at(tables.bumps, fractions[2 * n])[1])
        store(weights, 3 * WIDTH * n + WIDTH, doubled(weights_at(tables.bumps, fractions[2 * n + 1])[1]))


@helper
def _weigh_receivers(tables: Any, first: int, count: int, angles: int, weights: Any) -> None:
    """Store where each receiver's bump starts among the values at the angles, and its weights twice over."""
    for n in range(count):
        place = tables.angles[first + n] * angles
        at = np.int64(place)
        carried, bump = weights_at(tables.bumps, tables.bumps.dtype.type(place - at))
        weights[3 * WIDTH * n] = 2 * (at + carried - LAG)
        store(weights, 3 * WIDTH * n + WIDTH, doubled(bump) * splat_row(weights, tables.gains[first + n]))


@inlined_helper
def _fetch_bump(spectrum: Any, corners: Any, n: int, pitch: int) -> None:
    """The processor cannot foresee a circle. Ask for a later bump's first row, which is new, and one of its others."""
    corner = pointer(spectrum, np.int64(corners[n]))
    for row in (0, n & (WIDTH - 1)):
        prefetch(corner, row * pitch)
        prefetch(corner, row * pitch + 2 * WIDTH - 1)


@helper
def _read_spectra(tables: Any, ring: Array, spectra: Array, scratch: Array) -> None:
    pitch, half = spectra.shape[2], ring[DIRECTIONS]
    spare = pointer(scratch[_SPARE_ROW], 0)
    values = pointer(spare, _VALUES)
    for start in range(0, half, RUN):
        first, count = ring[FIRST_POINT] + start, min(RUN, half - start)
        corners = pointer(tables.corners, first)
        cosines, sines = pointer(tables.phases[0], first), pointer(tables.phases[1], first)
        _weigh_directions(tables, first, count, spare)
        for frame in range(len(spectra)):
            spectrum, around = pointer(spectra[frame], 0), pointer(scratch[FIRST_FRAME_ROW + frame], LEAD + start)
            for n in range(count):
                corner, weights = pointer(spectrum, np.int64(corners[n])), pointer(spare, 3 * WIDTH * n)
                _fetch_bump(spectrum, corners, n + _AHEAD, pitch)
                even = splat_row(spare, weights[0]) * load_row(corner, 0)
                odd = splat_row(spare, weights[1]) * load_row(corner, pitch)
                for i in range(2, WIDTH, 2):
                    even = even + splat_row(spare, weights[i]) * load_row(corner, i * pitch)
                    odd = odd + splat_row(spare, weights[i + 1]) * load_row(corner, (i + 1) * pitch)
                store(values, WIDTH * n, folded((even + odd) * load_row(weights, WIDTH)))
            for n in range(0, count, LANES):
                a, b = totals(pointer(values, WIDTH * n))
                cosine, sine = load(cosines, n), load(sines, n)
                real, imaginary = a * cosine - b * sine, a * sine + b * cosine
                store(around, n, real + imaginary)
                store(around, half + n, real - imaginary)


@helper
def _add_to_spectra(tables: Any, ring: Array, spectra: Array, scratch: Array) -> None:
    pitch, half = spectra.shape[2], ring[DIRECTIONS]
    spare = pointer(scratch[_SPARE_ROW], 0)
    values = pointer(spare, _VALUES)
    for start in range(0, half, RUN):
        first, count = ring[FIRST_POINT] + start, min(RUN, half - start)
        corners = pointer(tables.corners, first)
        cosines, sines = pointer(tables.phases[0], first), pointer(tables.phases[1], first)
        _weigh_directions(tables, first, count, spare)
        for frame in range(len(spectra)):
            spectrum, around = pointer(spectra[frame], 0), pointer(scratch[FIRST_FRAME_ROW + frame], LEAD + start)
            # What comes next is the same run of the next frame, or else the next run of the first.
            wraps, following = divmod(frame + 1, len(spectra))
            next_spectrum, next_corners = pointer(spectra[following], 0), pointer(corners, wraps * RUN)
            for n in range(0, count, LANES):
                here, opposite = load(around, n), load(around, half + n)
                a, b, cosine, sine = here + opposite, here - opposite, load(cosines, n), load(sines, n)
                store(values, n, a * cosine + b * sine)
                store(values, RUN + n, b * cosine - a * sine)
            # Neighbouring directions overlap in memory, so taken in turn each would wait for the last one's writes.
            for offset in range(_APART):
                for n in range(offset, count, _APART):
                    corner, weights = pointer(spectrum, np.int64(corners[n])), pointer(spare, 3 * WIDTH * n)
                    _fetch_bump(next_spectrum, next_corners, n, pitch)
                    line = complex_splat(spare, values[n], values[RUN + n]) * load_row(weights, WIDTH)
                    for i in range(WIDTH):
                        store(corner, i * pitch, load_row(corner, i * pitch) + splat_row(spare, weights[i]) * line)


@helper
def _to_angles(tables: Any, ring: Array, row: Array, spectrum: Any) -> None:
    """Turn a row's values at the directions into those at the angles. `spectrum` is room for the orders."""
    orders, angles = ring[ORDERS], ring[ANGLES]
    around, series = pointer(row, LEAD), pointer(tables.series, 2 * ring[FIRST_TERM])
    transform(ring[REAL_PLAN], ring[REAL_PLAN + 1], around, spectrum)
    # The order -m has the same factor as m, on the conjugate.
    for m in range(0, 2 * orders, 2):
        a, b, c, d = spectrum[m], spectrum[m + 1], series[m], series[m + 1]
        spectrum[m], spectrum[m + 1] = a * c - b * d, a * d + b * c
        spectrum[2 * angles - m], spectrum[2 * angles - m + 1] = a * c + b * d, a * d - b * c
    for m in range(2 * orders, 2 * (angles - orders + 1)):
        spectrum[m] = 0
    transform(ring[COMPLEX_PLAN], ring[COMPLEX_PLAN + 1], spectrum, around)
    for k in range(LEAD):
        around[k - LEAD], around[2 * angles + k] = around[2 * angles + k - LEAD], around[k]


@helper
def _from_angles(tables: Any, ring: Array, row: Array, spectrum: Any) -> None:
    half = row.dtype.type(0.5)
    orders, angles = ring[ORDERS], ring[ANGLES]
    around, series = pointer(row, LEAD), pointer(tables.series, 2 * ring[FIRST_TERM])
    for k in range(LEAD):
        around[2 * angles + k - LEAD] += around[k - LEAD]
        around[k] += around[2 * angles + k]
    transform(ring[COMPLEX_PLAN], ring[COMPLEX_PLAN + 1], around, spectrum)
    # FFTW counts each order but the first twice, so the first stands in for its own mirror image.
    spectrum[2 * angles], spectrum[2 * angles + 1] = spectrum[0], spectrum[1]
    for m in range(0, 2 * orders, 2):
        a, b, c, d = spectrum[m], spectrum[m + 1], half * series[m], half * series[m + 1]
        e, f = spectrum[2 * angles - m], spectrum[2 * angles - m + 1]
        spectrum[m], spectrum[m + 1] = (a + e) * c + (b + f) * d, (b - f) * c - (a - e) * d
    for m in range(2 * orders, 2 * ring[DIRECTIONS] + 2):
        spectrum[m] = 0
    transform(ring[REAL_PLAN], ring[REAL_PLAN + 1], spectrum, around)


@helper
def _read_receivers(tables: Any, index: int, scratch: Array, sums: Array) -> None:
    spare = pointer(scratch[_SPARE_ROW], 0)
    values = pointer(spare, _VALUES)
    for first in range(0, len(tables.angles), RUN):
        count = min(RUN, len(tables.angles) - first)
        _weigh_receivers(tables, first, count, tables.rings[index, ANGLES], spare)
        for frame in range(len(sums)):
            around = pointer(scratch[FIRST_FRAME_ROW + frame], LEAD)
            reals, imaginaries = pointer(sums[frame, 2 * index], first), pointer(sums[frame, 2 * index + 1], first)
            for n in range(count):
                weights = pointer(spare, 3 * WIDTH * n)
                store(values, WIDTH * n, folded(load_row(weights, WIDTH) * load_row(around, np.int64(weights[0]))))
            for n in range(0, count, LANES):
                real, imaginary = totals(pointer(values, WIDTH * n))
                store(reals, n, real)
                store(imaginaries, n, imaginary)


@helper
def _add_receivers(tables: Any, index: int, scratch: Array, sums: Array) -> None:
    spare, angles = pointer(scratch[_SPARE_ROW], 0), tables.rings[index, ANGLES]
    for frame in range(len(sums)):
        scratch[FIRST_FRAME_ROW + frame][: 2 * (angles + LEAD)] = 0
    for first in range(0, len(tables.angles), RUN):
        count = min(RUN, len(tables.angles) - first)
        _weigh_receivers(tables, first, count, angles, spare)
        for frame in range(len(sums)):
            around = pointer(scratch[FIRST_FRAME_ROW + frame], LEAD)
            reals, imaginaries = pointer(sums[frame, 2 * index], first), pointer(sums[frame, 2 * index + 1], first)
            for offset in range(_APART):
                for n in range(offset, count, _APART):
                    weights = pointer(spare, 3 * WIDTH * n)
                    at, value = np.int64(weights[0]), complex_splat(spare, reals[n], imaginaries[n])
                    store(around, at, load_row(around, at) + load_row(weights, WIDTH) * value)


@helper
def _ring_forward(tables: Any, index: int, scratch: Array, spectra: Array, sums: Array) -> None:
    _read_spectra(tables, tables.rings[index], spectra, scratch)
    for frame in range(len(sums)):
        _to_angles(tables, tables.rings[index], scratch[FIRST_FRAME_ROW + frame], pointer(scratch[_ORDERS_ROW], 0))
    _read_receivers(tables, index, scratch, sums)


@helper
def _ring_backward(tables: Any, index: int, scratch: Array, spectra: Array, sums: Array) -> None:
    _add_receivers(tables, index, scratch, sums)
    for frame in range(len(sums)):
        _from_angles(tables, tables.rings[index], scratch[FIRST_FRAME_ROW + frame], pointer(scratch[_ORDERS_ROW], 0))
    _add_to_spectra(tables, tables.rings[index], spectra, scratch)


@helper
def _share(worker: int, workers: int, tables: Any, work: Any, spectra: Array, sums: Array, transposed: bool) -> None:
    counters, members, groups, scratch = work
    while True:
        group = claim(counters, worker, workers, len(groups))
        if group < 0:
            return
        for index in members[groups[group, 0] : groups[group, 1]]:
            if transposed:
                _ring_backward(tables, index, scratch[worker], spectra, sums)
            else:
                _ring_forward(tables, index, scratch[worker], spectra, sums)


@parallel_kernel
def exchange(workers: int, tables: Any, work: Any, spectra: Array, sums: Array, transposed: bool) -> None:
    """Map the wavenumbers of some groups, each a range of `members`. In the transpose no two groups may touch."""
    if workers == 1:
        _share(np.int64(0), workers, tables, work, spectra, sums, transposed)
    else:
        for worker in prange(workers):
            _share(np.int64(worker), workers, tables, work, spectra, sums, transposed)

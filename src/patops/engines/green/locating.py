"""How far a run of pixels lies from a node, and what each weighs there."""

from typing import Any, NamedTuple

import numpy as np

from patops.engines.kernels.eights import LANES, load, splat, zip_high, zip_low
from patops.engines.kernels.jit import helper, inlined_helper
from patops.engines.kernels.simd import pointer, store
from patops.model.checks import Array

# Fine bins a cell; fine bins a coarse one; cells between the points of a table of delays.
FINE = 32
DECIMATION = 16
DELAY_STRIDE = 4
# The filter that takes fine bins to shells reaches this many shells each way. Shells half a cell apart sample the
# grid's band twice over, so a filter this short is flat to 1e-5.
FILTER_RADIUS = 7
# A node's row holds its position in fine bins, then the pixel weight: `gain + slope · (pixel - position)`.
POSITION = 0
GAIN = 3
SLOPE = 4
# With an acceptance angle the row goes on: the receiver's axis, and the angle's cosine.
AXIS = 7
COSINE = 10
# Rows are taken in runs of at most this many pixels, whose bins stay in cache from one row to the next.
RUN = 128
# A worker's room: a run's fractions, its weights, and space to spare.
WEIGHTS = RUN
SPARE = 2 * RUN
ROOM = 12 * RUN
# Loops of a fixed length vectorise with no remainder.
CHUNK = 4 * LANES


class Geometry(NamedTuple):
    """Where the nodes and the pixels are, in fine bins.

    Attributes:
        nodes: A row for each; channel j owns those from `starts[j]` to `starts[j + 1]`.
        delays: For each node, the extra path to a lattice of pixels; empty in a uniform medium.
        first_bin: The distance at which the bins start.
        cells: Empty for a whole image. For a list of pixels, (rows, 4, RUN): two coordinates, and the third as the
            start of its `CHUNK` and the rest, so that it is rounded as in a whole image. A list has no delays
            and no acceptance angle.
    """

    nodes: Array
    starts: Array
    delays: Array
    first_bin: int
    cells: Array


@inlined_helper
def locate(geometry: Any, number: int, i: int, j: int, first: int, count: int, places: Any, floats: Any) -> None:
    """Find each pixel's fine bin, how far into the bin it lies, and its weight. `count` is at most `RUN`."""
    if len(geometry.cells):
        _locate_listed(geometry, number, j, places, floats)
    else:
        _locate_along_row(geometry, number, i, j, first, count, places, floats)
        if geometry.nodes.shape[1] > COSINE:
            _silence_outside_cone(geometry.nodes, number, i, j, first, count, pointer(floats, WEIGHTS))


@helper
def _silence_outside_cone(nodes: Array, number: int, i: int, j: int, first: int, count: int, weights: Any) -> None:
    """A receiver hears both ways along its axis."""
    real = nodes.dtype.type
    node = pointer(nodes, number * nodes.shape[1])
    x, y = real(FINE * i) - node[POSITION], real(FINE * j) - node[POSITION + 1]
    start = real(FINE * first) - node[POSITION + 2]
    ahead, slope = node[AXIS] * x + node[AXIS + 1] * y, node[AXIS + 2]
    across, least = x * x + y * y, node[COSINE] * node[COSINE]
    for k in range(count):
        along = start + real(np.int32(FINE * k))
        on_axis = ahead + slope * along
        weights[k] = weights[k] if on_axis * on_axis >= least * (across + along * along) else real(0)


@helper
def _locate_listed(geometry: Any, number: int, row: int, places: Any, floats: Any) -> None:
    real = geometry.nodes.dtype.type
    node = pointer(geometry.nodes, number * geometry.nodes.shape[1])
    cells = pointer(geometry.cells, row * 4 * RUN)
    nearest = real(geometry.first_bin)
    x0, y0, z0 = node[POSITION], node[POSITION + 1], node[POSITION + 2]
    gain, slope_x, slope_y, slope_z = node[GAIN], node[SLOPE], node[SLOPE + 1], node[SLOPE + 2]
    for k in range(RUN):
        x, y = cells[k] - x0, cells[RUN + k] - y0
        along = cells[2 * RUN + k] - z0 + cells[3 * RUN + k]
        distance = np.sqrt(x * x + y * y + along * along) - nearest
        places[k] = np.int32(distance)
        floats[k] = distance - real(np.int32(distance))
        floats[WEIGHTS + k] = gain + slope_x * x + slope_y * y + slope_z * along


@inlined_helper
def _locate_along_row(
    geometry: Any, number: int, i: int, j: int, first: int, count: int, places: Any, floats: Any
) -> None:
    nodes = geometry.nodes
    delays = geometry.delays
    real = geometry.nodes.dtype.type
    node = pointer(nodes, number * nodes.shape[1])
    weights = pointer(floats, WEIGHTS)
    nearest = real(geometry.first_bin)
    x, y, z = real(FINE * i) - node[POSITION], real(FINE * j) - node[POSITION + 1], node[POSITION + 2]
    across = x * x + y * y
    slope = node[SLOPE + 2]
    weight = node[GAIN] + node[SLOPE] * x + node[SLOPE + 1] * y
    has_delays = len(delays) > 0
    if has_delays:
        _interpolate_delays(delays, number, i, j, first, count, floats)
    for chunk in range(0, count, CHUNK):
        start = real(FINE * (first + chunk)) - z
        place = pointer(places, chunk)
        fraction = pointer(floats, chunk)
        for k in range(CHUNK):
            along = start + real(np.int32(FINE * k))
            distance = np.sqrt(across + along * along) - nearest + (fraction[k] if has_delays else real(0))
            place[k] = np.int32(distance)
            fraction[k] = distance - real(np.int32(distance))
            weights[chunk + k] = weight + slope * along


@helper
def _interpolate_delays(delays: Array, number: int, i: int, j: int, first: int, count: int, row: Any) -> None:
    real = delays.dtype.type
    _, slabs, lines, points = delays.shape
    a, b = i // DELAY_STRIDE, j // DELAY_STRIDE
    u, v = real(i / DELAY_STRIDE - a), real(j / DELAY_STRIDE - b)
    near = pointer(delays, ((number * slabs + a) * lines + b) * points + first // DELAY_STRIDE)
    far = pointer(near, lines * points * (a + 1 < slabs))
    beside = points * (b + 1 < lines)
    coarse = pointer(row, SPARE)
    known = min(points - first // DELAY_STRIDE, RUN // DELAY_STRIDE + 1)
    for c in range(known):
        here, there = near[c] + v * (near[beside + c] - near[c]), far[c] + v * (far[beside + c] - far[c])
        coarse[c] = here + u * (there - here)
    for c in range(known, known + LANES + 1):
        coarse[c] = 0
    for c in range(0, (count - 1) // DELAY_STRIDE + 1, LANES):
        start = load(coarse, c)
        rise = (load(coarse, c + 1) - start) * splat(row, 1 / DELAY_STRIDE)
        second = start + rise
        third = start + rise + rise
        fourth = third + rise
        low, high = zip_low(start, third), zip_low(second, fourth)
        store(row, DELAY_STRIDE * c, zip_low(low, high))
        store(row, DELAY_STRIDE * c + LANES, zip_high(low, high))
        low, high = zip_high(start, third), zip_high(second, fourth)
        store(row, DELAY_STRIDE * c + 2 * LANES, zip_low(low, high))
        store(row, DELAY_STRIDE * c + 3 * LANES, zip_high(low, high))

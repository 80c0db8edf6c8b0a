"""The inner loop of the Kirchhoff-Helmholtz integral, for one vector of frequencies at a time:

    receiver = Σ gain · weight · (p cos θ ∂G/∂r - G ∂p/∂n)         over the faces' nodes and the receiver's own

G and ∂G/∂r are read from a table by distance, between two rows. Each worker takes whole vectors of frequencies, so
none writes where another does.

No pointer is checked. A complex vector is `LANES` real parts and then `LANES` imaginary ones. The table must span
every distance, with a row to spare.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from patops.engines.kernels.jit import helper, inlined_helper, parallel_kernel
from patops.engines.kernels.sharing import claim
from patops.engines.kernels.simd import LANES, load, pointer, splat, store
from patops.model.checks import Array

ROWS_A_CELL = 16
# So many of the faces' nodes stay in cache while every receiver hears them.
TILE = 128
_COMPLEX = 2 * LANES
# A worker's floats: four weights and two complex vectors for each node of a tile, and a gap to the next worker's.
ROOM = (4 + 2 * _COMPLEX + 8) * TILE


class Pairs(NamedTuple):
    """The geometry, in rows of the table.

    Attributes:
        faces: (7, nodes), in double precision: three coordinates, the normal, and the weight.
        receivers: (nodes, 4): three coordinates and the gain.
        owners: The channel of each of those.
        table: (vectors, rows, 2, 2, LANES): G and ∂G/∂r.
        nearest: The distance of the table's first row.
    """

    faces: Array
    receivers: Array
    owners: Array
    table: Array
    nearest: float


@inlined_helper
def _locate(pairs: Any, receiver: int, first: int, count: int, rows: Any, weights: Any) -> None:
    """Find each node's row of the table, and the weights of that row and the next for G and for ∂G/∂r."""
    size = pairs.faces.shape[1]
    face = pointer(pairs.faces, first)
    x0, y0, z0 = pairs.receivers[receiver, 0], pairs.receivers[receiver, 1], pairs.receivers[receiver, 2]
    gain = pairs.receivers[receiver, 3]
    nearest = pairs.nearest
    for node in range(count):
        x, y, z = face[node] - x0, face[size + node] - y0, face[2 * size + node] - z0
        distance = np.sqrt(x * x + y * y + z * z)
        cosine = (x * face[3 * size + node] + y * face[4 * size + node] + z * face[5 * size + node]) / distance
        row = np.int32(distance - nearest)
        weight = gain * face[6 * size + node]
        upper = weight * (distance - nearest - row)
        rows[node] = row
        weights[node] = upper - weight
        weights[TILE + node] = -upper
        weights[2 * TILE + node] = cosine * (weight - upper)
        weights[3 * TILE + node] = cosine * upper


@inlined_helper
def _between_rows(row: Any, weights: Any, node: int) -> Any:
    lower, upper = splat(row, weights[node]), splat(row, weights[TILE + node])
    real = lower * load(row, 0) + upper * load(row, 2 * _COMPLEX)
    return real, lower * load(row, LANES) + upper * load(row, 2 * _COMPLEX + LANES)


@helper
def _hear(table: Any, rows: Any, weights: Any, count: int, tile: Any, heard: Any) -> None:
    real, imaginary = load(heard, 0), load(heard, LANES)
    for node in range(count):
        row, here = pointer(table, 2 * _COMPLEX * np.int64(rows[node])), pointer(tile, 2 * _COMPLEX * node)
        a, b = _between_rows(row, weights, node)
        c, d = _between_rows(pointer(row, _COMPLEX), pointer(weights, 2 * TILE), node)
        p, q, u, v = load(here, 0), load(here, LANES), load(here, _COMPLEX), load(here, _COMPLEX + LANES)
        real = real + (a * u - b * v + c * p - d * q)
        imaginary = imaginary + (a * v + b * u + c * q + d * p)
    store(heard, 0, real)
    store(heard, LANES, imaginary)


@helper
def _emit(table: Any, rows: Any, weights: Any, count: int, tile: Any, heard: Any) -> None:
    real, imaginary = load(heard, 0), load(heard, LANES)
    for node in range(count):
        row, here = pointer(table, 2 * _COMPLEX * np.int64(rows[node])), pointer(tile, 2 * _COMPLEX * node)
        a, b = _between_rows(row, weights, node)
        c, d = _between_rows(pointer(row, _COMPLEX), pointer(weights, 2 * TILE), node)
        store(here, 0, load(here, 0) + c * real + d * imaginary)
        store(here, LANES, load(here, LANES) + c * imaginary - d * real)
        store(here, _COMPLEX, load(here, _COMPLEX) + a * real + b * imaginary)
        store(here, _COMPLEX + LANES, load(here, _COMPLEX + LANES) + a * imaginary - b * real)


@inlined_helper
def _exchange(on_faces: Array, vector: int, first: int, count: int, tile: Any, to_tile: bool) -> None:
    for node in range(count):
        for kind in range(2):
            stored = pointer(
                on_faces, ((kind * on_faces.shape[1] + first + node) * on_faces.shape[2] + vector) * _COMPLEX
            )
            copy = pointer(tile, (2 * node + kind) * _COMPLEX)
            source, target = (stored, copy) if to_tile else (copy, stored)
            store(target, 0, load(source, 0))
            store(target, LANES, load(source, LANES))


@helper
def _share(worker: int, workers: int, transposed: bool, pairs: Any, work: Any, on_faces: Array, heard: Array) -> None:
    counters, indices, floats = work
    rows = pointer(indices, worker * indices.shape[1])
    weights = pointer(floats, worker * floats.shape[1])
    tile = pointer(weights, 4 * TILE)
    vectors, nodes = len(pairs.table), pairs.faces.shape[1]
    while True:
        vector = claim(counters, worker, workers, vectors)
        if vector < 0:
            return
        table = pointer(pairs.table, vector * pairs.table.shape[1] * 2 * _COMPLEX)
        for first in range(0, nodes, TILE):
            count = min(TILE, nodes - first)
            _exchange(on_faces, vector, first, count, tile, True)
            for receiver in range(len(pairs.receivers)):
                _locate(pairs, receiver, first, count, rows, weights)
                channel = pointer(heard, (pairs.owners[receiver] * vectors + vector) * _COMPLEX)
                if transposed:
                    _emit(table, rows, weights, count, tile, channel)
                else:
                    _hear(table, rows, weights, count, tile, channel)
            if transposed:
                _exchange(on_faces, vector, first, count, tile, False)


@parallel_kernel
def integrate(workers: int, transposed: bool, pairs: Any, work: Any, on_faces: Array, heard: Array) -> None:
    """Add the integral of `on_faces`, (2, nodes, vectors, 2, LANES), to `heard`; or its transpose the other way."""
    if workers == 1:
        _share(np.int64(0), workers, transposed, pairs, work, on_faces, heard)
    else:
        for worker in prange(workers):
            _share(np.int64(worker), workers, transposed, pairs, work, on_faces, heard)

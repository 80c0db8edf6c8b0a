"""Transducers: reception through a CSR matrix, and emission through its transpose, many steps at once.

The kernel checks no pointer: each index must lie within its field, and occur once, so that workers never collide.
"""

from collections.abc import Callable

import numpy as np
from numba import prange
from scipy import sparse

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer
from patops.engines.kernels.sparse_product import WIDTH, SparseProduct
from patops.engines.kernels.threads import launch
from patops.engines.kernels.transposition import transpose
from patops.engines.leapfrog.wave import Places, Scheme, Wave
from patops.model.checks import Array

_CELLS_WORTH_SHARING = 4096


class Transducers:
    """The cells that any channel touches, and the matrix over those alone.

    Each step copies those cells out, or adds to them. One sparse product serves `WIDTH` steps.
    """

    # A sample's volume flows in during the step that leads up to it.
    lead = 1
    is_driven = True

    def __init__(self, matrix: sparse.csr_array, scheme: Scheme, find: Callable[[Array], Places] | None = None) -> None:
        """`find` places the matrix's columns, if they are not the cells of the pressure."""
        used = np.zeros(matrix.shape[1], bool)
        used[matrix.indices] = True
        columns = np.flatnonzero(used)
        places = (find or scheme.places)(columns)
        order = np.argsort(places.index_of)
        renumbered = np.argsort(order).astype(np.int32)[np.searchsorted(columns, matrix.indices)]
        self._index = places.index_of[order]
        # An odd number of cache lines, so that a block's steps do not share a cache set.
        self._padded = -(-len(columns) // (2 * LANES)) * 2 * LANES | 2 * LANES
        self._channels = matrix.shape[0]

        def compact(gains: Array) -> sparse.csr_array:
            entries = matrix.data * gains[order].astype(scheme.dtype)[renumbered]
            return sparse.csr_array((entries, renumbered, matrix.indptr), (self._channels, self._padded))

        emission = compact(places.writing).T
        self._reception = SparseProduct(compact(places.reading), scheme.dtype, scheme.threads)
        self._emission = SparseProduct(emission, scheme.dtype, scheme.threads)
        self.emission_gain = float(abs(emission).sum(axis=1).max())
        self._in_velocity = places.in_velocity
        # A velocity shows the gradient one step late.
        self.lag = int(places.in_velocity)
        self._copying_threads = scheme.threads if len(columns) > _CELLS_WORTH_SHARING else 1

    def shape(self, steps: int) -> tuple[int, ...]:
        """Return the shape of what they emit or sense."""
        return self._channels, steps

    def emitting(self, wave: Wave, values: Array, scale: float) -> Callable[[int], None]:
        """Return what emits `values / scale` into the wave, step by step; from the last, if that is transposed."""
        by_step, by_cell, samples, previous = self._buffers(wave)
        in_order = values[:, ::-1] if wave.transposed else values
        field = wave.velocity.ravel() if self._in_velocity else wave.inflow

        def emit(step: int) -> None:
            sample = step + self.lead
            if sample % WIDTH == 0:
                block = in_order[:, sample : sample + WIDTH] / scale
                samples[0, :, : block.shape[1]], samples[0, :, block.shape[1] :] = block, 0
                self._emission(samples, by_cell)
                transpose(by_cell, by_step, wave.scheme.threads)
            launch(_exchange, self._copying_threads, self._index, field, by_step[sample % WIDTH], previous, True)

        return emit

    def sensing(self, wave: Wave, sensed: Array, steps: int) -> Callable[[int], None]:
        """Return what fills `sensed` from the wave, step by step; from the last, if the wave is transposed."""
        by_step, by_cell, samples, previous = self._buffers(wave)
        in_order = sensed[:, ::-1] if wave.transposed else sensed

        def sense(step: int) -> None:
            sample = step - self.lag
            slot = sample % WIDTH
            field = wave.velocity.ravel() if self._in_velocity else wave.pressure
            launch(_exchange, self._copying_threads, self._index, field, by_step[slot], previous, False)
            if sample >= 0 and (slot == WIDTH - 1 or sample == steps - 1):
                transpose(by_step, by_cell, wave.scheme.threads)
                self._reception(by_cell, samples)
                in_order[:, sample - slot : sample + 1] = samples[0, :, : slot + 1]

        return sense

    def _buffers(self, wave: Wave) -> tuple[Array, Array, Array, Array]:
        dtype = wave.scheme.dtype
        by_step = aligned_zeros((WIDTH, self._padded), dtype)
        by_cell = aligned_zeros((1, self._padded, WIDTH), dtype)
        previous = np.zeros(len(self._index) * self._in_velocity, dtype)
        return by_step, by_cell, np.empty((1, self._channels, WIDTH), dtype), previous


@helper
def _exchange_share(
    worker: int, workers: int, index: Array, field: Array, values: Array, previous: Array, add: bool
) -> None:
    where, cells, copies, last = pointer(index, 0), pointer(field, 0), pointer(values, 0), pointer(previous, 0)
    first, stop = worker * len(index) // workers, (worker + 1) * len(index) // workers
    if not add:
        for i in range(first, stop):
            copies[i] = cells[where[i]]
    # Differences are taken before the sum over cells, where they are exact.
    for i in range(first, min(stop, len(previous))):
        copies[i], last[i] = copies[i] - last[i], copies[i]
    if add:
        for i in range(first, stop):
            cells[where[i]] += copies[i]


@parallel_kernel
def _exchange(workers: int, index: Array, field: Array, values: Array, previous: Array, add: bool) -> None:
    if workers == 1:
        _exchange_share(np.int64(0), workers, index, field, values, previous, add)
    else:
        for worker in prange(workers):
            _exchange_share(np.int64(worker), workers, index, field, values, previous, add)

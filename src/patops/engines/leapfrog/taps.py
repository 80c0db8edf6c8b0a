"""Reception and emission, many steps at once.

The kernel checks no pointer: each index must lie within the state, and occur once, so that workers never collide.
"""

import numpy as np
from numba import prange
from scipy import sparse

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer
from patops.engines.kernels.sparse_product import WIDTH, SparseProduct
from patops.engines.kernels.threads import launch
from patops.engines.kernels.transposition import transpose
from patops.engines.leapfrog.scheme import Scheme
from patops.model.checks import Array

_TAPS_WORTH_SHARING = 4096


class Taps:
    """The items of the state that any receiver touches, and the reception matrix over those alone.

    Each step copies the taps out. After `WIDTH` steps one sparse product makes that many samples.
    """

    def __init__(self, reception: sparse.csr_array, scheme: Scheme, *, dipole: bool) -> None:
        used = np.zeros(reception.shape[1], bool)
        used[reception.indices] = True
        columns = np.flatnonzero(used)
        places = scheme.tap(columns, dipole=dipole)
        index = places.index
        order = np.argsort(index)
        renumbered = np.argsort(order).astype(np.int32)[np.searchsorted(columns, reception.indices)]
        self.index = index[order]
        # An odd number of cache lines, so that a block's steps do not share a cache set.
        self.padded = -(-len(index) // (2 * LANES)) * 2 * LANES | 2 * LANES

        def compact(gains: Array) -> sparse.csr_array:
            entries = reception.data * gains[order][renumbered]
            return sparse.csr_array((entries, renumbered, reception.indptr), (reception.shape[0], self.padded))

        emission = compact(places.writing).T
        self.receive = SparseProduct(compact(places.reading), scheme.dtype, scheme.threads)
        self.emit = SparseProduct(emission, scheme.dtype, scheme.threads)
        self.emission_gain = float(abs(emission).sum(axis=1).max())
        self.differenced = places.differenced
        self.dtype = scheme.dtype
        self.threads = scheme.threads

    def start(self) -> "Recorder":
        """Return the buffers of one run."""
        return Recorder(self)


class Recorder:
    """One run's block of `WIDTH` steps."""

    def __init__(self, taps: Taps) -> None:
        self._taps = taps
        self._by_step = aligned_zeros(WIDTH * taps.padded, taps.dtype).reshape(WIDTH, -1)
        self._by_tap = aligned_zeros(WIDTH * taps.padded, taps.dtype).reshape(1, -1, WIDTH)
        self._previous = np.zeros(len(taps.index) * taps.differenced, taps.dtype)
        self._copying_threads = taps.threads if len(taps.index) > _TAPS_WORTH_SHARING else 1

    def read(self, state: Array, slot: int) -> None:
        """Copy the taps out of the state, as one step of the block."""
        launch(_exchange, self._copying_threads, self._taps.index, state, self._by_step[slot], self._previous, False)

    def add(self, state: Array, slot: int) -> None:
        """Apply the transpose of `read`."""
        launch(_exchange, self._copying_threads, self._taps.index, state, self._by_step[slot], self._previous, True)

    def receive(self, samples: Array) -> None:
        """Turn the block into (1, channels, WIDTH) samples."""
        transpose(self._by_step, self._by_tap, self._taps.threads)
        self._taps.receive(self._by_tap, samples)

    def emit(self, samples: Array) -> None:
        """Apply the transpose of `receive`."""
        self._taps.emit(samples, self._by_tap)
        transpose(self._by_tap, self._by_step, self._taps.threads)


@helper
def _exchange_share(
    worker: int, workers: int, index: Array, state: Array, values: Array, previous: Array, add: bool
) -> None:
    where = pointer(index, 0)
    field = pointer(state, 0)
    taps = pointer(values, 0)
    last = pointer(previous, 0)
    first, stop = worker * len(index) // workers, (worker + 1) * len(index) // workers
    if not add:
        for tap in range(first, stop):
            taps[tap] = field[where[tap]]
    # Differences are taken before the sum over taps, where they are exact.
    for tap in range(first, min(stop, len(previous))):
        taps[tap], last[tap] = taps[tap] - last[tap], taps[tap]
    if add:
        for tap in range(first, stop):
            field[where[tap]] += taps[tap]


@parallel_kernel
def _exchange(workers: int, index: Array, state: Array, values: Array, previous: Array, add: bool) -> None:
    if workers == 1:
        _exchange_share(np.int64(0), workers, index, state, values, previous, add)
    else:
        for worker in prange(workers):
            _exchange_share(np.int64(worker), workers, index, state, values, previous, add)

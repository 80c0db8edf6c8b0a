"""An image, summed over shells around the nodes of each element, through that element's directivity."""

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.green import directed_kernel as kernel
from patops.engines.green.binning import to_blocks
from patops.engines.green.directivity import DECIMATION, Directivity, decimating_taps
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.simd import aligned_empty
from patops.engines.kernels.sparse_product import WIDTH, SparseProduct
from patops.engines.kernels.threads import launch
from patops.engines.kernels.transposition import transpose
from patops.maps.linear import Halves, LinearMap
from patops.model.checks import Array

# Their fine bins stay in cache together.
_CHANNELS_AT_ONCE = 8


class DirectedBinning(LinearMap):
    """Maps an image to (blocks of channels, shells, WIDTH) profiles, as `Binning` does node by node."""

    def __init__(self, shape: tuple[int, ...], directivity: Directivity, dtype: DTypeLike, threads: int) -> None:
        elements = directivity.elements
        around_origin, self.shells = directivity.shells()
        self._channels = len(elements.origins)
        super().__init__(shape, (-(-self._channels // WIDTH), self.shells.count, WIDTH), dtype)
        self._cells = elements.cells
        self._threads = threads
        taps = decimating_taps().astype(dtype)
        rows = np.column_stack([elements.origins, elements.normals, elements.gains]).astype(dtype, order="C")
        first_bin = around_origin.first * DECIMATION - len(taps) // 2
        self._tables = [
            kernel.Tables(rows, patterns, (len(patterns) - 1) / np.ptp(elements.directions), taps, first_bin)
            for patterns in directivity.table().astype(dtype)
        ]
        self._profile_shape = len(self._tables), self._channels, around_origin.count, LANES
        self._room = (around_origin.count * DECIMATION + len(taps)) * LANES
        mixing = directivity.mixing(around_origin, self.shells)
        self._mix, self._unmix = (SparseProduct(matrix, dtype, threads) for matrix in (mixing, mixing.T))

    def _apply(self, values: Array) -> Array:
        profiles, work = np.empty(self._profile_shape, self.dtype), self._work(self._threads)
        for tables, some in zip(self._tables, profiles, strict=True):
            launch(kernel.scatter, self._threads, tables, work, values.reshape(self._cells), some)
        result = np.empty(self.output_shape, self.dtype)
        self._mix(to_blocks(profiles.swapaxes(0, 1).reshape(self._channels, -1), self._threads), result)
        return result

    def _apply_transpose(self, values: Array) -> Array:
        return self._gathered(self._unmixed(values), np.ones(self._channels, bool))

    def transposed_halves(self, values: Array, odd: Array) -> Halves:
        """Return the transpose of the unmarked channels' profiles, and that of the marked ones'."""
        profiles = self._unmixed(values)
        return self._gathered(profiles, ~odd), self._gathered(profiles, odd)

    def _unmixed(self, values: Array) -> Array:
        vectors, channels, shells, _ = self._profile_shape
        blocks = np.empty((len(values), vectors * shells * LANES, WIDTH), self.dtype)
        self._unmix(values, blocks)
        rows = transpose(blocks, np.empty((len(values) * WIDTH, vectors, shells, LANES), self.dtype), self._threads)
        return np.ascontiguousarray(rows[:channels].swapaxes(0, 1))

    def _gathered(self, profiles: Array, used: Array) -> Array:
        image, work = np.zeros(self._cells, self.dtype), self._work(_CHANNELS_AT_ONCE)
        for tables, some in zip(self._tables, profiles, strict=True):
            for first in range(0, self._channels, _CHANNELS_AT_ONCE):
                channels = first + np.flatnonzero(used[first : first + _CHANNELS_AT_ONCE])
                launch(kernel.gather, self._threads, tables, work, channels, some, image)
        return image.reshape(self.input_shape)

    def _work(self, rows: int) -> tuple[Array, ...]:
        fine = aligned_empty(rows * self._room, self.dtype).reshape(rows, -1)
        floats = aligned_empty(self._threads * kernel.ROOM, self.dtype).reshape(self._threads, -1)
        return fine, np.empty((self._threads, kernel.ROOM), np.int32), floats

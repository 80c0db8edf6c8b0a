"""An image, summed over shells around each channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.green import binning_kernel as kernel
from patops.engines.green import frames_kernel, moments_kernel
from patops.engines.green.locating import CHUNK, DECIMATION, DELAY_STRIDE, FILTER_RADIUS, FINE, ROOM, RUN, Geometry
from patops.engines.green.rays import excess_range, travel_time_delays
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.kernels.threads import launch
from patops.engines.kernels.transposition import transpose
from patops.maps.delta import windowed_sinc
from patops.maps.linear import Halves, LinearMap
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.medium import Medium
from patops.model.nodes import Nodes

# The Kaiser parameter that puts the side lobes of the shells' filter 100 dB down.
_FILTER_BETA = 10.5
# Pixel and node pairs a thread between chances for Ctrl-C.
_PAIRS_AT_ONCE = 2e8
# A vector of frames costs about as much as this many, one by one.
_FEWEST_FRAMES = 3
_CHANNELS_A_THREAD = 2
# Listing the pixels in use pays where they are under this share.
_WORTH_LISTING = 0.6


@dataclass(frozen=True)
class Shells:
    """`count` distances, half a cell apart, that enclose every pixel as seen from any node."""

    first: int
    count: int

    @classmethod
    def enclosing(cls, grid: Grid, medium: Medium, nodes: Nodes) -> "Shells":
        """Return the shells for these nodes; a map stretches or shrinks each path by at most its extreme slowness."""
        nearest, farthest = distance_range(grid, nodes.positions)
        least, most = np.multiply(excess_range(medium), farthest.max() / grid.spacing + 2 * DELAY_STRIDE)
        low, high = nearest.min() / grid.spacing + least, farthest.max() / grid.spacing + most
        first = math.floor(low * FINE / DECIMATION) - FILTER_RADIUS
        return cls(first, math.ceil(high * FINE / DECIMATION) + FILTER_RADIUS + 1 - first)

    @property
    def radii(self) -> Array:
        """The distances in cells. The first may be negative: the kernel is even."""
        return (self.first + np.arange(self.count)) * DECIMATION / FINE


class Binning(LinearMap):
    """Maps an image to (blocks of channels, shells, WIDTH) profiles.

    A pixel counts `gains + slopes · (pixel - node)`, with that offset in cells, at each node. Delay and sum
    alone sets `cone`, which only the transpose heeds: see `kernel.gather`. Outside `support` the transpose may
    leave zeros. `accepted` has a row for each channel: its axis, and the cosine of the angle within which it hears.
    """

    def __init__(
        self,
        grid: Grid,
        medium: Medium,
        nodes: Nodes,
        gains: Array,
        slopes: Array,
        dtype: DTypeLike,
        threads: int,
        cone: float = 0.0,
        support: Array | None = None,
        accepted: Array | None = None,
    ) -> None:
        self.shells = Shells.enclosing(grid, medium, nodes)
        super().__init__(grid.shape, (-(-nodes.channels // WIDTH), self.shells.count, WIDTH), dtype)
        # Thin axes go first, so that the inner loop is long; the pixels' order stays the same.
        order = sorted(range(grid.ndim), key=lambda axis: grid.shape[axis] > 1)
        extra = 3 - grid.ndim
        self._volume = (1,) * extra + tuple(grid.shape[axis] for axis in order)
        positions = (nodes.positions - grid.bounds[0]) * FINE / grid.spacing
        parts = [np.pad(part[:, order], ((0, 0), (extra, 0))) for part in (positions, slopes / FINE)]
        if accepted is not None:
            parts.append(np.pad(accepted[nodes.owners][:, [*order, -1]], ((0, 0), (extra, 0))))
        self._nodes = np.ascontiguousarray(np.column_stack([parts[0], gains, *parts[1:]]), dtype)
        self._may_list = accepted is None
        self._cone = float(cone)
        self._starts = nodes.starts.astype(np.int64)
        self._threads = threads
        self._delays = np.zeros((0, 0, 0, 0), dtype)
        if any(excess_range(medium)):
            delays = travel_time_delays(medium, grid, nodes.positions, threads)
            lattice = (1,) * extra + tuple(delays.shape[1 + axis] for axis in order)
            self._delays = np.multiply(delays.reshape(-1, *lattice), FINE, dtype=dtype)
        reach = FILTER_RADIUS * DECIMATION
        self._taps = shell_filter(DECIMATION).astype(dtype)
        self._first_bin = self.shells.first * DECIMATION - reach
        self._bins = self.shells.count * DECIMATION + 2 * reach
        self._whole = np.zeros((0, 4, RUN), dtype)
        self._support = None if support is None else self._listed(support)

    def _apply(self, values: Array) -> Array:
        # The kernel reads whole vectors, so the last row needs some room after it.
        profiles = np.zeros(self.output_shape, self.dtype)
        listed = self._listed(values != 0)
        if listed is None:
            cells, image = self._whole, np.pad(values.ravel(), (0, LANES))[: values.size].reshape(self._volume)
        else:
            index, cells = listed
            image = np.zeros((1, len(cells), RUN), self.dtype)
            image.ravel()[: len(index)] = values.ravel()[index]
        fine = np.empty((self._threads, 2 * self._bins), self.dtype)
        for blocks, geometry in self._batches(cells):
            launch(kernel.scatter, self._threads, geometry, self._work(fine), self._taps, image, profiles[blocks])
        return profiles

    def _apply_transpose(self, values: Array) -> Array:
        return self._gathered(values, np.ones(len(self._starts) - 1, bool))

    def transposed_halves(self, values: Array, odd: Array) -> Halves:
        """Return the transpose of the unmarked channels' profiles, and that of the marked ones'."""
        return self._gathered(values, ~odd), self._gathered(values, odd)

    def moments(self, values: Array) -> Array:
        """Return the images that `moments_kernel` lists, of which the transpose is the first."""
        slabs, lines, length = self._volume
        sums = np.zeros((slabs, lines, -(-length // RUN), moments_kernel.MOMENTS, RUN), self.dtype)
        for blocks, geometry in self._batches(self._whole):
            channels = np.arange(len(geometry.starts) - 1)
            fine = np.empty((len(channels), self._bins), self.dtype)
            launch(kernel.refine, self._threads, self._taps, values[blocks], channels, fine)
            launch(moments_kernel.gather_moments, self._threads, geometry, self._work(fine), self._cone, length, sums)
        rows = np.moveaxis(sums, 3, 0).reshape(moments_kernel.MOMENTS, slabs, lines, -1)
        return rows[..., :length].reshape(-1, *self.input_shape)

    def _gathered(self, values: Array, used: Array) -> Array:
        index, cells = self._support or (None, self._whole)
        image = np.zeros(self._volume if index is None else (1, len(cells), RUN), self.dtype)
        for blocks, geometry in self._batches(cells):
            channels = np.flatnonzero(used[blocks.start * WIDTH : blocks.stop * WIDTH])
            fine = np.empty((len(channels), self._bins), self.dtype)
            launch(kernel.refine, self._threads, self._taps, values[blocks], channels, fine)
            launch(kernel.gather, self._threads, geometry, self._work(fine), channels, self._cone, image)
        if index is None:
            return image.reshape(self.input_shape)
        whole = np.zeros(self.input_shape, self.dtype)
        whole.ravel()[index] = image.ravel()[: len(index)]
        return whole

    def _listed(self, used: Array) -> tuple[Array, Array] | None:
        """Return the flat indices of the pixels in use and their `Geometry.cells`; None if a list gains nothing."""
        if len(self._delays) or not self._may_list or not 0 < np.count_nonzero(used) < _WORTH_LISTING * used.size:
            return None
        index = np.flatnonzero(used)
        # In the order of a whole image's loops, so that the sums are rounded alike.
        index = index[np.argsort(index % self._volume[2] // RUN, kind="stable")]
        i, j, k = np.unravel_index(np.pad(index, (0, -len(index) % RUN), "edge"), self._volume)
        cells = FINE * np.array([i, j, k - k % CHUNK, k % CHUNK], self.dtype).reshape(4, -1, RUN)
        return index, np.ascontiguousarray(cells.swapaxes(0, 1))

    def _apply_many(self, stack: Array) -> Array:
        if len(stack) < _FEWEST_FRAMES:
            return super()._apply_many(stack)
        images = self._in_lanes(stack.reshape(-1, *self._volume))
        room = (2 * self._bins + frames_kernel.WINDOW) * LANES
        fine = aligned_zeros((self._threads, room), self.dtype)
        profiles = np.zeros((len(stack), *self.output_shape), self.dtype)
        for blocks, geometry in self._batches(self._whole):
            launch(
                frames_kernel.scatter,
                self._threads,
                geometry,
                self._work(fine),
                self._taps,
                images,
                profiles[:, blocks],
            )
        return profiles

    def _apply_transpose_many(self, stack: Array) -> Array:
        if len(stack) < _FEWEST_FRAMES or self._cone:
            return super()._apply_transpose_many(stack)
        images = aligned_zeros((*self._volume, LANES), self.dtype)
        by_channel = transpose(stack, np.empty(stack.swapaxes(2, 3).shape, self.dtype), self._threads)
        profiles = self._in_lanes(by_channel).reshape(-1, self.shells.count, LANES)
        size = self._threads * _CHANNELS_A_THREAD
        fine = aligned_zeros((size, self._bins * LANES), self.dtype)
        geometry = Geometry(self._nodes, self._starts, self._delays, self._first_bin, self._whole)
        # Silent channels add nothing, so the image of half the receivers costs half.
        heard = np.flatnonzero(profiles[: len(self._starts) - 1].any(axis=(1, 2)))
        for first in range(0, len(heard), size):
            channels = heard[first : first + size]
            launch(frames_kernel.refine, self._threads, self._taps, profiles, channels, fine)
            launch(frames_kernel.gather, self._threads, geometry, self._work(fine), channels, images)
        frames = np.empty((LANES, *self.input_shape), self.dtype)
        return transpose(images.reshape(-1, LANES), frames, self._threads)[: len(stack)]

    def _in_lanes(self, stack: Array) -> Array:
        lanes = aligned_zeros((*stack.shape[1:], LANES), self.dtype)
        frames = stack.reshape(len(stack), -1)
        whole = np.pad(frames, ((0, LANES - len(stack)), (0, 0))) if len(stack) < LANES else frames
        return transpose(whole, lanes, self._threads)

    def _batches(self, cells: Array) -> Iterator[tuple[slice, Geometry]]:
        pairs_a_block = self.shape[1] * len(self._nodes) / self.output_shape[0]
        size = int(np.clip(_PAIRS_AT_ONCE * self._threads / pairs_a_block, 1, max(4, self._threads // 4)))
        for first in range(0, self.output_shape[0], size):
            starts = self._starts[first * WIDTH : (first + size) * WIDTH + 1]
            yield slice(first, first + size), Geometry(self._nodes, starts, self._delays, self._first_bin, cells)

    def _work(self, fine: Array) -> tuple[Array, ...]:
        rows = (self._threads, ROOM)
        return task_counters(self._threads), fine, np.empty(rows, np.int32), np.zeros(rows, self.dtype)


def shell_filter(decimation: int) -> Array:
    """Return the taps that take fine bins to shells, which are so many bins apart."""
    reach = FILTER_RADIUS * decimation
    return windowed_sinc(np.arange(-reach, reach) / decimation, FILTER_RADIUS, _FILTER_BETA)


def to_blocks(rows: Array, threads: int = 1) -> Array:
    """Rearrange (channels, values) as (blocks of channels, values, WIDTH)."""
    padded = np.pad(rows, ((0, -len(rows) % WIDTH), (0, 0))) if len(rows) % WIDTH else rows
    blocks = np.empty((len(padded) // WIDTH, rows.shape[1], WIDTH), rows.dtype)
    return transpose(padded.reshape(-1, WIDTH, rows.shape[1]), blocks, threads)

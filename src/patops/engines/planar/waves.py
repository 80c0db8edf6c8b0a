"""The image as plane waves, and their sum at the lattice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from patops.engines.kernels.bump import OVERSAMPLING, bump_table
from patops.engines.kernels.dense_product import PANEL, padded, product
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.threads import launch
from patops.engines.planar.lattice import Lattice
from patops.engines.planar.spreading import exchange, in_time
from patops.engines.protocol import Problem
from patops.engines.uniform import fastest, in_crossings
from patops.maps.linear import LinearMap
from patops.model.checks import Array
from patops.model.medium import is_absorbing
from patops.model.time_axis import samples_before

# How far a band-limited pulse rings, in cells, with smoothing and without.
_RINGING = {True: 12, False: 48}
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Sizes:
    """`modes` counts the wavenumbers along each lateral axis and then in depth; `heard` the samples with sound."""

    modes: tuple[int, ...]
    bins: int
    heard: int

    @classmethod
    def of(cls, problem: Problem, lattice: Lattice) -> "Sizes":
        """Space the wavenumbers so that the image's periodic copies are too far away to be heard."""
        time = in_crossings(problem)
        ringing = _RINGING[bool(problem.smoothing)]
        shape = list(problem.grid.shape)
        shape.append(shape.pop(lattice.depth_axis))
        places = zip([*lattice.lines, np.array([lattice.depth])], shape, strict=True)
        spans = [max(line.max(), n - 1 - line.min()) for line, n in places] + np.r_[abs(lattice.offsets).max(axis=0), 0]
        has_wake = problem.grid.ndim == 2 or is_absorbing(problem.medium)
        heard = time.samples if has_wake else max(samples_before(time, math.hypot(*spans) + ringing), 1)
        reach = max(time.times[heard - 1], 0) * fastest(problem) + ringing
        return cls(tuple(math.ceil((span + reach) / 2) for span in spans), math.ceil(OVERSAMPLING * reach), heard)


class PlaneWaves(LinearMap):
    """Maps an image to each channel's spectrum over |k|.

    The lateral transforms are plain matrices of cosines and sines, so the lattice may have any pitch and offset.
    A plane is a volume whose first lateral axis has a single, constant wave.
    """

    def __init__(self, problem: Problem, lattice: Lattice, sizes: Sizes) -> None:
        grid = problem.grid
        dtype = problem.dtype
        self._threads = problem.threads
        width = sizes.bins + LANES + -(sizes.bins + LANES) % PANEL
        super().__init__(grid.shape, (len(lattice.sites), width), dtype)
        self._depth_axis = lattice.depth_axis
        self._cells = np.delete(grid.shape, lattice.depth_axis).tolist()
        *lateral, kz = (np.pi * (np.arange(count) + 0.5) / count for count in sizes.modes)
        extra = [np.ones((1, 1))] * (3 - grid.ndim)
        analysis = [_waves(k, np.arange(n)) / len(k) for k, n in zip(lateral, self._cells, strict=True)]
        synthesis = [_waves(k, line).T for k, line in zip(lateral, lattice.lines, strict=True)]
        self._analysis, self._synthesis = ([self._both(m) for m in extra + side] for side in (analysis, synthesis))
        phases = np.outer(np.arange(grid.shape[lattice.depth_axis]) - lattice.depth, kz)
        depth = -0.5 / grid.spacing * kz * np.sin(phases) if problem.hears_gradient else np.cos(phases)
        self._depth = self._both(padded(padded(depth / len(kz)).T).T)

        rows = [np.zeros(1)] * len(extra) + [np.tile(k, 2) for k in lateral]
        offsets = np.pad(lattice.offsets, ((0, 0), (len(extra), 0)))
        first, second = (np.cos(np.outer(k, along)) for k, along in zip(rows, offsets.T, strict=True))
        per_radian = sizes.bins / np.pi
        self._gains = ((first * lattice.shares) @ second.T).astype(dtype)
        self._lateral = ((rows[0][:, None] ** 2 + rows[1] ** 2) * per_radian**2).astype(dtype)
        self._tables = ((kz * per_radian) ** 2).astype(dtype), bump_table().astype(dtype), np.array([sizes.bins], dtype)
        entries = lattice.facing.astype(dtype), lattice.sites, np.arange(len(lattice.sites) + 1)
        self._selection = sparse.csr_array(entries, (len(lattice.sites), math.prod(map(len, lattice.lines))))

    def _apply(self, values: Array) -> Array:
        (to_rows, _), (to_columns, _) = self._analysis
        (from_rows, _), (from_columns, _) = self._synthesis
        image = padded(np.moveaxis(values, self._depth_axis, -1)).reshape(to_rows.shape[1], to_columns.shape[1], -1)
        rows = self._along_first(to_rows, image)
        spectra = self._through(rows, to_columns, from_columns, transposed=False)
        return self._selection @ self._along_first(from_rows, spectra).reshape(-1, self.output_shape[1])

    def _apply_transpose(self, values: Array) -> Array:
        (_, from_rows), (_, from_columns) = self._analysis
        (_, to_rows), (_, to_columns) = self._synthesis
        spectra = np.ascontiguousarray(self._selection.T @ values).reshape(to_rows.shape[1], to_columns.shape[1], -1)
        rows = self._through(self._along_first(to_rows, spectra), to_columns, from_columns, transposed=True)
        image = self._along_first(from_rows, rows).reshape(*self._cells, -1)
        return np.ascontiguousarray(np.moveaxis(image[..., : self.input_shape[self._depth_axis]], -1, self._depth_axis))

    def _through(self, rows: Array, to_columns: Array, from_columns: Array, *, transposed: bool) -> Array:
        """Take the first axis's waves between depth and |k|, a few at a time so that they stay in cache."""
        depth, depth_back = self._depth
        bins = self.output_shape[1]
        threads = self._threads
        result = np.empty((len(rows), len(from_columns), len(depth) if transposed else bins), self.dtype)
        scratch = np.empty((threads, depth.shape[1] + 1024), self.dtype)
        count = max(_VALUES_AT_ONCE // (len(to_columns) * bins), 1)
        for first in range(0, len(rows), count):
            some = slice(first, first + count)
            fixed = (self._lateral[some].ravel(), self._gains[some].ravel(), *self._tables, scratch)
            given = product(to_columns, rows[some], threads).reshape(-1, rows.shape[2])
            made = np.zeros((len(given), depth.shape[1] if transposed else bins), self.dtype)
            if transposed:
                launch(exchange, threads, fixed, made, given, True)
                made = product(made, depth_back[None], threads)
            else:
                launch(exchange, threads, fixed, product(given, depth[None], threads)[0], made, False)
            result[some] = product(from_columns, made.reshape(-1, len(to_columns), result.shape[2]), threads)
        return result

    def _along_first(self, matrix: Array, values: Array) -> Array:
        return product(matrix, values.reshape(1, len(values), -1), self._threads).reshape(-1, *values.shape[1:])

    def _both(self, matrix: Array) -> tuple[Array, Array]:
        return np.ascontiguousarray(matrix, self.dtype), np.ascontiguousarray(matrix.T, self.dtype)


class Motion(LinearMap):
    """Maps spectra over |k| to traces."""

    def __init__(self, problem: Problem, sizes: Sizes, shape: tuple[int, ...]) -> None:
        super().__init__(shape, (shape[0], problem.time.samples), problem.dtype)
        matrix = in_time(problem, sizes.bins, in_crossings(problem).times[: sizes.heard]).astype(problem.dtype)
        self._to_time = padded(padded(matrix.T).T)
        self._to_bins = padded(matrix.T)
        self._heard = sizes.heard
        self._threads = problem.threads

    def _apply(self, values: Array) -> Array:
        traces = np.zeros(self.output_shape, self.dtype)
        traces[:, : self._heard] = product(np.ascontiguousarray(values), self._to_time[None], self._threads)[
            0, :, : self._heard
        ]
        return traces

    def _apply_transpose(self, values: Array) -> Array:
        return product(np.ascontiguousarray(values[:, : self._heard]), self._to_bins[None], self._threads)[0]


def _waves(k: Array, places: Array) -> Array:
    return np.vstack([np.cos(np.outer(k, places)), np.sin(np.outer(k, places))])

"""The response of one pixel, by distance and time."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, special

from patops.engines.green.binning import Shells, to_blocks
from patops.engines.green.locating import FINE
from patops.engines.kernels.sparse_product import WIDTH, SparseProduct
from patops.engines.kernels.transposition import transpose
from patops.engines.protocol import Problem
from patops.engines.uniform import band_window, fastest, in_crossings, motion, velocity_gain
from patops.maps.cosine_sum import CosineSum
from patops.maps.linear import LinearMap, by_rows
from patops.model.checks import Array
from patops.model.medium import is_absorbing
from patops.model.time_axis import TimeAxis, excerpt, samples_before

# Entries below this share of their row's peak are dropped: under the binning's own error, 1e-4.
_NEGLIGIBLE = 2e-6
# How far a band-limited pulse rings ahead of its front and behind it, in cells.
RINGING = 96
# A Gauss panel of n nodes integrates about 2.6 n radians of phase to rounding.
_PANEL_NODES = 48
_VALUES_AT_ONCE = 2**22


class GreenTable(LinearMap):
    """Maps profiles by distance to traces, through the kernel H(r, t) kept as a sparse matrix."""

    def __init__(self, problem: Problem, shells: Shells) -> None:
        channels = problem.nodes.channels
        super().__init__((-(-channels // WIDTH), shells.count, WIDTH), (channels, problem.time.samples), problem.dtype)
        matrix = sparse.vstack(list(kernel_rows(problem, shells.radii, binned=True)), format="csr")
        self._to_shells = SparseProduct(matrix, problem.dtype, problem.threads)
        self._to_samples = SparseProduct(matrix.T, problem.dtype, problem.threads)
        self._threads = problem.threads

    def _apply(self, values: Array) -> Array:
        return self._apply_many(values[None])[0]

    def _apply_transpose(self, values: Array) -> Array:
        return self._apply_transpose_many(values[None])[0]

    def _apply_many(self, stack: Array) -> Array:
        count = self.input_shape[0]
        samples = self.output_shape[1]
        blocks = np.empty((count, samples, WIDTH), self.dtype)
        traces = np.empty((len(stack), count * WIDTH, samples), self.dtype)
        for profiles, frame in zip(stack, traces, strict=True):
            self._to_samples(profiles, blocks)
            transpose(blocks, frame, self._threads)
        return traces[:, : self.output_shape[0]]

    def _apply_transpose_many(self, stack: Array) -> Array:
        profiles = np.empty((len(stack), *self.input_shape), self.dtype)
        for traces, frame in zip(stack, profiles, strict=True):
            self._to_shells(to_blocks(traces, self._threads), frame)
        return profiles


def kernel_rows(problem: Problem, radii: Array, *, binned: bool = False) -> Iterator[sparse.csr_array]:
    """Yield H for runs of shells: the integral over k of a radial wave times its motion in time.

    If the cells are `binned`, it undoes the blur of their linear interpolation.
    """
    time = in_crossings(problem)
    speed = fastest(problem)
    absorbing = is_absorbing(problem.medium)
    run = 4096 if absorbing else 256
    for shells in np.array_split(abs(radii), -(-len(radii) // run)):
        # Nothing precedes a front, and only a cylindrical or absorbed wave leaves a wake.
        first = samples_before(time, (shells.min() - RINGING) / (max(speed, 1.25) if absorbing else 1))
        wake = absorbing or problem.grid.ndim == 2
        stop = time.samples if wake else samples_before(time, shells.max() + RINGING)
        if first >= stop:
            yield sparse.csr_array((len(shells), time.samples), dtype=problem.dtype)
            continue
        heard = excerpt(time, first, stop)
        k, weights = _band_quadrature(shells.max() + heard.end * speed)
        weights *= band_window(k, problem.smoothing) / np.sinc(binned * k / FINE / (2 * np.pi)) ** 2
        waves = by_rows(_radial_waves(problem, k), shells[:, None], len(k), problem.threads)
        values = (_absorbed_sum if absorbing else _lossless_sum)(problem, waves, k, weights, heard)
        values[abs(values) < _NEGLIGIBLE * abs(values).max(axis=1, keepdims=True)] = 0
        kept = sparse.csr_array(values.astype(problem.dtype))
        yield sparse.csr_array((kept.data, kept.indices + first, kept.indptr), (len(shells), time.samples))


def _band_quadrature(reach: float) -> tuple[Array, Array]:
    """Return Gauss panels over 0 < k < π for phases of up to `k * reach`, with an edge where the flat band ends."""
    panels = 10 * math.ceil((reach + 20) * np.pi / (2.6 * _PANEL_NODES) / 10)
    nodes, weights = special.roots_legendre(_PANEL_NODES)
    width = np.pi / panels
    return (width * (np.arange(panels)[:, None] + (nodes + 1) / 2)).ravel(), np.tile(weights * width / 2, panels)


def _radial_waves(problem: Problem, k: Array) -> Callable[[Array, slice], Array]:
    """Return the integrand's part in r. A dipole takes the derivative in r, over r."""
    flat = problem.grid.ndim == 2
    dipole = problem.hears_gradient
    measure = k / (2 * np.pi) if flat else k**2 / (2 * np.pi**2)

    def waves(radii: Array, _: slice) -> Array:
        phase = np.maximum(radii * k, 1e-4)
        if not dipole:
            return measure * (special.j0(phase) if flat else np.sin(phase) / phase)
        first_order = special.j1(phase) if flat else (np.sin(phase) / phase - np.cos(phase)) / phase
        return -measure * k**2 * first_order / phase

    return waves


def _lossless_sum(problem: Problem, waves: Array, k: Array, weights: Array, time: TimeAxis) -> Array:
    gains = -1j * velocity_gain(problem) * weights / k if problem.quantity == "velocity" else weights
    total = CosineSum(k, gains, time, np.float64)
    return by_rows(lambda rows, _: total.apply(rows), waves, time.samples, problem.threads)


def _absorbed_sum(problem: Problem, waves: Array, k: Array, weights: Array, time: TimeAxis) -> Array:
    """Sum damped modes, each the solution of the stepping engine's equations in a uniform medium."""
    values = np.empty((len(waves), time.samples))
    for columns in np.array_split(np.arange(time.samples), -(-time.samples * len(k) // _VALUES_AT_ONCE)):
        values[:, columns] = waves @ (weights * motion(problem, k, time.times[columns])).T
    return values

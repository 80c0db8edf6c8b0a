"""From emitters straight to receivers, in a uniform medium. Lengths are in cells, and times in cell crossings."""

import functools
import math

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from patops.engines import accuracy
from patops.engines.cost import Work
from patops.engines.protocol import Problem, Stages
from patops.engines.uniform import green_function, in_crossings, unsupported_by_uniform, velocity_gain, wavenumbers
from patops.maps.driven_time import SignalBand
from patops.maps.linear import LinearMap, Window
from patops.model.checks import Array
from patops.model.medium import water_density, water_speed
from patops.model.nodes import Nodes

# A node's field is infinite at the node. From this many cells on, an aperture's nodes sum to its own field.
_NEAREST = 1.0
# Distances are read between rows of a table, with this many rows a cell.
_ROWS_A_CELL = 32
# What outlasts the period of the Fourier series comes round again, weaker by this many nepers.
_DAMPING = 10.0
_VALUES_AT_ONCE = 2**21


class TransmissionEngine(accuracy.RoundBand):
    """A volume velocity Q gives `p = iωρ Q G(r)` at each frequency, with G the Green's function."""

    covers_receivers = False
    is_exact = True

    def __init__(self, problem: Problem) -> None:
        assert problem.emitters is not None
        self.problem = problem
        self._emitters = problem.emitters

    def unsupported_reason(self) -> str | None:
        """Say what only stepping can do."""
        problem = self.problem
        if problem.medium.body is not None:
            return "needs a uniform medium, with no body"
        if KDTree(self._emitters.positions).query(problem.nodes.positions)[0].min() < _NEAREST * problem.grid.spacing:
            return "needs every receiver a cell or more away from every emitter"
        return unsupported_by_uniform(problem)

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of an impulse."""
        return accuracy.uniform_error(self.problem)

    def work(self) -> Work:
        """Count the operations of one application."""
        return {"transfer": self._transfers, "call": 1}

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        channels = self.problem.nodes.channels + self._emitters.channels
        values = 2 * self._transfers + 4 * channels * _period(self.problem)
        return self.problem.dtype.itemsize * values + 200 * _VALUES_AT_ONCE

    def build(self) -> Stages:
        """Precompute the stages. The first and the last are the identity."""
        transmission = Transmission(self.problem, self._emitters)
        first, last = (
            Window(shape, shape, (0, 0), self.problem.dtype)
            for shape in (transmission.input_shape, transmission.output_shape)
        )
        return Stages(first, transmission, last)

    @functools.cached_property
    def _transfers(self) -> int:
        return self.problem.nodes.channels * self._emitters.channels * len(_frequencies(self.problem))


class Transmission(LinearMap):
    """Multiplies the signals' spectra by one matrix of channels and emitters for each frequency."""

    def __init__(self, problem: Problem, emitters: Nodes) -> None:
        samples = problem.time.samples
        super().__init__((emitters.channels, samples), (problem.nodes.channels, samples), problem.dtype)
        self._period = _period(problem)
        self._fading = np.exp(-_DAMPING * np.arange(samples) / self._period).astype(problem.dtype)
        self._transfer = _transfer(problem, emitters)

    def _apply(self, values: Array) -> Array:
        return self._convolved(values, self._transfer)

    def _apply_transpose(self, values: Array) -> Array:
        # The transpose of a convolution is the same one, run backwards in time.
        return self._convolved(values[:, ::-1], self._transfer.swapaxes(1, 2))[:, ::-1].copy()

    def _convolved(self, signals: Array, transfer: Array) -> Array:
        spectra = fft.rfft(signals * self._fading, self._period)[:, : len(transfer)]
        heard = (transfer @ np.ascontiguousarray(spectra.T)[:, :, None])[:, :, 0].T
        return fft.irfft(heard, self._period)[:, : len(self._fading)] / self._fading


def _band(problem: Problem) -> SignalBand:
    return SignalBand.carried(problem.grid, problem.medium, problem.time)


def _period(problem: Problem) -> int:
    """Return the samples of the Fourier series: the record with the band's ringing, and as much again to fade in."""
    return fft.next_fast_len(
        2 * (problem.time.samples + math.ceil(2 * _band(problem).ringing / problem.time.dt)), real=True
    )


def _frequencies(problem: Problem) -> Array:
    """Return the complex angular frequencies of the band."""
    period = _period(problem)
    bins = np.arange(min(math.ceil(_band(problem).top * problem.time.dt / (2 * np.pi) * period), period // 2))
    return (2 * np.pi * bins - 1j * _DAMPING) / (period * in_crossings(problem).dt)


def _transfer(problem: Problem, emitters: Nodes) -> Array:
    """Return the (frequencies, channels, emitters) gains from a volume velocity to what is heard."""
    grid, medium, omega = problem.grid, problem.medium, _frequencies(problem)
    crossing = grid.spacing / water_speed(medium)
    k = wavenumbers(medium, grid.spacing, omega)
    gains = 1j * omega / crossing * water_density(medium) * grid.spacing ** (2 - grid.ndim)
    # Reading between two rows is a slight low-pass, which is undone here.
    gains *= (_band(problem).gains(omega / crossing) / np.sinc(k / _ROWS_A_CELL / (2 * np.pi))) ** 2
    if problem.quantity == "velocity":
        gains *= velocity_gain(problem) / (1j * omega)
    weights = sparse.vstack(_by_distance(problem, emitters), "csr")
    # The table needs a range of distances, even where one is heard, or none.
    rows = np.union1d(weights.indices, [_ROWS_A_CELL, 2 * _ROWS_A_CELL])
    columns = np.searchsorted(rows, weights.indices)
    weights = sparse.csr_array((weights.data, columns, weights.indptr), (weights.shape[0], len(rows)))
    transfer = np.empty((len(omega), weights.shape[0]), np.result_type(problem.dtype, np.complex64))
    count = max(_VALUES_AT_ONCE // max(weights.shape), 1)
    for first in range(0, len(omega), count):
        some = slice(first, first + count)
        green, slope = green_function(grid.ndim, k[some], rows / _ROWS_A_CELL, np.zeros(1))
        transfer[some] = (weights @ (slope if problem.hears_gradient else green) * gains[some]).T
    return transfer.reshape(len(omega), problem.nodes.channels, emitters.channels)


def _by_distance(problem: Problem, emitters: Nodes) -> list[sparse.csr_array]:
    """Return, for each channel, how much of each emitter lies at each row of the table of distances."""
    nodes, spacing = problem.nodes, problem.grid.spacing
    width = math.ceil(np.linalg.norm(np.ptp(problem.positions, axis=0)) / spacing * _ROWS_A_CELL) + 2
    sent, heard, owners, parts = emitters.shares, nodes.shares, emitters.owners, []
    for start, stop in zip(nodes.starts[:-1], nodes.starts[1:], strict=True):
        part = sparse.csr_array((emitters.channels, width))
        for some in np.array_split(np.arange(start, stop), 1 + (stop - start) * len(sent) // _VALUES_AT_ONCE):
            rays = (nodes.positions[some, None] - emitters.positions) / spacing
            distances = np.linalg.norm(rays, axis=2)
            shares = np.outer(heard[some], sent)
            if problem.hears_gradient:
                assert nodes.normals is not None
                shares *= -0.5 * np.einsum("red,rd->re", rays, nodes.normals[some]) / (distances * spacing)
            row, beyond = np.divmod(_ROWS_A_CELL * distances.ravel(), 1)
            places = np.tile(owners, 2 * len(some)), np.r_[row, row + 1].astype(int)
            part += sparse.csr_array((np.r_[1 - beyond, beyond] * np.tile(shares.ravel(), 2), places), part.shape)
        parts.append(part)
    return parts

"""The model of error: every term of every engine's estimate. `python -m benchmarks.calibrate error` checks them.

An error is the norm of the difference from the true traces, over their norm. It is that of one cell, after the
smoothing and the filters, over the longest path. The truth is the stepping engine with no error from its PML.
Lengths are in cells, and wavenumbers in radians a cell.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patops.engines.absorption import PowerLaw, not_causal_reason, strength_of
from patops.engines.protocol import Engine, Problem
from patops.engines.uniform import band_window
from patops.maps.delta import RADIUS, windowed_sinc
from patops.maps.smoothing import blackman
from patops.model.checks import Array
from patops.model.grid import distance_range
from patops.model.medium import (
    Medium,
    carrying_speed,
    has_high_contrast,
    is_absorbing,
    top_speed,
    water_density,
    water_speed,
)

WAVENUMBERS = np.pi * (np.arange(256) + 0.5) / 256
_ALONG_AN_AXIS = np.pi * (np.arange(96) + 0.5) / 96
# The law of absorption in tissue is itself known no better.
ABSORBING_ACCURACY = 0.02
# Single precision's, over some thousand steps.
ROUNDING = 1e-5
# Bounds on a sum over plane waves, against closed forms; on what the ring's series adds to that, for a cell in the
# image's corner; and on the hybrid engine's rule on its faces.
_QUADRATURE = 3e-4
_RING_SERIES = 7e-4
FACES_RULE = 3e-3
# For a cell in the image's corner. Six cells further in, nothing of it is left.
_TAILS = 0.09
# Rays err by about this many times the contrast in speed, and in the logarithm of the density.
_RAYS_BY_SPEED = 3.0
_RAYS_BY_DENSITY = 0.7
# A slice that is stepped in 2D errs by the first over the cells to a receiver, and the second times the mean contrast.
_SLICE_BY_DISTANCE = 0.35
_SLICE_BY_CONTRAST = 0.6
# A stencil and the FFT disagree about an edge by this share of its rms contrast. The staggered one has the FFT's form.
_EDGE = 0.1
_STAGGERED_EDGE = 8e-4
# What a stencil's own layers reflect of a smoothed cell head on, by their thickness. Thicker ones do as the last.
_STENCIL_REFLECTIONS = {10: 3e-3, 18: 6e-4, 26: 3e-4}
# The middle of a smoothed source's band.
_MIDDLING = 1.0


def tolerance_of(problem: Problem) -> float | None:
    """Return the error that is allowed; None if the engine must solve the grid's equations without approximation."""
    return problem.accuracy or (ABSORBING_ACCURACY if is_absorbing(problem.medium) else None)


def whole_error(engine: Engine, problem: Problem) -> float:
    """Return the estimate that an operator reports."""
    return math.hypot(engine.estimated_error(), engine.band_edge_error() if problem.counts_band_edge else 0.0)


def meets_tolerance(engine: Engine, problem: Problem) -> bool:
    """Every engine errs in the shortest waves of an unsmoothed source, so they count only if an accuracy is given."""
    if engine.is_exact and problem.accuracy is None:
        return True
    error = whole_error(engine, problem) if problem.smoothing or problem.accuracy else engine.estimated_error()
    return error <= (tolerance_of(problem) or 0)


class RoundBand:
    """The part of an engine whose band ends at one wavenumber in every direction."""

    problem: Problem

    def band_edge_error(self) -> float:
        """Estimate what the waves near the grid's limit add."""
        return band_error(self.problem)


@dataclass(frozen=True, eq=False)
class Pulse:
    """The far field of one cell.

    Attributes:
        spectrum: Its amplitude at `WAVENUMBERS`, before any absorption.
        path: The farthest that it travels to a receiver within the record.
        least_loss: Nepers a cell at `WAVENUMBERS`, where the medium absorbs least.
    """

    spectrum: Array
    path: float
    least_loss: Array

    @classmethod
    def of(cls, problem: Problem) -> "Pulse":
        """Return the pulse in the slowest tissue, where its waves are shortest."""
        grid = problem.grid
        medium = problem.medium
        slowest, fastest = carrying_speed(medium), top_speed(medium)
        spectrum = _spectrum(problem, WAVENUMBERS)
        # The sound of an emitter may cross the image before it turns towards a receiver.
        ends = [problem.nodes] if problem.emitters is None else [problem.nodes, problem.emitters]
        farthest = sum(distance_range(grid, nodes.positions)[1].max() for nodes in ends)
        path = max(min(farthest, problem.time.end * fastest) / grid.spacing, 1.0)
        power = float(np.min(medium.absorption_power))
        strength = strength_of(float(np.percentile(medium.absorption, 10)), slowest, power, grid.spacing)
        return cls(spectrum + 1e-12 * (spectrum.max() or 1), float(path), strength / 2 * WAVENUMBERS**power)

    def smoothed(self) -> "Pulse":
        """Return the pulse with no more near the grid's limit than a smoothed source has."""
        smooth = blackman(WAVENUMBERS) * WAVENUMBERS
        return Pulse(np.minimum(self.spectrum, 4 * self.spectrum.max() * smooth), self.path, self.least_loss)

    def arrivals(self, loss: Array | None = None) -> list[tuple[float, Array]]:
        """Return the longest path and a shorter one, each with the spectrum that is left after it, of unit norm."""
        nepers = self.least_loss if loss is None else loss
        left = [(path, self.spectrum * np.exp(-path * (nepers - nepers.min()))) for path in (self.path, self.path / 4)]
        return [(path, spectrum / np.linalg.norm(spectrum)) for path, spectrum in left]

    def dispersion_error(self, stepped: Array) -> float:
        """Return `‖S (exp(iL(k̃ - k)) - 1)‖ / ‖S‖`, where an engine moves each of `WAVENUMBERS` as if it were k̃."""
        return max(
            float(np.linalg.norm(spectrum * 2 * np.sin(np.minimum(abs(stepped - WAVENUMBERS) * path, np.pi) / 2)))
            for path, spectrum in self.arrivals()
        )


def _spectrum(problem: Problem, k: Array) -> Array:
    """Return the amplitudes of one cell's far field, at these wavenumbers in the slowest tissue."""
    slowest = carrying_speed(problem.medium)
    # A wave keeps its frequency, so one that starts in fast tissue is shortened in slow.
    at_source = k * slowest / top_speed(problem.medium)
    spectrum = at_source ** ((problem.grid.ndim - 1) / 2 + (problem.quantity == "dipole"))
    if problem.smoothing:
        spectrum = spectrum * blackman(at_source)
    for frequencies, gains in problem.filters:
        spectrum = spectrum * np.interp(k * slowest / (2 * np.pi * problem.grid.spacing), frequencies, gains)
    return spectrum


def _misreading(problem: Problem, k: Array) -> Array:
    """Return the rms error of the windowed sinc at the receivers and any emitters, for waves along the worst axis."""
    errors = np.zeros(len(k))
    for nodes, shift in ((problem.nodes, 0.5 * problem.hears_gradient), (problem.emitters, 0.0)):
        if nodes is not None:
            places = (nodes.positions[:64] - problem.grid.bounds[0]) / problem.grid.spacing
            cells, fractions = np.arange(1 - RADIUS, RADIUS + 1), (places.reshape(-1, 1) + shift) % 1
            # Phases are taken from each place's own cell, so that all places share them.
            readings = np.einsum("pc,ck->pk", windowed_sinc(cells - fractions), np.exp(1j * cells[:, None] * k))
            gains = readings * np.exp(-1j * fractions * k)
            errors += np.sqrt(np.mean(abs(gains.reshape(*places.shape, -1) - 1) ** 2, axis=0)).max(axis=0)
    return errors


def reading_error(problem: Problem) -> float:
    """Return the error of the windowed sinc between cells. Waves at the grid's limit have no place there to be read."""
    spectrum = np.minimum(Pulse.of(problem).smoothed().arrivals()[1][1], blackman(WAVENUMBERS) / 6)
    return float(np.linalg.norm(_misreading(problem, WAVENUMBERS) * spectrum))


@functools.cache
def _square_band(ndim: int) -> Array:
    """Return |k| of the waves that a grid holds, with a row for each of `_ALONG_AN_AXIS`."""
    others = np.meshgrid(*[np.pi * (np.arange(24) + 0.5) / 24] * (ndim - 1))
    return np.hypot(_ALONG_AN_AXIS[:, None], np.linalg.norm(others, axis=0).ravel())


def _energies(problem: Problem) -> Array:
    """Return the share of one cell's energy in each wave of `_square_band`, as it reaches the nearest receiver."""
    ndim = problem.grid.ndim
    k = np.linspace(0.01, np.pi * math.sqrt(ndim), 256)
    nearest = distance_range(problem.grid, problem.nodes.positions)[0].min() / problem.grid.spacing
    loss = np.interp(k, WAVENUMBERS, Pulse.of(problem).least_loss)
    amplitudes = _spectrum(problem, k) / k ** ((ndim - 1) / 2) * np.exp(-nearest * (loss - loss[0]))
    energies = np.interp(_square_band(ndim), k, amplitudes**2) + 1e-300
    return energies / energies.sum()


def band_error(problem: Problem) -> float:
    """Return how far an engine with a round band is from the grid's square one.

    A grid holds waves up to π along each axis, and so up to √2 π or √3 π across it, and it reads the shortest faintly.
    Smoothing leaves none of those, unless the source lies in much faster tissue.
    """
    if problem.smoothing and not has_high_contrast(problem.medium):
        return 0.0
    k = _square_band(problem.grid.ndim)
    apart = np.maximum(1 - band_window(k, None), _misreading(problem, _ALONG_AN_AXIS)[:, None])
    return math.sqrt(np.sum(_energies(problem) * apart**2))


def tails_error(problem: Problem) -> float:
    """Return what a box misses of an unsmoothed cell at the image's edge, which the derivative on its faces reaches."""
    return 0.0 if problem.smoothing else _TAILS


def uniform_error(problem: Problem) -> float:
    """Return the error of a sum over plane waves within their band, whatever the path."""
    error = _QUADRATURE * (3 if problem.hears_gradient else 1)
    return error + (fractional_error(problem) if problem.emitters and not_causal_reason(problem.medium) else 0.0)


def ring_error(unevenness: float) -> float:
    """Return what the series adds. A node so many cells off the circle hears each wave early or late."""
    return _RING_SERIES + np.pi * unevenness


def ray_error(medium: Medium, contrast: float) -> float:
    """Return what straight rays miss: the refraction by this contrast in speed, and all that the density does.

    They also take no heed that a source in stiff tissue is weaker, so they can be out by more than the whole:
    at most by their own size and the truth's together.
    """
    stiffest = np.max(medium.density * np.square(medium.sound_speed)) / (
        water_density(medium) * water_speed(medium) ** 2
    )
    missed = _RAYS_BY_SPEED * contrast + _RAYS_BY_DENSITY * np.ptp(np.log(medium.density))
    return float(min(missed * stiffest, 1 + stiffest))


def slice_error(flat: Problem, nearest: float) -> float:
    """Return the error of stepping a slice in 2D, for receivers this far from the image.

    A spherical wave spreads out of the plane by `∫ c ds`, which is taken to be that of water for the time travelled.
    """
    medium, side = flat.medium, max(flat.grid.shape)
    excess = np.broadcast_to(np.abs(medium.sound_speed / water_speed(medium) - 1), flat.grid.shape)
    cells = max(excess.sum(axis).max() for axis in range(2))
    if medium.body is not None:
        cells += side * abs(medium.body.sound_speed / water_speed(medium) - 1)
    return math.hypot(_SLICE_BY_DISTANCE / nearest, _SLICE_BY_CONTRAST * cells / (nearest + side / 2))


def kspace_error(problem: Problem, courant: float) -> float:
    """The factor is exact at the highest speed. In the slowest tissue, (c Δt k)² / 24 of the difference is left."""
    left = (1 - (carrying_speed(problem.medium) / top_speed(problem.medium)) ** 2) * courant**2 / 24
    return Pulse.of(problem).smoothed().dispersion_error(WAVENUMBERS - left * WAVENUMBERS**3)


def fractional_error(problem: Problem) -> float:
    """Fractional Laplacians reach round the periodic grid, and err by up to the strength of the absorption."""
    return PowerLaw(problem.medium, problem.grid.spacing).typical_strength / 2


def launch_error(problem: Problem) -> float:
    """Fractional Laplacians start a wave at p0, and a causal medium at p0 times its group over its phase speed."""
    if not_causal_reason(problem.medium):
        return 0.0
    frequencies = _MIDDLING * np.array([0.99, 1.01], complex)
    k = PowerLaw(problem.medium, problem.grid.spacing).wavenumbers(frequencies)
    return float(abs(k.mean() / _MIDDLING / (np.diff(k) / np.diff(frequencies))[0] - 1))


def edge_error(medium: Medium, *, staggered: bool) -> float:
    """Return a stencil's error from edges in the density, by the curvature that the roughest line of cells meets."""
    density = np.log(np.squeeze(medium.density))
    along_lines = [np.sum(np.diff(density, 2, axis) ** 2, axis).max() for axis in range(density.ndim)]
    return (_STAGGERED_EDGE if staggered else _EDGE) * math.sqrt(max(along_lines, default=0.0))


def stencil_reflection(thickness: int) -> float:
    """Return what comes back from a layer that the stencil engine chose."""
    return _STENCIL_REFLECTIONS[min(thickness, max(_STENCIL_REFLECTIONS))]


def pml_echoes(
    problem: Problem, margins: Sequence[tuple[int, int]], nepers: Sequence[float], *, of_edge: bool
) -> Array:
    """Return, for each axis, how much sound comes back through layers that take these nepers head on.

    A wave at an angle θ to the axis loses `2 cos θ` times those, so a grazing one loses little. The source is on the
    image's edge, or else its middle line, as far along it as can be. The estimate is the rms over receivers.
    """
    grid, positions = problem.grid, problem.nodes.positions
    places = (positions[:: 1 + len(positions) // 256] - grid.bounds[0]) / grid.spacing
    last = np.array(grid.shape) - 1
    low, high = np.zeros(grid.ndim), last
    if problem.emitters is not None:
        emitters = (problem.emitters.positions - grid.bounds[0]) / grid.spacing
        low, high, of_edge = emitters.min(axis=0), emitters.max(axis=0), True
    farthest = np.maximum(abs(places - low), abs(places - high))
    echoes = np.zeros(grid.ndim)
    for axis, (before, after) in enumerate(margins):
        along = np.linalg.norm(np.delete(farthest, axis, axis=1), axis=1)
        first, final = (low[axis], high[axis]) if of_edge else (last[axis] / 2,) * 2
        for path in (places[:, axis] + first + 2 * before, 2 * (last[axis] + after) - places[:, axis] - final):
            across = np.maximum(path, 1)
            echoes[axis] += np.sqrt(np.mean(np.exp(-4 * nepers[axis] * across / np.hypot(across, along))))
    return echoes


def pml_reflection(problem: Problem, absorption: Array) -> float:
    """Return what comes back from layers of one axis, given their nepers a cell at every half cell of depth.

    The layer is matched, so what its cells reflect is cancelled by what the places between them do. That fails for the
    shortest waves, which a grid cannot tell from those going the other way.
    """
    depths = np.arange(len(absorption)) / 2
    echoes = absorption * np.exp(absorption / 2 - np.cumsum(absorption)) * (-1) ** np.arange(len(absorption))
    reflected = abs(np.exp(2j * np.outer(_ALONG_AN_AXIS, depths)) @ echoes)
    return math.sqrt(_energies(problem).sum(axis=1) @ reflected**2)

"""The power law as a few relaxations, each one number a cell.

The stiffness becomes a filter in time, `B(z) = K (1 + offset + Σ weight (1 - 1/z) / (1 - decay/z))`. With weights that
are not negative it is causal and passive. It is fitted to the law's loss and its dispersion together. Given a step's
divergence d, a kernel does

    change = B(∞) d + Σ K weight · memory,    memory = decay (memory + d) - d
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares, nnls

from patops.engines.absorption import PowerLaw, excess_wavenumber, strength_of
from patops.engines.accuracy import WAVENUMBERS, Pulse
from patops.engines.leapfrog.materials import Materials
from patops.model.checks import Array

# Radians a cell, from waves as long as an image to the top of a smoothed source's band.
_BAND = np.geomspace(0.02, 2.6, 48)
# The number of relaxations, and the lowest decay, in rising order of cost. A decay near -1 is true friction, which
# powers near 2 need; but it stiffens the fastest mode, and so shortens the step.
_TRIALS = ((1, -0.3), (2, -0.3), (2, -0.55), (3, -0.3), (3, -0.55), (4, -0.3), (4, -0.6), (4, -0.9))
# A dearer trial that does not meet the tolerance either must still lower the error to this share, to be worth it.
_WORTH_ITS_COST = 0.7
# And one that is this much stiffer costs a tenth more steps.
_STIFFER = 1.2
# Below this relative change in the wavenumber, one shape of the weights serves every cell to about its square.
_WEAK = 0.02
# A cell with less than this share of the typical strength is the water round a body.
_FAINT = 0.1
# The stiffness at rest, one plus the offset, must stay positive.
_LOWEST_OFFSET = -0.9
# The size of the table from which each cell's weights are read.
_STRENGTHS = 12
_POWERS = 12


@dataclass(frozen=True)
class Relaxations:
    """A relaxation's weight in a cell is its gain times its map; there is one map for all, or one for each.

    `error` estimates what the fit costs the pulse of one cell.
    """

    decays: Array
    gains: Array
    maps: Sequence[float | Array]
    offset: float | Array
    error: float = 0.0

    def weight(self, which: int) -> float | Array:
        """Return one relaxation's weight."""
        return float(self.gains[which]) * self.maps[which % len(self.maps)]

    def response(self, z: float) -> float | Array:
        """Return the stiffness at z over the lossless one."""
        terms = self.gains * (1 - 1 / z) / (1 - self.decays / z)
        shares = [terms.sum()] if len(self.maps) == 1 else terms
        return 1 + self.offset + sum(float(share) * values for share, values in zip(shares, self.maps, strict=True))


LOSSLESS = Relaxations(np.empty(0), np.empty(0), [], 0.0)


class RelaxationFit:
    """Fits the law of every cell, through a table over the strength and the power, to within `tolerance` if it can."""

    def __init__(self, materials: Materials, pulse: Pulse, tolerance: float, enough: float) -> None:
        """The step is not shortened to lower an error that is already under `enough`."""
        self._enough = enough
        self._pulse = pulse
        medium = materials.medium
        self._materials = materials
        self._spacing = materials.domain.image.spacing
        self._tolerance = tolerance
        self._speed = PowerLaw(medium, self._spacing).typical_speed
        reference = medium.reference_frequency
        self._reference = None if reference is None else 2 * np.pi * reference * self._spacing / self._speed
        self._power = materials.absorption_power()
        self._strength = self._strengths(1.0)
        # Rounded, so that a nudge to the medium does not move the decays, which a gradient holds fixed.
        self._typical = _rounded(float(np.average(self._strength, weights=self._strength)))
        self._powers = np.unique(np.linspace(*_absorbing_range(self._power, self._strength), _POWERS))
        self._weights = self._weights_for(pulse)

    def within(self, lossless_limit: float) -> tuple[float, Relaxations]:
        """Return the longest step at which the mode that changes sign every step stays stable, and its relaxations."""
        step = 0.97 * lossless_limit
        while True:
            law = self.at(step)
            allowed = lossless_limit / math.sqrt(max(float(np.max(law.response(-1))), 1))
            if step <= allowed:
                return step, law
            # On a ladder of steps, so that a nudge to the medium does not move it.
            # A few rungs at a time, since a shorter step allows gentler relaxations.
            step *= 0.99 ** min(math.ceil(1.5 * math.log(allowed / step) / math.log(0.99)), 15)

    def at(self, step: float, speed_factor: float = 1.0) -> Relaxations:
        """Return the relaxations for steps of this length; with the same decays, if every speed were scaled."""
        # The exact time map gives a step's angle θ the frequency 2 sin(θ/2) / Δt.
        courant = self._speed * step / self._spacing
        decays, gains, error = self._poles(_rounded(courant))
        basis = _sections(courant, decays)
        strongest = float(np.max(self._strength))
        is_weak = len(self._powers) == 1 and abs(self._target(strongest, self._powers[0])).max() < 2 * _WEAK
        if is_weak:
            basis = basis @ gains[:, None]
        top = 1.02 * _rounded(strongest)
        table = np.array([[self._solve(basis, s, y)[0] for y in self._powers] for s in np.linspace(0, top, _STRENGTHS)])
        rows = self._strengths(speed_factor) / top * (_STRENGTHS - 1)
        offset, *maps = (self._looked_up(table[..., column], rows) for column in range(table.shape[-1]))
        return Relaxations(decays, gains if is_weak else np.ones(len(decays)), maps, offset, error)

    def without_faint_cells(self, law: Relaxations) -> Relaxations:
        """Take as lossless the cells whose whole loss and dispersion, over the longest path, are within the tolerance.

        A path lies partly in those and partly in the fitted ones, so the larger of the two errors bounds it.
        """
        excess = np.max([abs(excess_wavenumber(WAVENUMBERS, y, self._reference)) for y in self._powers], axis=0)
        by_strength = max(path * float(np.linalg.norm(spectrum * excess)) for path, spectrum in self._pulse.arrivals())
        is_faint = self._strength <= min(self._tolerance / by_strength, _FAINT * self._typical)
        if not np.any(is_faint):
            return law
        offset, *maps = (np.where(is_faint, 0, values) for values in (law.offset, *law.maps))
        left_out = by_strength * float(np.max(self._strength, where=is_faint, initial=0))
        return replace(law, offset=offset, maps=maps, error=max(law.error, left_out))

    def _strengths(self, speed_factor: float) -> float | Array:
        """The loss a radian of phase, which is all that matters in time, grows with the local speed."""
        typical = strength_of(self._materials.absorption(), self._speed, self._power, self._spacing)
        return typical * (self._materials.sound_speed() * (speed_factor / self._speed))

    def _poles(self, courant: float) -> tuple[Array, Array, float]:
        """Return the cheapest decays that serve the typical strength, with its weights and their error."""
        powers = np.unique(self._powers[[0, len(self._powers) // 2, -1]])

        def misfit(angles: Array) -> Array:
            basis = _sections(courant, np.tanh(angles))
            return np.concatenate([self._solve(basis, self._typical, y)[1] for y in powers]) / len(powers) ** 0.5

        def stiffest(decays: Array) -> float:
            """That of the mode which changes sign every step, and so limits the step."""
            solution = self._solve(_sections(courant, decays), self._typical, powers[-1])[0]
            return 1 + solution[0] + float(np.sum(2 * solution[1:] / (1 + decays)))

        error, decays = math.inf, np.empty(0)
        for count, lowest in _TRIALS:
            # Below a power of one, the loss is mostly that of slow relaxations.
            start = np.linspace(-0.2, 0.8 * (count - 1), count) + 1.5 * max(1 - powers[0], 0)
            found = least_squares(misfit, start, bounds=(np.arctanh(lowest), 4), gtol=None, ftol=1e-3, max_nfev=15)
            left = float(np.linalg.norm(found.fun))
            trial = np.tanh(found.x).round(3)
            is_too_stiff = error < self._enough and stiffest(trial) > _STIFFER * stiffest(decays)
            if left < max(self._tolerance, _WORTH_ITS_COST * error) and not is_too_stiff:
                error, decays = left, trial
            if error < self._tolerance:
                break
        weights = self._solve(_sections(courant, decays), self._typical, self._powers[0])[0][1:]
        return decays, (weights / self._typical).round(4), error

    def _solve(self, basis: Array, strength: float, power: float) -> tuple[Array, Array]:
        """Return the offset and the weights, and the error that they leave in a trace, by frequency."""
        target = (self._target(strength, power) - _LOWEST_OFFSET) * self._weights
        columns = np.column_stack([np.ones(len(basis)), basis]) * self._weights[:, None]
        matrix = np.vstack([columns.real, columns.imag])
        wanted = np.r_[target.real, target.imag]
        solution = nnls(matrix, wanted, maxiter=200)[0]
        return np.r_[solution[0] + _LOWEST_OFFSET, solution[1:]], matrix @ solution - wanted

    def _target(self, strength: float, power: float) -> Array:
        excess = strength * excess_wavenumber(_BAND, power, self._reference) / _BAND
        # Where the loss in a wavelength is total the law has no wave left to describe.
        return np.conj((1 + excess / np.maximum(2 * abs(excess), 1)) ** -2) - 1

    def _weights_for(self, pulse: Pulse) -> Array:
        """Return how an error in the stiffness shows in the pulse after it has travelled, by frequency."""
        # Without smoothing the pulse reaches beyond the band, where the fit holds nearly as well and the loss is high.
        arrivals = pulse.smoothed().arrivals(self._typical / 2 * WAVENUMBERS ** self._powers.mean())
        density = np.max([path * spectrum for path, spectrum in arrivals], axis=0) * WAVENUMBERS / 2
        weights = np.interp(_BAND, WAVENUMBERS, density) * np.sqrt(np.gradient(_BAND) / np.diff(WAVENUMBERS)[0])
        # Images are richer in long waves than one cell is.
        return (weights * np.hypot(1, 0.3 / _BAND) + 1e-3 * weights.max()).astype(np.float16).astype(float)

    def _looked_up(self, table: Array, rows: float | Array) -> float | Array:
        if len(self._powers) == 1:
            values = np.interp(rows, np.arange(_STRENGTHS), table[:, 0])
        else:
            columns = np.interp(self._power, self._powers, np.arange(len(self._powers)))
            values = ndimage.map_coordinates(table, np.broadcast_arrays(rows, columns), order=1, mode="nearest")
        return values.astype(self._materials.dtype) if np.ndim(values) else float(values)


def _rounded(value: float) -> float:
    """Round to the nearest fiftieth of an octave."""
    return float(2 ** (round(50 * math.log2(value)) / 50))


def _sections(courant: float, decays: Array) -> Array:
    z = np.exp(2j * np.arcsin(np.minimum(_BAND * courant / 2, 1)))[:, None]
    return (1 - 1 / z) / (1 - decays / z)


def _absorbing_range(power: float | Array, strength: float | Array) -> tuple[float, float]:
    powers, strengths = np.broadcast_arrays(power, strength)
    return float(powers[strengths > 0].min()), float(powers[strengths > 0].max())

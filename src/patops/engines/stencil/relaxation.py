"""The power law as a few relaxations, each one number a cell.

The stiffness becomes a filter in time, `K (1 + offset + Σ weight (1 - 1/z) / (1 - decay/z))`. With weights that
are not negative it is causal and passive. It is fitted to the law's loss and its dispersion together.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares, nnls

from patops.engines.absorption import PowerLaw, excess_wavenumber, strength_of
from patops.engines.leapfrog.materials import Materials
from patops.maps.smoothing import blackman
from patops.model.checks import Array

_BAND = np.geomspace(0.02, 2.6, 48)
# Relaxations, the lowest decay, and the error at which they will do. A decay near -1 is true friction, which powers
# near 2 need; but it stiffens the fastest mode, and so shortens the step.
_TRIALS = ((1, -0.3, 6e-4), (2, -0.3, 6e-4), (3, -0.3, 1e-3), (4, -0.3, 2.5e-3), (4, -0.6, 1.5e-3), (4, -0.9, 0))
# Below this relative change in the wavenumber, one shape of the weights serves every cell.
_WEAK = 0.02
_STRENGTHS = 12
_POWERS = 12


@dataclass(frozen=True)
class Relaxations:
    """A relaxation's weight in a cell is its gain times its map; there is one map for all, or one for each.

    `error` estimates what the fit costs a trace that has crossed half of the image.
    """

    decays: Array
    gains: Array
    maps: list[float | Array]
    offset: float | Array
    error: float = 0.0

    @property
    def is_close(self) -> bool:
        """Say whether the law was met well, with no decay that shortens the step."""
        return self.error < _TRIALS[3][2] and self.decays.min() >= _TRIALS[3][1] - 1e-9

    def response(self, z: float) -> float | Array:
        """Return the stiffness at z over the lossless one."""
        terms = self.gains * (1 - 1 / z) / (1 - self.decays / z)
        shares = [terms.sum()] if len(self.maps) == 1 else terms
        return 1 + self.offset + sum(float(share) * values for share, values in zip(shares, self.maps, strict=True))


LOSSLESS = Relaxations(np.empty(0), np.empty(0), [], 0.0)


class RelaxationFit:
    """Fits the law of every cell, through a table over the strength and the power."""

    def __init__(self, materials: Materials) -> None:
        medium = materials.medium
        grid = materials.domain.image
        self._materials = materials
        self._medium = medium
        self._spacing = grid.spacing
        self._speed = PowerLaw(medium, grid.spacing).typical_speed
        self._power = materials.absorption_power()
        # The loss a radian of phase, which is all that matters in time, grows with the local speed.
        typical = strength_of(materials.absorption(), self._speed, self._power, grid.spacing)
        self._strength = typical * (materials.sound_speed() / self._speed)
        self._typical = float(np.average(self._strength, weights=self._strength))
        self._powers = np.unique(np.linspace(*_absorbing_range(self._power, self._strength), _POWERS))
        self._path = max(grid.shape) / 2

    def at(self, step: float) -> Relaxations:
        """Return the relaxations for steps of this length."""
        # The exact time map gives a step's angle θ the frequency 2 sin(θ/2) / Δt.
        z = np.exp(2j * np.arcsin(np.minimum(_BAND * self._speed * step / self._spacing / 2, 1)))
        decays, gains, error = self._poles(z)
        basis = _sections(z, decays)
        strongest = float(np.max(self._strength))
        is_weak = len(self._powers) == 1 and abs(self._target(strongest, self._powers[0])).max() < 2 * _WEAK
        if is_weak:
            basis = basis @ gains[:, None]
        strengths = np.linspace(0, strongest, _STRENGTHS)
        table = np.array([[self._solve(basis, s, y)[0] for y in self._powers] for s in strengths])
        offset, *maps = (self._looked_up(table[..., column], strongest) for column in range(table.shape[-1]))
        return Relaxations(decays, gains if is_weak else np.ones(len(decays)), maps, offset, error)

    def _poles(self, z: Array) -> tuple[Array, Array, float]:
        """Return the fewest decays that serve the typical strength, with its weights and their error."""

        def misfit(angles: Array) -> Array:
            basis = _sections(z, np.tanh(angles))
            powers = np.unique(self._powers[[0, len(self._powers) // 2, -1]])
            return np.concatenate([self._solve(basis, self._typical, y)[1] for y in powers]) / len(powers) ** 0.5

        for count, lowest, enough in _TRIALS:
            start = np.linspace(-0.2, 0.8 * (count - 1), count)
            found = least_squares(misfit, start, bounds=(np.arctanh(lowest), 4), gtol=None, max_nfev=20)
            if (error := float(np.linalg.norm(found.fun))) < enough:
                break
        decays = np.tanh(found.x)
        return decays, self._solve(_sections(z, decays), self._typical, self._powers[0])[0][1:] / self._typical, error

    def _solve(self, basis: Array, strength: float, power: float) -> tuple[Array, Array]:
        """Return the offset and the weights, and the error that they leave in a trace, by frequency."""
        target = self._target(strength, power)
        weights = self._weights
        columns = np.column_stack([np.ones(len(basis)), -np.ones(len(basis)), basis]) * weights[:, None]
        matrix = np.vstack([columns.real, columns.imag])
        wanted = np.r_[(target * weights).real, (target * weights).imag]
        solution = nnls(matrix, wanted, maxiter=200)[0]
        return np.r_[solution[0] - solution[1], solution[2:]], matrix @ solution - wanted

    def _target(self, strength: float, power: float) -> Array:
        reference = self._medium.reference_frequency
        reference_w = None if reference is None else 2 * np.pi * reference * self._spacing / self._speed
        excess = strength * excess_wavenumber(_BAND, power, reference_w) / _BAND
        # Where the loss in a wavelength is total the law has no wave left to describe.
        return np.conj((1 + excess / np.maximum(2 * abs(excess), 1)) ** -2) - 1

    @functools.cached_property
    def _weights(self) -> Array:
        """How an error in the stiffness shows in a smoothed pulse that has travelled, by frequency."""
        lost = self._typical / 2 * _BAND ** self._powers.mean()
        spectrum = blackman(_BAND) * np.sqrt(_BAND) / (1 + _BAND**2)
        return spectrum / np.linalg.norm(spectrum) * _BAND / 2 * self._path / (1 + lost * self._path)

    def _looked_up(self, table: Array, strongest: float) -> float | Array:
        rows = self._strength / strongest * (_STRENGTHS - 1)
        if len(self._powers) == 1:
            values = np.interp(rows, np.arange(_STRENGTHS), table[:, 0])
        else:
            columns = np.interp(self._power, self._powers, np.arange(len(self._powers)))
            values = ndimage.map_coordinates(table, np.broadcast_arrays(rows, columns), order=1, mode="nearest")
        return values.astype(self._materials.dtype) if np.ndim(values) else float(values)


def _sections(z: Array, decays: Array) -> Array:
    return (1 - 1 / z[:, None]) / (1 - decays / z[:, None])


def _absorbing_range(power: float | Array, strength: float | Array) -> tuple[float, float]:
    powers, strengths = np.broadcast_arrays(power, strength)
    return float(powers[strengths > 0].min()), float(powers[strengths > 0].max())

"""Power-law absorption and its dispersion, as they act on one plane wave."""

import functools
from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.model.medium import Medium, is_absorbing

_NEPERS_PER_METRE_IN_A_DECIBEL_PER_CM = 100 * np.log(10) / 20
_MEGAHERTZ = 2e6 * np.pi
# Wavenumbers in radians a cell: from far below any image's to beyond the corner of a 3D spectrum, √3 π.
_KNOTS = np.geomspace(1e-6, 2 * np.pi, 8192)
# Where a smoothed source has its energy.
_MIDDLE_BAND = np.linspace(0.2, 1.6, 8)
# A relative change of a half in the wavenumber loses 27 dB a wavelength, so nothing is left to model.
_STRONGEST = 0.5
_NO_POWER = 0.01


def not_causal_reason(medium: Medium) -> str | None:
    """Say why relaxations cannot give this medium's absorption, if they cannot."""
    if is_absorbing(medium) and np.max(medium.absorption_power) > 2:
        return "needs an absorption_power of at most 2"
    # At a power of 0 or 2, causality asks for no dispersion.
    disperses = (np.asarray(medium.absorption_power) < 2) & (np.asarray(medium.absorption_power) > _NO_POWER)
    if is_absorbing(medium) and not medium.dispersion and disperses.any():
        return "absorbs causally, so it needs dispersion=True"
    return None


def strength_of(absorption: float | Array, speed: float | Array, power: float | Array, spacing: float) -> float | Array:
    """Return twice the nepers that a wave of one radian a cell loses in a cell."""
    return 2 * _NEPERS_PER_METRE_IN_A_DECIBEL_PER_CM * absorption * spacing * (speed / spacing / _MEGAHERTZ) ** power


def excess_wavenumber(w: Array, power: float, reference: float | None) -> Array:
    """Return what a unit of strength adds to the wavenumber, at real or complex frequencies in radians a crossing.

    The imaginary part is the loss, and the real part the dispersion, which is zero at the `reference` frequency.
    """
    if reference is None:
        return w**power * (np.tan(np.pi * power / 2) + 1j) / 2
    octaves = np.log(w / reference)
    # The limit at a power of 1 is the logarithmic law; expm1 keeps the powers near it accurate.
    shape = octaves * 2 / np.pi if power == 1 else np.expm1((power - 1) * octaves) / np.tan(np.pi * (power - 1) / 2)
    return (1j * w**power - w * reference ** (power - 1) * shape) / 2


@dataclass(frozen=True)
class PowerLaw:
    """The causal power law, with lengths in cells and times in cell crossings.

    A wave of frequency w has the wavenumber `w + strength * excess_wavenumber(w)`. The engines follow
    real wavenumbers instead, so they give each the complex frequency that solves this, through
    `p = c² [(1 + strength * stiffening(k)) ρ + strength * friction(k) ∂ρ/∂t]`.
    To first order in the strength, that is Treeby and Cox's (2010) equation of state.
    """

    medium: Medium
    spacing: float

    def strength(self, absorption: float | Array, sound_speed: float | Array) -> float | Array:
        """Return `strength_of` for this medium's power."""
        power = self.medium.absorption_power
        return strength_of(absorption, sound_speed, power if np.ptp(power) else float(np.max(power)), self.spacing)

    @functools.cached_property
    def typical_speed(self) -> float:
        """The sound speed where the medium absorbs."""
        return self._where_absorbing(self.medium.sound_speed)

    @functools.cached_property
    def typical_strength(self) -> float:
        """The strength where the medium absorbs."""
        absorption, power = map(self._where_absorbing, (self.medium.absorption, self.medium.absorption_power))
        return float(strength_of(absorption, self.typical_speed, power, self.spacing))

    def stiffening(self, k: Array) -> Array:
        """Return the dispersion term, for the typical strength."""
        return self._at(k, self._typical_terms[1])

    def friction(self, k: Array) -> Array:
        """Return the absorption term, for the typical strength."""
        return self._at(k, self._typical_terms[0])

    def wavenumbers(self, frequencies: Array) -> Array:
        """Return k for waves `exp(i (kx - wt))` of these frequencies, which may be complex, at the typical strength."""
        power = self._where_absorbing(self.medium.absorption_power)
        return frequencies + self.typical_strength * self._excess(frequencies, power)

    def local_strengths(self, absorption: float | Array, sound_speed: float | Array) -> tuple[Array, Array]:
        """Return what scales `friction` and `stiffening` in each cell.

        The law is not linear in the strength, so each is fitted to the cell's own law over the middle of the band.
        """
        strength = self.strength(absorption, sound_speed)
        trials, friction, stiffening = self._corrections
        fitted = [np.asarray(strength * np.interp(strength, trials, gain)) for gain in (friction, stiffening)]
        return fitted[0] * self.typical_speed / sound_speed, fitted[1]

    def leapfrog_terms(self, k: Array, courant: float, *, kspace: bool = False) -> tuple[Array, Array]:
        """Return what multiplies a step's change in density, and the density, in a stepped medium.

        The change lags the pressure by half a step. For a wave of known frequency that lag can be
        undone exactly: scale the change, and add a little of the density.
        """
        half_angle = np.minimum(k, np.pi) * courant / 2
        half_angle_sine = np.sin(half_angle) if kspace else half_angle
        friction = self.friction(k) / (np.sinc(2 * half_angle / np.pi) if kspace else np.sqrt(1 - half_angle**2))
        return friction / courant, -friction * 2 * half_angle_sine**2 / courant

    def check_weak(self, shape: tuple[int, ...]) -> None:
        """Raise where the law, which assumes a small loss a wavelength, no longer holds."""
        k = np.geomspace(np.pi / max(shape), np.pi * np.sqrt(len(shape)), 32)
        strengths, powers = np.broadcast_arrays(
            self.strength(self.medium.absorption, self.medium.sound_speed), self.medium.absorption_power
        )
        worst = np.argmax(strengths)
        if 2 * strengths.flat[worst] * abs(self._excess(k, powers.flat[worst]).real / k).max() > 0.9:
            raise ValueError(
                "absorption is too strong for the dispersion law on this grid: check that it is in "
                "dB/(MHz^y cm), or set dispersion=False"
            )

    @functools.cached_property
    def _typical_terms(self) -> tuple[Array, Array]:
        return self._terms(_KNOTS, self.typical_strength)

    @functools.cached_property
    def _corrections(self) -> tuple[Array, Array, Array]:
        """Return some strengths, and the share of each typical term that suits them."""
        strongest = 1.1 * np.max(self.strength(self.medium.absorption, self.medium.sound_speed))
        trials = np.union1d(np.linspace(1e-3, 1, 64) * strongest, self.typical_strength)
        own = self._terms(_MIDDLE_BAND, trials[:, None])
        typical = self._terms(_MIDDLE_BAND, self.typical_strength)
        # Friction acts as k² times its term. A dispersion that is all second order, as at a power of 2, is kept small.
        floor = 1e-2 * (_MIDDLE_BAND**2 * typical[0] ** 2).sum()
        friction = own[0] @ (_MIDDLE_BAND**2 * typical[0]) / (_MIDDLE_BAND**2 @ typical[0] ** 2)
        stiffening = (own[1] @ typical[1] + floor) / (typical[1] @ typical[1] + floor)
        return trials, friction, np.maximum(stiffening, 0)

    def _terms(self, k: Array, strength: float | Array) -> tuple[Array, Array]:
        """Return the friction and the stiffening, by Newton's method as the strength rises from nothing."""
        excess = functools.partial(self._excess, power=self._where_absorbing(self.medium.absorption_power))
        # Where the loss in a wavelength is total the law has no wave left to describe, so the strength is capped.
        held = np.minimum(strength, _STRONGEST / abs(excess(k + 0j) / k))
        shift = np.zeros_like(held, complex)
        for share in np.minimum(np.arange(1, 13) / 8, 1):
            w = k + share * held * shift
            slope = (excess(w * (1 + 1e-5)) - excess(w * (1 - 1e-5))) / (2e-5 * w)
            shift = shift - (shift + excess(w)) / (1 + share * held * slope)
        stiffening = (2 * k * shift.real + held * abs(shift) ** 2) / k**2
        return np.maximum(-2 * shift.imag, 0) / k**2, stiffening * held / strength * self.medium.dispersion

    def _excess(self, w: Array, power: float) -> Array:
        reference = self.medium.reference_frequency
        if not self.medium.dispersion:
            return 0.5j * w**power
        return excess_wavenumber(w, power, reference and 2 * np.pi * reference * self.spacing / self.typical_speed)

    @staticmethod
    def _at(k: Array, values: Array) -> Array:
        return np.where(k > 0, np.interp(np.log(np.maximum(k, _KNOTS[0])), np.log(_KNOTS), values), 0.0)

    def _where_absorbing(self, values: float | Array) -> float:
        if not np.ptp(values):
            return float(np.max(values))
        values, weights = np.broadcast_arrays(values, self.medium.absorption)
        return float(np.average(values, weights=weights))

"""Power-law absorption and its dispersion, as they act on one plane wave."""

from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.model.medium import Medium

_NEPERS_PER_METRE_IN_A_DECIBEL_PER_CM = 100 * np.log(10) / 20
_MEGAHERTZ = 2e6 * np.pi


@dataclass(frozen=True)
class PowerLaw:
    """Treeby and Cox's (2010) equation of state, with wavenumbers in radians a cell.

    A plane wave of wavenumber k, with time counted in cell crossings, obeys
    `p = c² [(1 + strength * stiffening(k)) ρ + strength * friction(k) ∂ρ/∂t]`.
    """

    medium: Medium
    spacing: float

    def strength(self, absorption: float | Array, sound_speed: float | Array) -> float | Array:
        """Return twice the nepers that a wave of one radian a cell loses in a cell."""
        per_metre = _NEPERS_PER_METRE_IN_A_DECIBEL_PER_CM * absorption
        return 2 * per_metre * self.spacing * (sound_speed / self.spacing / _MEGAHERTZ) ** self.medium.absorption_power

    @property
    def typical_speed(self) -> float:
        """The sound speed where the medium absorbs."""
        return self._where_absorbing(self.medium.sound_speed)

    def stiffening(self, k: Array) -> Array:
        """Return the dispersion term."""
        power, reference = self.medium.absorption_power, self.medium.reference_frequency
        if not self.medium.dispersion:
            return np.zeros_like(k)
        safe_k = np.where(k > 0, k, 1.0)
        if reference is None:
            return np.where(k > 0, -np.tan(np.pi * power / 2) * safe_k ** (power - 1), 0.0)
        reference_k = 2 * np.pi * reference * self.spacing / self.typical_speed
        octaves = np.log(safe_k / reference_k)
        # The limit at a power of 1 is the logarithmic law; expm1 keeps the powers near it accurate.
        shape = octaves * 2 / np.pi if power == 1 else np.expm1((power - 1) * octaves) / np.tan(np.pi * (power - 1) / 2)
        return np.where(k > 0, reference_k ** (power - 1) * shape, 0.0)

    def friction(self, k: Array) -> Array:
        """Return the absorption term, corrected so that the law holds in frequency despite dispersion."""
        power = self.medium.absorption_power
        typical = self.strength(self._where_absorbing(self.medium.absorption), self.typical_speed)
        shift = typical * self.stiffening(k)
        slope = typical * (self.stiffening(k * 1.001) - self.stiffening(k)) * 1000
        phase_speed = np.sqrt(np.clip(1 + shift, 0.5, 2))
        group_speed = phase_speed + np.clip(slope, -0.5, 0.5) / (2 * phase_speed)
        return np.where(k > 0, np.where(k > 0, k, 1.0) ** (power - 2) * group_speed * phase_speed**power, 0.0)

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
        strongest = np.max(self.strength(self.medium.absorption, self.medium.sound_speed))
        if strongest * abs(self.stiffening(k)).max() > 0.9:
            raise ValueError(
                "absorption is too strong for the dispersion law on this grid: check that it is in "
                "dB/(MHz^y cm), or set dispersion=False"
            )

    def _where_absorbing(self, values: float | Array) -> float:
        values, weights = np.broadcast_arrays(values, self.medium.absorption)
        return float(np.average(values, weights=weights))

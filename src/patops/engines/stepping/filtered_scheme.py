"""The step with filters in wavenumber: the k-space factor, absorption, or both."""

import numpy as np

from patops.engines.absorption import PowerLaw
from patops.engines.stepping.grid_transform import GridTransform
from patops.engines.stepping.materials import Materials
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.checks import Array
from patops.model.grid import wavenumbers
from patops.model.medium import is_absorbing


class FilteredScheme:
    """`ρ += ρ₀ κ² M p`, where M is the sweep; then the equation of state gives p.

    κ² follows the derivatives, so the velocity sees the true gradient and a dipole has no bias.
    """

    def __init__(self, materials: Materials, step: float, threads: int, *, kspace: bool) -> None:
        self.sweeps = sweeps = Sweeps(materials, step, threads)
        self.transform = transform = GridTransform(sweeps.storage, sweeps.dtype, sweeps.threads)
        spacing = materials.domain.image.spacing
        k = wavenumbers(materials.domain.shape)
        courant = materials.sound_speed() * (step / spacing)
        self.one = sweeps.coefficient(1.0)
        self.density = sweeps.coefficient(materials.density())
        self.speed_squared = sweeps.coefficient(courant**2)
        angle = materials.top_speed * step / spacing * k / 2
        self.kspace = transform.multiplier(np.sinc(angle / np.pi) ** 2) if kspace else None
        self.absorbs = is_absorbing(materials.medium)
        if not self.absorbs:
            return
        law = PowerLaw(materials.medium, spacing)
        typical = law.typical_speed * step / spacing
        change, level = law.leapfrog_terms(k, typical, kspace=kspace)
        strength = courant**2 * law.strength(materials.absorption(), materials.sound_speed())
        self.friction, self.dispersion = sweeps.coefficient(strength * typical / courant), sweeps.coefficient(strength)
        self.on_change, self.on_level, self.stiffening = map(transform.multiplier, (change, level, law.stiffening(k)))

    def start(self) -> "FilteredWave":
        """Return a wave at rest."""
        return FilteredWave(self)

    def emission_gain(self, index: Array) -> Array:
        """Return what scales an adjoint source at these items of the pressure."""
        return np.ones(len(index))


class FilteredWave(Fields):
    """One run of a `FilteredScheme`."""

    def __init__(self, scheme: FilteredScheme) -> None:
        super().__init__(scheme.sweeps)
        self._scheme, self._multiply = scheme, scheme.transform.multiply
        self.density, self._change, self._term = (scheme.sweeps.storage.field(scheme.sweeps.dtype) for _ in range(3))
        self._halfway, self._first, self._second = (scheme.transform.buffer() for _ in range(3))

    def advance(self, box: tuple[slice, ...] = (), source: Array | None = None) -> None:
        """Take a step, adding `source` to the pressure in `box`."""
        scheme, multiply = self._scheme, self._multiply
        self._change.fill(0)
        self.sweep(self.pressure, self._change, scheme.one, transposed=False)
        self._correct(self._change)
        multiply(self._change, scheme.density, self._change)
        multiply(self.density, scheme.one, self._change, add=True)
        if source is not None:
            self.within(self.density, box)[...] += source / self.within(scheme.speed_squared, box)
        multiply(self.pressure, scheme.speed_squared, self.density)
        if not scheme.absorbs:
            return
        self._to_spectrum(self._change, self._first)
        self._to_spectrum(self.density, self._second)
        multiply(self._first, scheme.on_change, self._first)
        multiply(self._first, scheme.on_level, self._second, add=True)
        multiply(self._second, scheme.stiffening, self._second)
        multiply(self.pressure, scheme.friction, self._to_field(self._first, self._term), add=True)
        multiply(self.pressure, scheme.dispersion, self._to_field(self._second, self._term), add=True)

    def retreat(self, box: tuple[slice, ...] = (), source: Array | None = None) -> None:
        """Apply the transpose of `advance`, adding to `source`."""
        scheme, multiply = self._scheme, self._multiply
        multiply(self.density, scheme.speed_squared, self.pressure, add=True)
        if scheme.absorbs:
            for coefficient, spectrum in ((scheme.friction, self._first), (scheme.dispersion, self._second)):
                multiply(self._term, coefficient, self.pressure)
                self._to_spectrum(self._term, spectrum)
            multiply(self._second, scheme.stiffening, self._second)
            multiply(self._second, scheme.on_level, self._first, add=True)
            multiply(self._first, scheme.on_change, self._first)
            multiply(self.density, scheme.one, self._to_field(self._second, self._term), add=True)
            self._to_field(self._first, self._change)
        if source is not None:
            source += self.within(self.density, box) / self.within(scheme.speed_squared, box)
        multiply(self._change, scheme.one, self.density, add=scheme.absorbs)
        multiply(self._change, scheme.density, self._change)
        self._correct(self._change)
        self.pressure.fill(0)
        self.sweep(self._change, self.pressure, scheme.one, transposed=True)

    def _correct(self, field: Array) -> None:
        if self._scheme.kspace is not None:
            self._to_spectrum(field, self._first)
            self._multiply(self._first, self._scheme.kspace, self._first)
            self._to_field(self._first, field)

    def _to_spectrum(self, field: Array, spectrum: Array) -> None:
        self._scheme.transform.forward(field, self._halfway, spectrum)

    def _to_field(self, spectrum: Array, field: Array) -> Array:
        self._scheme.transform.inverse(spectrum, self._halfway, field)
        return field

"""The step with filters in wavenumber: the k-space factor, absorption, or both."""

import functools
from dataclasses import dataclass

import numpy as np

from patops.engines.absorption import PowerLaw
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.spectral.grid_transform import GridTransform
from patops.engines.leapfrog.spectral.sweeps import SPEED_NUDGE, Sweeps, SweptWave
from patops.engines.leapfrog.wave import Box
from patops.model.checks import Array
from patops.model.grid import wavenumbers
from patops.model.medium import is_absorbing


@dataclass(frozen=True)
class Loss:
    """`W (now + before / z) W`: a map W on both sides of a filter of this step's spectrum and the last one's."""

    weight: Array
    now: Array
    before: Array | None


class FilteredScheme(Sweeps):
    """`p += (K + losses) κ² M p`, where M is the sweep and K the stiffness.

    κ² follows the derivatives, so the velocity sees the true gradient and a dipole has no bias. Each loss is
    symmetric, so it can only take energy, even beside gas. It acts on changes, so the pressure starts at p0.
    """

    tape_fields = 2

    def __init__(self, materials: Materials, step: float, threads: int, *, kspace: bool, apart: bool = False) -> None:
        """`apart` keeps friction and dispersion as two losses, as a gradient needs, where one could serve."""
        super().__init__(materials, step, threads)
        self.transform = transform = GridTransform(self.layout, self.dtype, self.threads)
        spacing = materials.domain.image.spacing
        k = wavenumbers(materials.domain.shape)
        self.stiffness = self.coefficient(materials.stiffness(step))
        angle = materials.top_speed * step / spacing * k / 2
        self.kspace = transform.multiplier(np.sinc(angle / np.pi) ** 2) if kspace else None
        self.losses: list[Loss] = []
        if not is_absorbing(materials.medium):
            return
        self._law = law = PowerLaw(materials.medium, spacing)
        change, level = law.leapfrog_terms(k, law.typical_speed * step / spacing, kspace=kspace)
        friction, dispersion = self._weights(1.0)
        is_one_loss = not apart and np.allclose(friction, dispersion, rtol=1e-5, atol=0)
        now = change + level + is_one_loss * law.stiffening(k)
        self.losses.append(Loss(self.coefficient(friction), transform.multiplier(now), transform.multiplier(-change)))
        if materials.medium.dispersion and not is_one_loss:
            self.losses.append(Loss(self.coefficient(dispersion), transform.multiplier(law.stiffening(k)), None))

    def start(self, *, transposed: bool = False, driven: bool = False) -> "FilteredWave":
        """Return a wave at rest."""
        return FilteredWave(self, transposed=transposed, driven=driven)

    @functools.cached_property
    def slopes(self) -> list[Array]:
        """The derivative of each loss's map in the logarithm of the speed."""
        pairs = zip(self._weights(1 + SPEED_NUDGE), self._weights(1 - SPEED_NUDGE), strict=True)
        return [self.coefficient((high - low) / (2 * SPEED_NUDGE)) for high, low in pairs]

    def _weights(self, factor: float) -> list[float | Array]:
        materials = self.materials
        stiffness = materials.stiffness(self.step) * factor**2
        strengths = self._law.local_strengths(materials.absorption(), materials.sound_speed() * factor)
        return [np.sqrt(stiffness * strength) for strength in strengths]


class FilteredWave(SweptWave):
    """One run of a `FilteredScheme`. Its tape takes a step's change in the compression, and the response's slope.

    These filters cannot be undone, so a transposed wave keeps the compression itself, and filters the whole of it.
    """

    scheme: FilteredScheme

    def __init__(self, scheme: FilteredScheme, *, transposed: bool, driven: bool) -> None:
        super().__init__(scheme, transposed=transposed, driven=driven)
        self._compressed, self._term = (scheme.layout.field(scheme.dtype) for _ in range(2))
        self._halfway, self._spectrum, self._pending = (scheme.transform.buffer() for _ in range(3))
        self.state.append(self._pending)

    def step(self) -> None:
        """Advance the velocity, and then the pressure."""
        change, slope = (self._compressed, None) if self.tape is None else self.tape
        if self.transposed:
            self.sweep(self.pressure, self._compressed, self.scheme.one)
            self.pressure.fill(0)
            self.respond(self._compressed, self.pressure, slope)
            self._correct(self.pressure)
        else:
            change.fill(0)
            self.sweep(self.pressure, change, self.scheme.one)
            self._correct(change)
            self.respond(change, self.pressure, slope)

    def compression(self, box: Box) -> Array:
        """Return all the volume that has entered each cell of a transposed wave."""
        return self.scheme.layout.shaped(self._compressed)[box]

    def correlate(self, total: Array, tape: Array) -> None:
        """Add each wave's compression times the other's slope to `total`: a loss has its map on both sides."""
        assert self.tape is not None
        self.multiply(total, self._compressed, tape[1], add=True)
        self.multiply(total, tape[0], self.tape[1], add=True)

    def respond(self, change: Array, target: Array, slope: Array | None = None) -> None:
        """Add `(K + losses) change` to `target`; set `slope` to the same with the outer maps' derivatives."""
        scheme = self.scheme
        multiply = self.multiply
        multiply(target, scheme.stiffness, change, add=True)
        if slope is not None:
            multiply(slope, scheme.stiffness, change)
        for index, loss in enumerate(scheme.losses):
            multiply(self._term, loss.weight, change)
            scheme.transform.forward(self._term, self._halfway, self._spectrum)
            if loss.before is None:
                multiply(self._spectrum, loss.now, self._spectrum)
                scheme.transform.inverse(self._spectrum, self._halfway, self._term)
            else:
                multiply(self._pending, loss.now, self._spectrum, add=True)
                scheme.transform.inverse(self._pending, self._halfway, self._term)
                multiply(self._pending, loss.before, self._spectrum)
            multiply(target, loss.weight, self._term, add=True)
            if slope is not None:
                multiply(slope, scheme.slopes[index], self._term, add=True)

    def _correct(self, field: Array) -> None:
        scheme = self.scheme
        if scheme.kspace is not None:
            scheme.transform.forward(field, self._halfway, self._spectrum)
            self.multiply(self._spectrum, scheme.kspace, self._spectrum)
            scheme.transform.inverse(self._spectrum, self._halfway, field)

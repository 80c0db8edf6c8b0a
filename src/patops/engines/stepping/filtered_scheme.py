"""The step with filters in wavenumber: the k-space factor, absorption, or both."""

import functools
from dataclasses import dataclass

import numpy as np

from patops.engines.absorption import PowerLaw
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stepping.grid_transform import GridTransform
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.checks import Array
from patops.model.grid import wavenumbers
from patops.model.medium import is_absorbing

_SPEED_NUDGE = 1e-3


@dataclass(frozen=True)
class Loss:
    """`W (now + before / z) W`: a map W on both sides of a filter of this step's spectrum and the last one's."""

    weight: Array
    now: Array
    before: Array | None


class FilteredScheme:
    """`p += (K + losses) κ² M p`, where M is the sweep and K the stiffness.

    κ² follows the derivatives, so the velocity sees the true gradient and a dipole has no bias. Each loss is
    symmetric, so it can only take energy, even beside gas. It acts on changes, so the pressure starts at p0.
    """

    tape_fields = 2

    def __init__(self, materials: Materials, step: float, threads: int, *, kspace: bool, apart: bool = False) -> None:
        """`apart` keeps friction and dispersion as two losses, as a gradient needs, where one could serve."""
        self._materials = materials
        self._step = step
        self.sweeps = sweeps = Sweeps(materials, step, threads)
        self.dtype = sweeps.dtype
        self.threads = sweeps.threads
        self.transform = transform = GridTransform(sweeps.storage, sweeps.dtype, sweeps.threads)
        spacing = materials.domain.image.spacing
        k = wavenumbers(materials.domain.shape)
        self.one = sweeps.coefficient(1.0)
        self.stiffness = sweeps.coefficient(materials.stiffness(step))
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
        self.losses.append(Loss(sweeps.coefficient(friction), transform.multiplier(now), transform.multiplier(-change)))
        if materials.medium.dispersion and not is_one_loss:
            self.losses.append(Loss(sweeps.coefficient(dispersion), transform.multiplier(law.stiffening(k)), None))

    def start(self) -> "FilteredWave":
        """Return a wave at rest."""
        return FilteredWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these columns of the reception matrix in the state."""
        return self.sweeps.tap(columns, self.one, dipole=dipole)

    @functools.cached_property
    def slopes(self) -> list[Array]:
        """The derivative of each loss's map in the logarithm of the speed."""
        pairs = zip(self._weights(1 + _SPEED_NUDGE), self._weights(1 - _SPEED_NUDGE), strict=True)
        return [self.sweeps.coefficient((high - low) / (2 * _SPEED_NUDGE)) for high, low in pairs]

    def _weights(self, factor: float) -> list[float | Array]:
        materials = self._materials
        stiffness = materials.stiffness(self._step) * factor**2
        strengths = self._law.local_strengths(materials.absorption(), materials.sound_speed() * factor)
        return [np.sqrt(stiffness * strength) for strength in strengths]


class FilteredWave(Fields):
    """One run of a `FilteredScheme`."""

    def __init__(self, scheme: FilteredScheme) -> None:
        super().__init__(scheme.sweeps)
        self._scheme = scheme
        self._change, self._term = (scheme.sweeps.storage.field(scheme.dtype) for _ in range(2))
        self._halfway, self._spectrum, self._pending = (scheme.transform.buffer() for _ in range(3))
        self.carried = [self.state, self._pending]

    def advance(self, tape: Array | None = None) -> None:
        """Take a step. `tape` receives what the gradient needs of it: the divergence, and its response's slope."""
        change = self._change if tape is None else tape[0]
        change.fill(0)
        self.sweep(self.pressure, change, self._scheme.one, transposed=False)
        self._correct(change)
        self.respond(change, self.pressure, None if tape is None else tape[1])

    def retreat(self, tape: Array | None = None, total: Array | None = None) -> None:
        """Apply the transpose of `advance`, and add that step's share of the gradient to `total`."""
        self._change.fill(0)
        if tape is None or total is None:
            self.respond(self.pressure, self._change)
        else:
            self.multiply(total, self.pressure, tape[1], add=True)
            self.respond(self.pressure, self._change, tape[1])
            self.multiply(total, tape[0], tape[1], add=True)
        self._correct(self._change)
        self.sweep(self._change, self.pressure, self._scheme.one, transposed=True)

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""
        source = self.within(self.pressure, box).copy()
        self.retreat()
        return source

    def log_speed_gradient(self, total: Array) -> Array:
        """Turn the sum that `retreat` made into the gradient in the logarithm of each cell's speed."""
        return self.within(total, ())

    def respond(self, change: Array, target: Array, slope: Array | None = None) -> None:
        """Add `(K + losses) change` to `target`; set `slope` to the same with the outer maps' derivatives."""
        scheme = self._scheme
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
        scheme = self._scheme
        if scheme.kspace is not None:
            scheme.transform.forward(field, self._halfway, self._spectrum)
            self.multiply(self._spectrum, scheme.kspace, self._spectrum)
            scheme.transform.inverse(self._spectrum, self._halfway, field)

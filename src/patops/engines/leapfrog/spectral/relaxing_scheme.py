"""The step with no filter over the grid: one sweep does everything, with any absorption as relaxations."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from patops.engines.kernels.eights import LANES
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import LOSSLESS, RelaxationFit, Relaxations
from patops.engines.leapfrog.spectral.sweeps import SPEED_NUDGE, Sweeps, SweptWave
from patops.engines.leapfrog.wave import Box
from patops.model.checks import Array


class RelaxingScheme(Sweeps):
    """`p += B M p`, where M is the sweep and B the stiffness with its relaxations. `law` came from `fit`."""

    def __init__(
        self, materials: Materials, step: float, threads: int, law: Relaxations, fit: RelaxationFit | None
    ) -> None:
        super().__init__(materials, step, threads, law)
        self._fit = fit
        # Every coefficient is a field, or else every one a vector.
        stiffness = materials.stiffness(step) + 0 * law.offset
        self.stiffness = self.coefficient(stiffness * law.response(np.inf))
        self.weights = aligned_zeros((len(law.maps), len(self.stiffness)), self.dtype)
        for weight, values in zip(self.weights, law.maps, strict=True):
            weight[:] = self.coefficient(stiffness * values)

    def start(self, *, transposed: bool = False, driven: bool = False) -> "RelaxingWave":
        """Return a wave at rest."""
        return RelaxingWave(self, transposed=transposed, driven=driven)

    def stiffnesses(self, box: Box) -> list[Array]:
        """Return B(∞) in part of the domain, and then the relaxations' maps."""
        fields = self.stiffness, *self.weights
        return [self.layout.shaped(field)[box] if len(field) > LANES else field[:1] for field in fields]

    @functools.cached_property
    def memory_shares(self) -> list[Array]:
        """Each memory's compliance over the pressure's, as coefficients."""
        of_pressure, *of_memories = self.compliances(())
        return [self.coefficient(values / of_pressure) for values in of_memories]

    @functools.cached_property
    def slopes(self) -> list[Array]:
        """What multiplies the pressure after a step, that before it, and each memory, to give its change's slope.

        They hold the pressure's compliance too, which saves `correlate` a pass over the fields.
        """
        factors = 1 - SPEED_NUDGE, 1, 1 + SPEED_NUDGE
        slower, law, faster = (self._fit.at(self.step, factor) if self._fit else LOSSLESS for factor in factors)
        relative = (faster.response(np.inf) - slower.response(np.inf)) / (2 * SPEED_NUDGE * law.response(np.inf))
        stiffness, rest = self.materials.stiffness(self.step), []
        for which in range(len(law.decays)):
            slope = (faster.weight(which) - slower.weight(which)) / (2 * SPEED_NUDGE)
            rest.append(stiffness * (slope - relative * law.weight(which)))
        # The stiffness itself goes as c².
        compliance = self.compliances(())[0]
        return [self.coefficient(compliance * values) for values in (2 + relative, -2 - relative, *rest)]


class RelaxingWave(SweptWave):
    """One run of a `RelaxingScheme`. Its tape takes the slope of the pressure's change in log c, as a compression."""

    scheme: RelaxingScheme

    def step(self) -> None:
        """Advance the velocity, and then the pressure."""
        tape = None if self.transposed else self.tape
        if tape is not None:
            self._combine(tape[0], self.scheme.slopes[1:], (self.pressure, *self.memories))
        self.sweep(self.pressure, self.pressure, self.scheme.stiffness)
        if tape is not None:
            self.multiply(tape[0], self.scheme.slopes[0], self.pressure, add=True)

    def correlate(self, total: Array, tape: Array) -> None:
        """Add the compression times the forward step's slope to `total`."""
        assert self.tape is not None
        self.multiply(total, self.pressure, tape[0], add=True)
        if len(self.memories):
            self._combine(self.tape[0], self.scheme.memory_shares, self.memories)
            self.multiply(total, self.tape[0], tape[0], add=True)

    def _combine(self, target: Array, gains: Sequence[Array], fields: Iterable[Array]) -> None:
        for which, (gain, field) in enumerate(zip(gains, fields, strict=True)):
            self.multiply(target, gain, field, add=which > 0)

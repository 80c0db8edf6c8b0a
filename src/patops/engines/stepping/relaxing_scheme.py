"""The step of an absorbing medium: the lossless sweep, with relaxations in the place of the stiffness."""

import functools
from collections.abc import Callable

import numpy as np

from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations, summed_divergence_gains
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stepping.sweep_kernel import Relaxing
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.checks import Array

# The relative change in speed over which the coefficients' derivatives are taken.
_SPEED_NUDGE = 1e-3


class RelaxingScheme:
    """`p += B M p`, where M is the sweep and B the stiffness with its relaxations, a filter in time.

    The transpose steps B times the adjoint pressure, with the sweep transposed and the data added to its divergence.
    The adjoint pressure itself is the sum of all those divergences, which the state implies.

    `law_at` gives the relaxations when every speed is scaled by a factor, which is one except for a gradient.
    """

    tape_fields = 1

    def __init__(
        self,
        materials: Materials,
        step: float,
        law: Relaxations,
        law_at: Callable[[float], Relaxations],
        threads: int,
        *,
        dipole: bool,
    ) -> None:
        self.sweeps = sweeps = Sweeps(materials, step, threads)
        self.dtype = sweeps.dtype
        self.threads = sweeps.threads
        self.dipole = dipole
        self.decays = law.decays.astype(self.dtype)
        self.gains = law.gains.astype(self.dtype)
        self._materials = materials
        self._step = step
        self._law_at = law_at
        stiffness = materials.stiffness(step)
        # Every coefficient is a field, or else every one a vector.
        stiffness = stiffness + 0 * law.offset
        self.stiffness = sweeps.coefficient(stiffness * law.response(np.inf))
        self.weights = np.array([sweeps.coefficient(stiffness * values) for values in law.maps])
        self.one = sweeps.coefficient(1.0)

    def start(self) -> "RelaxingWave":
        """Return a wave at rest."""
        return RelaxingWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these columns of the reception matrix in the state."""
        return self.sweeps.tap(columns, self.one, dipole=dipole)

    def weight(self, which: int) -> Array:
        """Return what multiplies one relaxation's memory."""
        return self.gains[which] * self.weights[which % len(self.weights)]

    @functools.cached_property
    def adjoint_gains(self) -> list[Array]:
        """What multiplies the pressure, and each memory, to give the adjoint pressure."""
        weights = [self.weight(which) for which in range(len(self.decays))]
        return summed_divergence_gains(self.stiffness, weights, self.decays)

    @functools.cached_property
    def slopes(self) -> list[Array]:
        """What multiplies a step's change, and each memory before it, to give that change's derivative in log c."""
        faster, slower = (self._coefficients(1 + side * _SPEED_NUDGE) for side in (1, -1))
        derivatives = [(high - low) / (2 * _SPEED_NUDGE) for high, low in zip(faster, slower, strict=True)]
        instant, *weights = self._coefficients(1.0)
        relative = derivatives[0] / instant
        rest = (slope - relative * weight for slope, weight in zip(derivatives[1:], weights, strict=True))
        return [self.sweeps.coefficient(values) for values in (relative, *rest)]

    def _coefficients(self, speed_factor: float) -> list[float | Array]:
        law = self._law_at(speed_factor)
        stiffness = self._materials.stiffness(self._step) * speed_factor**2
        weights = (stiffness * gain * law.maps[m % len(law.maps)] for m, gain in enumerate(law.gains.tolist()))
        return [stiffness * law.response(np.inf), *weights]


class RelaxingWave(Fields):
    """One run of a `RelaxingScheme`.

    A dipole emits into the velocities, which the next sweep turns into pressure. A pressure receiver emits into that
    sweep's own divergence. So the adjoint pressure is read before the sweep for the one, and after it for the other.
    """

    def __init__(self, scheme: RelaxingScheme) -> None:
        super().__init__(scheme.sweeps)
        self._scheme = scheme
        count = len(scheme.decays)
        memories = aligned_zeros(count * len(self.pressure), scheme.dtype)
        self.relaxing = Relaxing(scheme.decays, scheme.gains, scheme.weights, memories.reshape(count, -1))
        self.inlet = self.state if scheme.dipole else self.total
        self.carried = [self.state, memories]

    def advance(self, tape: Array | None = None) -> None:
        """Take a step. `tape` receives what the gradient needs of it: its change's derivative in log c."""
        scheme = self._scheme
        if tape is not None:
            self.multiply(tape[0], scheme.slopes[0], self.pressure)
            np.negative(tape[0], out=tape[0])
            for slope, memory in zip(scheme.slopes[1:], self.relaxing.memories, strict=True):
                self.multiply(tape[0], slope, memory, add=True)
        self.sweep(self.pressure, self.pressure, scheme.stiffness, transposed=False)
        if tape is not None:
            self.multiply(tape[0], scheme.slopes[0], self.pressure, add=True)

    def retreat(self, tape: Array | None = None, total: Array | None = None) -> None:
        """Apply the transpose of `advance`, and add that step's share of the gradient to `total`."""
        if tape is None or total is None:
            self._sweep_back()
        else:
            self.multiply(total, self._retreat_and_read(), tape[0], add=True)

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""
        return self.within(self._retreat_and_read(), box).copy()

    def log_speed_gradient(self, total: Array) -> Array:
        """Turn the sum that `retreat` made into the gradient in the logarithm of each cell's speed."""
        return self.within(total, ())

    @functools.cached_property
    def _adjoint(self) -> Array:
        return self.sweeps.storage.field(self.sweeps.dtype)

    def _sweep_back(self) -> None:
        self.sweep(self.pressure, self.pressure, self._scheme.stiffness, transposed=True)

    def _retreat_and_read(self) -> Array:
        if not self._scheme.dipole:
            self._sweep_back()
        fields = zip(self._scheme.adjoint_gains, (self.pressure, *self.relaxing.memories), strict=True)
        for which, (gain, field) in enumerate(fields):
            self.multiply(self._adjoint, gain, field, add=which > 0)
        if self._scheme.dipole:
            self._sweep_back()
        return self._adjoint

"""The step with no filter over the grid: one sweep does everything, with any absorption as relaxations."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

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

    The transpose steps B times the adjoint pressure, with the sweep transposed. The adjoint pressure itself is the sum
    of all the divergences, which the state implies. Data must pass through B too. If it has relaxations, they are added
    to the sweep's divergence; if not, B is a gain, and they go straight into the state.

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
        self.emits_into_divergence = bool(len(law.decays)) and not dipole
        self.decays = law.decays.astype(self.dtype)
        self.gains = law.gains.astype(self.dtype)
        self._materials = materials
        self._step = step
        self._law_at = law_at
        stiffness = materials.stiffness(step)
        # Every coefficient is a field, or else every one a vector.
        stiffness = stiffness + 0 * law.offset
        self.stiffness = sweeps.coefficient(stiffness * law.response(np.inf))
        self.weights = np.array([sweeps.coefficient(stiffness * values) for values in law.maps], self.dtype, ndmin=2)
        self.one = sweeps.coefficient(1.0)

    def start(self) -> "RelaxingWave":
        """Return a wave at rest."""
        return RelaxingWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these columns of the reception matrix in the state."""
        return self.sweeps.tap(columns, self.one if self.emits_into_divergence else self.stiffness, dipole=dipole)

    def weight(self, which: int) -> Array:
        """Return what multiplies one relaxation's memory."""
        return self.gains[which] * self.weights[which % len(self.weights)]

    @functools.cached_property
    def memory_gains(self) -> list[Array]:
        """What multiplies each memory in the adjoint pressure, over what multiplies the state's pressure."""
        return [self.weight(which) / (1 - decay) for which, decay in enumerate(self.decays)]

    @functools.cached_property
    def slopes(self) -> list[Array]:
        """What multiplies the pressure after a step, that before it, and each memory, to give its change's slope."""
        slower, law, faster = (self._law_at(1 + side * _SPEED_NUDGE) for side in (-1, 0, 1))
        relative = (faster.response(np.inf) - slower.response(np.inf)) / (2 * _SPEED_NUDGE * law.response(np.inf))
        stiffness, rest = self._materials.stiffness(self._step), []
        for which in range(len(law.decays)):
            slope = (faster.weight(which) - slower.weight(which)) / (2 * _SPEED_NUDGE)
            rest.append(stiffness * (slope - relative * law.weight(which)))
        # The stiffness itself goes as c².
        return [self.sweeps.coefficient(values) for values in (2 + relative, -2 - relative, *rest)]


class RelaxingWave(Fields):
    """One run of a `RelaxingScheme`.

    Data that are added to a sweep's divergence show only after that sweep. Those that are added to the state, as a
    dipole's are to the velocities, show before it.
    """

    def __init__(self, scheme: RelaxingScheme) -> None:
        super().__init__(scheme.sweeps)
        self._scheme = scheme
        count = len(scheme.decays)
        memories = aligned_zeros(count * len(self.pressure), scheme.dtype)
        self.relaxing = Relaxing(
            scheme.decays, scheme.gains, scheme.weights, memories.reshape(count, len(self.pressure))
        )
        self.inlet = self.total if scheme.emits_into_divergence else self.state
        self._fields = self.pressure, *self.relaxing.memories
        self.carried = [self.state, memories]

    def advance(self, tape: Array | None = None) -> None:
        """Take a step. `tape` receives what the gradient needs of it: its change's derivative in log c."""
        scheme = self._scheme
        if tape is not None:
            self._combine(tape[0], scheme.slopes[1:], self._fields)
        self.sweep(self.pressure, self.pressure, scheme.stiffness, transposed=False)
        if tape is not None:
            self.multiply(tape[0], scheme.slopes[0], self.pressure, add=True)

    def retreat(self, tape: Array | None = None, total: Array | None = None) -> None:
        """Apply the transpose of `advance`, and add that step's share of the gradient to `total`."""
        if tape is None or total is None:
            self._sweep_back()
            return
        with self._retreating():
            self.multiply(total, self.pressure, tape[0], add=True)
            if memories := self._fields[1:]:
                self._combine(self._remembered, self._scheme.memory_gains, memories)
                self.multiply(total, self._remembered, tape[0], add=True)

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""
        gains = self._adjoint_gains(box)
        with self._retreating():
            return functools.reduce(
                np.add, (gain * self.within(each, box) for gain, each in zip(gains, self._fields, strict=True))
            )

    def log_speed_gradient(self, total: Array) -> Array:
        """Turn the sum that `retreat` made into the gradient in the logarithm of each cell's speed."""
        return self.within(total, ()) * self._adjoint_gains(())[0]

    def _adjoint_gains(self, box: Box) -> list[Array]:
        """Return what multiplies the pressure, and each memory, to give the adjoint pressure."""
        scheme = self._scheme
        weights = [self.within(scheme.weight(which), box) for which in range(len(scheme.decays))]
        return summed_divergence_gains(self.within(scheme.stiffness, box), weights, scheme.decays)

    def _combine(self, target: Array, gains: Sequence[Array], fields: Sequence[Array]) -> None:
        for which, (gain, field) in enumerate(zip(gains, fields, strict=True)):
            self.multiply(target, gain, field, add=which > 0)

    @functools.cached_property
    def _remembered(self) -> Array:
        return self.sweeps.storage.field(self.sweeps.dtype)

    def _sweep_back(self) -> None:
        self.sweep(self.pressure, self.pressure, self._scheme.stiffness, transposed=True)

    @contextlib.contextmanager
    def _retreating(self) -> Iterator[None]:
        """Sweep back, and pause where the state holds this step's adjoint pressure."""
        if self._scheme.emits_into_divergence:
            self._sweep_back()
        yield
        if not self._scheme.emits_into_divergence:
            self._sweep_back()

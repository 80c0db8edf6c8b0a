"""The stepping engine's scheme in plain NumPy. It is slow, and meant to be read and changed.

Lengths are in cells and times in steps. With D⁺ and D⁻ the derivatives half a cell ahead and behind, a step is

    u = Λ (Λ u - D⁺p / ρ)           along each axis, where Λ is the PML's damping
    p += B (inflow - Σ F D⁻u)       where F is the PML's filter in time, and B the stiffness ρc² with its relaxations

Λ, F and B act on each cell alone, and never change. So the transpose is the same step with its parts in the opposite
order, run from the last sample to the first.
"""

import math

import numpy as np
from scipy import fft

from patops.engines.leapfrog.relaxation import Relaxations
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.maps.linear import LinearMap
from patops.model.checks import Array


def derivative(field: Array, axis: int, shift: float) -> Array:
    """Differentiate by FFT, `shift` cells further along the axis. The transpose of D⁺ is -D⁻."""
    lines = np.moveaxis(field, axis, -1)
    k = 2 * np.pi * fft.rfftfreq(lines.shape[-1])
    return np.moveaxis(fft.irfft(1j * k * np.exp(1j * k * shift) * fft.rfft(lines), lines.shape[-1]), -1, axis)


class Relaxation:
    """The filter `(1 - 1/z) / (1 - decay/z)`: it passes each change of its input, and then lets it fade."""

    def __init__(self, decay: float | Array) -> None:
        self.decay = decay
        self.memory: float | Array = 0.0

    def __call__(self, given: Array) -> Array:
        """Take this step's input, and return its output."""
        result = given + self.memory
        self.memory = self.decay * result - given
        return result


class Wave:
    """The fields of one run, which start at rest."""

    def __init__(self, engine: SteppingEngine) -> None:
        materials, shape = engine.materials, engine.domain.shape
        self.axes = range(len(shape))
        courant = materials.top_speed * engine.step / engine.problem.grid.spacing

        def damping(axis: int, shift: float) -> Array:
            line = engine.domain.pml[axis].damping(shape[axis], shift, courant)
            return np.expand_dims(line, [other for other in self.axes if other != axis])

        self.damping = [damping(axis, 0.0) for axis in self.axes]
        self.staggered_damping = [damping(axis, 0.5) for axis in self.axes]
        self.staggered_density = [materials.staggered_density(axis) for axis in self.axes]
        self.stiffness = materials.stiffness(engine.step)
        self.law: Relaxations = engine.law

        self.pressure = np.zeros(shape)
        self.velocity = [np.zeros(shape) for _ in self.axes]
        self.pml = [Relaxation(each**2) for each in self.damping]
        self.relaxations = [Relaxation(decay) for decay in self.law.decays]

    def step(self, inflow: float | Array) -> None:
        """Advance the velocities, and then the pressure."""
        outflows = [self.absorbed(axis, self.outflow(axis, self.pressure)) for axis in self.axes]
        self.pressure += self.compressed(inflow - np.sum(outflows, axis=0))

    def transposed_step(self) -> Array:
        """Do the same in the opposite order, and return the inflow's part."""
        compressed = self.compressed(self.pressure)
        self.pressure -= np.sum([self.outflow(axis, self.absorbed(axis, compressed)) for axis in self.axes], axis=0)
        return compressed

    def outflow(self, axis: int, pressure: Array) -> Array:
        """Accelerate the fluid along one axis, and return that part of the velocity's divergence."""
        damping, acceleration = self.staggered_damping[axis], -derivative(pressure, axis, 0.5)
        self.velocity[axis] = damping * (damping * self.velocity[axis] + acceleration / self.staggered_density[axis])
        return derivative(self.velocity[axis], axis, -0.5)

    def absorbed(self, axis: int, field: Array) -> Array:
        """Apply F, which changes nothing outside the PML. It is what the paper's split density comes to."""
        return self.pml[axis](self.damping[axis] * field)

    def compressed(self, field: Array) -> Array:
        """Apply B. Without absorption it is ρc² alone."""
        law, total = self.law, (1 + self.law.offset) * field
        for which, relaxation in enumerate(self.relaxations):
            total += law.weight(which) * relaxation(field)
        return self.stiffness * total


class ReferencePropagation(LinearMap):
    """From the source to one value a channel and a step, as (channels, steps)."""

    def __init__(self, engine: SteppingEngine, steps: int) -> None:
        problem = engine.problem
        box = tuple(part.stop - part.start for part in engine.box)
        source = box if problem.emitters is None else (problem.emitters.channels, steps)
        super().__init__(source, (problem.nodes.channels, steps), problem.dtype)
        self.engine = engine
        self.is_dipole = problem.hears_gradient
        self.is_driven = problem.emitters is not None
        self.reception = engine.reception
        if self.is_driven:
            self.emission = engine.emission

    def _apply(self, values: Array) -> Array:
        wave, records = Wave(self.engine), np.empty(self.output_shape, self.dtype)
        for step in range(records.shape[1]):
            wave.step((self.emission @ values[:, step]).reshape(wave.pressure.shape) if self.is_driven else 0.0)
            if step < 2 and not self.is_driven:  # Half before time zero and half after it, to start the fluid at rest.
                wave.pressure[self.engine.box] += values / 2
            records[:, step] = self.received(wave.pressure)
        return records

    def _apply_transpose(self, values: Array) -> Array:
        wave, source = Wave(self.engine), np.zeros(self.input_shape, self.dtype)
        for step in reversed(range(values.shape[1])):
            wave.pressure += self.emitted(values[:, step])
            if step < 2 and not self.is_driven:
                source += wave.pressure[self.engine.box] / 2
            inflow = wave.transposed_step()
            if self.is_driven:
                source[:, step] = self.emission.T @ inflow.ravel()
        return source

    def received(self, pressure: Array) -> Array:
        """Read the pressure, or for dipoles its gradient, through the reception matrix."""
        if not self.is_dipole:
            return self.reception @ pressure.ravel()
        gradient = [derivative(pressure, axis, 0.5) for axis in range(pressure.ndim)]
        return self.reception @ np.ravel(gradient) / self.engine.problem.grid.spacing

    def emitted(self, samples: Array) -> Array:
        """Apply the transpose of `received`."""
        fields = (self.reception.T @ samples).reshape(-1, *self.engine.domain.shape)
        if not self.is_dipole:
            return fields[0]
        divergence = np.sum([derivative(field, axis, -0.5) for axis, field in enumerate(fields)], axis=0)
        return -divergence / self.engine.problem.grid.spacing


class ReferenceEngine(SteppingEngine):
    """It has the stepping engine's domain, step and error, and always steps in double precision."""

    def unsupported_reason(self) -> str | None:
        """It has none of the filters over the whole grid."""
        return 'needs time_correction="exact", and any absorption to be causal' if self.is_filtered else None

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        return super().memory() + 8 * 30 * math.prod(self.domain.shape)

    def propagation(self, steps: int) -> LinearMap:
        """Return the map from the source to each channel's value at each step."""
        return ReferencePropagation(self, steps)

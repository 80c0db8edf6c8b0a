"""The time loop. Its transpose is the same loop, with the source and the sensor changing places."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from patops.engines.kernels.pacing import Pacer
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.leapfrog.wave import Box, Scheme, Wave
from patops.maps.linear import LinearMap
from patops.model.checks import Array

# Half of p0 enters before step zero and half after it, which starts the wave at rest.
SOURCE_STEPS = 2
# A source in gas can raise the pressure in bone some hundred times. Nothing but a blow-up goes beyond this.
_LARGEST_GAIN = 1e4
_STEPS_BETWEEN_CHECKS = 128


def run(wave: Wave, emit: Callable[[int], None], steps: Iterable[int], size: float = 1.0) -> Iterator[int]:
    """Take the steps, and pause at each for the sensors. `size` bounds the pressure that `emit` itself causes.

    The loop stays in Python: a step outweighs a call, and Ctrl-C is heard between steps.
    """
    for step in steps:
        emit(step)
        yield step
        wave.step()
        if (step + 1) % _STEPS_BETWEEN_CHECKS == 0:
            _check_bounded(wave.pressure, size)
    _check_bounded(wave.pressure, size)


class InitialPressure:
    """The source p0, in a box. Like `Transducers` it can emit or sense, and each is the other's transpose."""

    lead = lag = 0
    is_driven = False

    def __init__(self, box: Box) -> None:
        self.box = box

    def shape(self, _steps: int) -> tuple[int, ...]:
        """Return the shape of what it emits or senses."""
        return tuple(part.stop - part.start for part in self.box)

    def emitting(self, wave: Wave, values: Array, scale: float = 1.0) -> Callable[[int], None]:
        """Return what emits `values / scale` into the wave, step by step."""

        def emit(step: int) -> None:
            if step < SOURCE_STEPS:
                wave.add_pressure(self.box, values / scale / SOURCE_STEPS)

        return emit

    def sensing(self, wave: Wave, sensed: Array, steps: int) -> Callable[[int], None]:
        """Return what fills `sensed` from a transposed wave, step by step."""

        def sense(step: int) -> None:
            if step >= steps - SOURCE_STEPS:
                sensed[...] += wave.compression(self.box)
            if step == steps - 1:
                sensed[...] /= SOURCE_STEPS

        return sense


Port = InitialPressure | Transducers


class Propagation(LinearMap):
    """From what the source emits to what the sensor senses. Transducers have one value a channel and a step."""

    def __init__(self, scheme: Scheme, source: Port, sensor: Port, steps: int) -> None:
        super().__init__(source.shape(steps), sensor.shape(steps), scheme.dtype)
        self.scheme = scheme
        self.source = source
        self.sensor = sensor
        self.steps = steps
        self._pacer = Pacer(scheme.threads)

    def _apply(self, values: Array) -> Array:
        return self._propagate(values, self.source, self.sensor, transposed=False)

    def _apply_transpose(self, values: Array) -> Array:
        return self._propagate(values, self.sensor, self.source, transposed=True)

    def _propagate(self, values: Array, source: Port, sensor: Port, *, transposed: bool) -> Array:
        wave = self.scheme.start(transposed=transposed, driven=source.is_driven)
        scale = scale_of(values)
        sensed = np.zeros(sensor.shape(self.steps), self.dtype)
        sense = sensor.sensing(wave, sensed, self.steps)
        steps = self._pacer.paced(range(-source.lead, self.steps + sensor.lag))
        for step in self.running(wave, source, values, scale, steps):
            sense(step)
        return np.multiply(sensed, scale, out=sensed)

    def running(self, wave: Wave, source: Port, values: Array, scale: float, steps: Iterable[int]) -> Iterator[int]:
        """Take these steps, while the source emits `values / scale`, of order one."""
        size = _LARGEST_GAIN * source.emission_gain * self.steps if isinstance(source, Transducers) else 1.0
        return run(wave, source.emitting(wave, values, scale), steps, size)


def scale_of(values: Array) -> float:
    """Return a power of two near the largest magnitude, by which division is exact."""
    return 2.0 ** (math.frexp(max(values.max(), -values.min()))[1] - 1)


def _check_bounded(pressure: Array, size: float) -> None:
    if not max(pressure.max(), -pressure.min()) <= _LARGEST_GAIN * size:
        raise ValueError(
            "the simulation is unstable: the pressure grew without bound. Check the medium's units and its extremes "
            "of density and absorption; a finer spacing, or softer edges in the maps, may help"
        )

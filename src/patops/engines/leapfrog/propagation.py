"""The time loop and its transpose."""

import math
from collections.abc import Iterator

import numpy as np

from patops.engines.kernels.pacing import Pacer
from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.leapfrog.scheme import Box, Scheme, Wave
from patops.engines.leapfrog.taps import Taps
from patops.maps.linear import LinearMap
from patops.model.checks import Array

# Half of the source enters before step zero and half after it, which starts the wave at rest.
SOURCE_STEPS = 2
# A source in gas can raise the pressure in bone some hundred times. Nothing but a blow-up goes beyond this.
_LARGEST_GAIN = 1e4
_STEPS_BETWEEN_CHECKS = 8 * WIDTH


class Propagation(LinearMap):
    """From the source in `box` to one value a channel and a step.

    The loop stays in Python: a step outweighs a call, and Ctrl-C is heard between steps.
    """

    def __init__(self, scheme: Scheme, taps: Taps, box: Box, shape: tuple[int, ...]) -> None:
        super().__init__(tuple(part.stop - part.start for part in box), shape, scheme.dtype)
        self.scheme = scheme
        self._taps = taps
        self.box = box
        # A velocity shows the gradient one step late.
        self._lag = int(taps.differenced)
        self.steps = shape[1] + self._lag
        self._pacer = Pacer(scheme.threads)

    def _apply(self, values: Array) -> Array:
        wave = self.scheme.start()
        recorder = self._taps.start()
        records, samples = self._buffers()
        scale = scale_of(values)
        half = values / scale / SOURCE_STEPS
        for step in self._pacer.paced(range(self.steps)):
            wave.advance()
            if step < SOURCE_STEPS:
                wave.inject(self.box, half)
            slot = step % WIDTH
            recorder.read(wave.state, slot)
            if slot == WIDTH - 1 or step == self.steps - 1:
                recorder.receive(samples)
                records[:, step - slot : step - slot + WIDTH] = samples[0]
            if (self.steps - 1 - step) % _STEPS_BETWEEN_CHECKS == 0:
                check_bounded(wave.pressure)
        return records[:, self._lag : self.steps] * scale

    def _apply_transpose(self, values: Array) -> Array:
        wave = self.scheme.start()
        source = np.zeros(self.input_shape, self.dtype)
        scale = scale_of(values)
        for step in self.emitting(values / scale, wave):
            if step < SOURCE_STEPS:
                source += wave.extract(self.box)
            else:
                wave.retreat()
        return source / SOURCE_STEPS * scale

    def emitting(self, values: Array, wave: Wave) -> Iterator[int]:
        """Yield the steps from the last, each once its share of `values`, which are of order one, is in `wave`."""
        recorder = self._taps.start()
        records, samples = self._buffers()
        records[:, self._lag : self.steps] = values
        emitted = _LARGEST_GAIN * self._taps.emission_gain * self.steps
        for step in self._pacer.paced(reversed(range(self.steps))):
            slot = step % WIDTH
            if slot == WIDTH - 1 or step == self.steps - 1:
                samples[0] = records[:, step - slot : step - slot + WIDTH]
                recorder.emit(samples)
            recorder.add(wave.inlet, slot)
            if step % _STEPS_BETWEEN_CHECKS == 0:
                check_bounded(wave.pressure, emitted)
            yield step

    def _buffers(self) -> tuple[Array, Array]:
        channels = self.output_shape[0]
        room = self.steps + -self.steps % WIDTH
        return np.zeros((channels, room), self.dtype), np.empty((1, channels, WIDTH), self.dtype)


def scale_of(values: Array) -> float:
    """Return a power of two near the largest magnitude, by which division is exact."""
    return 2.0 ** (math.frexp(max(values.max(), -values.min()))[1] - 1)


def check_bounded(pressure: Array, source: float = 1.0) -> None:
    """Raise if the pressure has grown beyond anything that a source of this size can cause."""
    if not max(pressure.max(), -pressure.min()) <= _LARGEST_GAIN * source:
        raise ValueError(
            "the simulation is unstable: the pressure grew without bound. Check the medium's units and its extremes "
            "of density and absorption; a finer spacing, or softer edges in the maps, may help"
        )

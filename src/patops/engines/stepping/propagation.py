"""The time loop and its transpose."""

import numpy as np

from patops.engines.kernels.sparse_product import WIDTH
from patops.engines.stepping.filtered_scheme import FilteredScheme
from patops.engines.stepping.fused_scheme import FusedScheme
from patops.engines.stepping.taps import Taps
from patops.maps.linear import LinearMap
from patops.model.checks import Array

# Half of the source enters before step zero and half after it, which starts the wave at rest.
SOURCE_STEPS = 2


class Propagation(LinearMap):
    """From the source in `box` to one value a channel and a step.

    The loop stays in Python: a step outweighs a call, and Ctrl-C is heard between steps.
    """

    def __init__(
        self, scheme: FusedScheme | FilteredScheme, taps: Taps, box: tuple[slice, ...], shape: tuple[int, ...]
    ) -> None:
        super().__init__(tuple(part.stop - part.start for part in box), shape, scheme.sweeps.dtype)
        self._scheme, self._taps, self._box = scheme, taps, box
        # A velocity shows the gradient one step late.
        self._lag = int(taps.differenced)
        self._steps = shape[1] + self._lag

    def _apply(self, values: Array) -> Array:
        wave, recorder, (records, samples) = self._scheme.start(), self._taps.start(), self._buffers()
        half = values / SOURCE_STEPS
        for step in range(self._steps):
            wave.advance(self._box, half if step < SOURCE_STEPS else None)
            slot = step % WIDTH
            recorder.read(wave.state, slot)
            if slot == WIDTH - 1 or step == self._steps - 1:
                recorder.receive(samples)
                records[:, step - slot : step - slot + WIDTH] = samples[0]
        return records[:, self._lag : self._steps]

    def _apply_transpose(self, values: Array) -> Array:
        wave, recorder, (records, samples) = self._scheme.start(), self._taps.start(), self._buffers()
        records[:, self._lag : self._steps] = values
        source = np.zeros(self.input_shape, self.dtype)
        for step in reversed(range(self._steps)):
            slot = step % WIDTH
            if slot == WIDTH - 1 or step == self._steps - 1:
                samples[0] = records[:, step - slot : step - slot + WIDTH]
                recorder.emit(samples)
            recorder.add(wave.state, slot)
            wave.retreat(self._box, source if step < SOURCE_STEPS else None)
        source /= SOURCE_STEPS
        return source

    def _buffers(self) -> tuple[Array, Array]:
        channels, room = self.output_shape[0], self._steps + -self._steps % WIDTH
        return np.zeros((channels, room), self.dtype), np.empty((1, channels, WIDTH), self.dtype)

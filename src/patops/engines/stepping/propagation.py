"""The time loop and its transpose."""

import numpy as np

from patops.engines.sparse_product import WIDTH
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
        self,
        scheme: FusedScheme | FilteredScheme,
        taps: Taps,
        box: tuple[slice, ...],
        shape: tuple[int, ...],
        *,
        dipole: bool,
    ) -> None:
        super().__init__(tuple(part.stop - part.start for part in box), shape, scheme.sweeps.dtype)
        self._scheme, self._taps, self._box, self._dipole = scheme, taps, box, dipole
        self._steps = shape[1] + dipole

    def _apply(self, values: Array) -> Array:
        wave, buffers, blocks = self._scheme.start(), self._taps.buffers(), self._blocks()
        half = values / SOURCE_STEPS
        for step in range(self._steps):
            wave.advance(self._box, half if step < SOURCE_STEPS else None)
            block, slot = divmod(step, WIDTH)
            self._taps.read(wave.state, buffers[0][slot])
            if slot == WIDTH - 1 or step == self._steps - 1:
                self._taps.receive(*buffers, blocks[block : block + 1])
        records = blocks.transpose(1, 0, 2).reshape(self.output_shape[0], -1)[:, : self._steps]
        return np.diff(records) if self._dipole else np.ascontiguousarray(records)

    def _apply_transpose(self, values: Array) -> Array:
        wave, buffers, blocks = self._scheme.start(), self._taps.buffers(), self._blocks()
        records = np.zeros((len(values), len(blocks) * WIDTH), self.dtype)
        records[:, self._dipole : self._steps] = values
        if self._dipole:
            records[:, : self._steps - 1] -= values
        blocks[...] = records.reshape(len(values), -1, WIDTH).transpose(1, 0, 2)
        source = np.zeros(self.input_shape, self.dtype)
        for step in reversed(range(self._steps)):
            block, slot = divmod(step, WIDTH)
            if slot == WIDTH - 1 or step == self._steps - 1:
                self._taps.emit(blocks[block : block + 1], *buffers)
            self._taps.add(wave.state, buffers[0][slot])
            wave.retreat(self._box, source if step < SOURCE_STEPS else None)
        source /= SOURCE_STEPS
        return source

    def _blocks(self) -> Array:
        return np.empty((-(-self._steps // WIDTH), self.output_shape[0], WIDTH), self.dtype)

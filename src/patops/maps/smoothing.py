"""The smoothing of the initial pressure."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from patops.maps.linear import LinearMap, Window
from patops.model.checks import Array
from patops.model.grid import wavenumbers

# How far the smoothed source spreads beyond the image, in cells.
SPREAD = 5
# Zeros between the FFT's copies of the image: the spread on both sides, and the window's faint tails.
_GUARD_CELLS = 16


def blackman(k: Array) -> Array:
    """Return the radial Blackman window at wavenumbers in radians a cell."""
    angle = np.minimum(k, np.pi)
    return 0.42 + 0.5 * np.cos(angle) + 0.08 * np.cos(2 * angle)


class Smoothing(LinearMap):
    """Filters an image by the Blackman window, onto a box `SPREAD` cells wider on every side.

    A pressure in gas holds thousands of times the energy of the same pressure in tissue. So where `gas` marks some
    cells, they and the others are smoothed apart, and nothing spreads from one into the other.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, threads: int, gas: Array | None = None) -> None:
        super().__init__(shape, tuple(n + 2 * SPREAD for n in shape), dtype)
        self._padded = tuple(fft.next_fast_len(n + _GUARD_CELLS, real=True) for n in shape)
        self._place = Window(shape, self._padded, (-SPREAD,) * len(shape), dtype)
        self._crop = Window(self._padded, self.output_shape, (0,) * len(shape), dtype)
        self._window = blackman(wavenumbers(self._padded, self.dtype.type))
        self._threads = threads
        self._gas = None if gas is None else (gas, np.pad(gas, SPREAD, "edge"))

    def _apply(self, values: Array) -> Array:
        return _apart(lambda part: self._crop._apply(self._filtered(self._place._apply(part))), values, self._gas)

    def _apply_transpose(self, values: Array) -> Array:
        def gathered(part: Array) -> Array:
            return self._place._apply_transpose(self._filtered(self._crop._apply_transpose(part)))

        return _apart(gathered, values, self._gas and self._gas[::-1])

    def _filtered(self, field: Array) -> Array:
        spectrum = fft.rfftn(field, workers=self._threads)
        spectrum *= self._window
        return fft.irfftn(spectrum, self._padded, overwrite_x=True, workers=self._threads)


def _apart(action: Callable[[Array], Array], values: Array, gas: tuple[Array, ...] | None) -> Array:
    """Apply `action` to the gas and to the rest; `gas` marks it in the input and in the output."""
    return action(values) if gas is None else np.where(gas[1], action(values * gas[0]), action(values * ~gas[0]))

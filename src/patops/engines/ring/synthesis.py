"""From each channel's sums of waves to its trace."""

import functools

import numpy as np
import scipy
from scipy import linalg, sparse

from patops.engines.green.table import kernel_rows
from patops.engines.kernels.transposition import transpose
from patops.engines.protocol import Problem
from patops.engines.ring.circle import Circle
from patops.engines.ring.low_rank import Factors
from patops.engines.ring.wavenumbers import Wavenumbers
from patops.maps.linear import LinearMap, Window
from patops.model.checks import Array

# The fit is made at distances this far apart, in cells: closer than the shortest waves need.
_STEP = 0.7
# There are more waves than the image's distances can tell apart. This keeps their weights small, and with them the
# error that the bump leaves in each.
_DAMPING = 1e-8


def fitted_weights(problem: Problem, circle: Circle, wavenumbers: Wavenumbers) -> Array:
    """A cell's trace depends on its distance d alone. So it can be written, by least squares, as a sum of the waves:

        H(d, t) ≈ Σ_k a_k(t) J₀(kd) + b_k(t) Y₀(kd)

    The same weights then turn the sums over all cells into the trace. H is the Green's-function engine's, so the fit
    takes in the smoothing, the absorption, and the spherical waves of a slice.
    """
    nearest, farthest = circle.distances
    count = round((farthest - nearest + 2) / _STEP) + 8
    distances = abs(np.linspace(nearest - 1, farthest + 1, count)) + 1e-9
    pulses = sparse.vstack(list(kernel_rows(problem, distances))).toarray()
    heard = pulses.any(axis=0)
    # Each distance and each wave counts alike in the fit, though both fade as they grow.
    evening = np.sqrt(distances + 1)[:, None]
    scales = np.repeat(np.sqrt(wavenumbers.values + 1 / circle.radius), 2)
    basis = wavenumbers.waves(distances).reshape(count, -1) * evening * scales
    normal = basis.T @ basis + _DAMPING * count * np.eye(len(scales))
    weights = np.zeros((len(scales), len(heard)))
    weights[:, heard] = scales[:, None] * linalg.solve(normal, basis.T @ (pulses[:, heard] * evening), assume_a="pos")
    return weights


class Synthesis(LinearMap):
    """Multiplies each channel's sums by a matrix of weights, over the samples at which anything is heard."""

    def __init__(self, weights: Array, shape: tuple[int, ...], channels: int, dtype: np.dtype, threads: int) -> None:
        """`weights` is (2 x wavenumbers, samples), and `shape` that of the sums."""
        super().__init__(shape, (channels, weights.shape[1]), dtype)
        heard = np.flatnonzero(weights.any(axis=0))
        self._heard = slice(heard[0], heard[-1] + 1) if heard.size else slice(0, 1)
        self._weights = np.pad(weights[:, self._heard], ((0, shape[0] - len(weights)), (0, 0)))
        self._threads = threads

    def convolved(self, kernel: Array, offset: int, samples: int) -> "Synthesis":
        """Return this map followed by a `Convolution`, which then costs nothing."""
        full = scipy.signal.fftconvolve(self._weights, kernel[None], axes=1)
        window = Window(full.shape, (len(full), samples), (0, offset - self._heard.start), float)
        return Synthesis(window.forward(full), self.input_shape, self.output_shape[0], self.dtype, self._threads)

    def _apply(self, values: Array) -> Array:
        return self._apply_many(values[None])[0]

    def _apply_transpose(self, values: Array) -> Array:
        return self._apply_transpose_many(values[None])[0]

    def _apply_many(self, stack: Array) -> Array:
        samples = self._to_samples.times(stack, self._weights.shape[1], self._threads)
        rows = transpose(samples, np.empty(samples.swapaxes(1, 2).shape, self.dtype), self._threads)
        return self._placing(len(stack))._apply(rows)

    def _apply_transpose_many(self, stack: Array) -> Array:
        rows = self._placing(len(stack))._apply_transpose(stack)
        samples = transpose(rows, np.empty(rows.swapaxes(1, 2).shape, self.dtype), self._threads)
        return self._to_waves.times(samples, self.input_shape[0], self._threads)

    def _placing(self, frames: int) -> Window:
        """Return the map from whole panels of channels over the heard samples, to the traces."""
        rows = frames, self.input_shape[1], self._weights.shape[1]
        return Window(rows, (frames, *self.output_shape), (0, 0, -self._heard.start), self.dtype)

    # These wait until they are needed, since a response may yet be folded into the weights.

    @functools.cached_property
    def _to_waves(self) -> Factors:
        return Factors.of(self._weights, self.dtype)

    @functools.cached_property
    def _to_samples(self) -> Factors:
        return self._to_waves.transposed()

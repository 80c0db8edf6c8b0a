"""From each channel's sums of waves to its trace."""

import numpy as np
from scipy import linalg, sparse

from patops.engines.green.table import kernel_rows
from patops.engines.kernels.dense_product import padded, product
from patops.engines.kernels.transposition import transpose
from patops.engines.protocol import Problem
from patops.engines.ring.circle import Circle
from patops.engines.ring.wavenumbers import Wavenumbers
from patops.maps.linear import LinearMap
from patops.model.checks import Array

# The fit is made at distances this far apart, in cells: closer than the shortest waves need.
_STEP = 0.7
# There are more waves than the image's distances can tell apart. This keeps their weights small, and with them the
# error that the bump leaves in each.
_DAMPING = 1e-8


class Synthesis(LinearMap):
    """A cell's trace depends on its distance d alone. So it can be written, by least squares, as a sum of the waves:

        H(d, t) ≈ Σ_k a_k(t) J₀(kd) + b_k(t) Y₀(kd)

    The same weights then turn the sums over all cells into the trace. H is the Green's-function engine's, so the fit
    takes in the smoothing, the absorption, and the spherical waves of a slice.
    """

    def __init__(self, problem: Problem, circle: Circle, wavenumbers: Wavenumbers, shape: tuple[int, ...]) -> None:
        super().__init__(shape, (problem.direct_nodes.channels, problem.time.samples), problem.dtype)
        count = round(2 * (circle.reach + 1) / _STEP) + 8
        distances = abs(circle.radius + (circle.reach + 1) * np.linspace(-1, 1, count)) + 1e-9
        pulses = sparse.vstack(list(kernel_rows(problem, distances))).toarray()
        heard = np.flatnonzero(pulses.any(axis=0))
        self._heard = slice(heard[0], heard[-1] + 1) if heard.size else slice(0, 1)
        waves = wavenumbers.waves(distances).reshape(count, -1)
        # Each distance and each wave counts alike in the fit, though both fade as they grow.
        evening = np.sqrt(distances + 1)[:, None]
        scales = np.repeat(np.sqrt(wavenumbers.values + 1 / circle.radius), 2)
        basis = waves * evening * scales
        normal = basis.T @ basis + _DAMPING * count * np.eye(len(scales))
        weights = scales[:, None] * linalg.solve(normal, basis.T @ (pulses[:, self._heard] * evening), assume_a="pos")
        weights = padded(padded(weights).T).astype(self.dtype)
        self._to_samples = np.ascontiguousarray(weights)
        self._to_waves = np.ascontiguousarray(weights.T)
        self._threads = problem.threads

    def _apply(self, values: Array) -> Array:
        return self._apply_many(values[None])[0]

    def _apply_transpose(self, values: Array) -> Array:
        return self._apply_transpose_many(values[None])[0]

    def _apply_many(self, stack: Array) -> Array:
        samples = product(self._to_samples, stack, self._threads)
        rows = transpose(samples, np.empty(samples.swapaxes(1, 2).shape, self.dtype), self._threads)
        traces = np.zeros((len(stack), *self.output_shape), self.dtype)
        traces[..., self._heard] = rows[:, : traces.shape[1], : self._heard.stop - self._heard.start]
        return traces

    def _apply_transpose_many(self, stack: Array) -> Array:
        rows = np.zeros((len(stack), self.input_shape[1], len(self._to_samples)), self.dtype)
        rows[:, : stack.shape[1], : self._heard.stop - self._heard.start] = stack[..., self._heard]
        samples = transpose(rows, np.empty(rows.swapaxes(1, 2).shape, self.dtype), self._threads)
        return product(self._to_waves, samples, self._threads)

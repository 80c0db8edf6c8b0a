"""The linear inverse, in one pass: filter the traces, apply the transpose, and divide by each cell's gain.

With waves in d dimensions, a receiver at the distance r gives AᵀA a gain of `(k / r)^(d - 1)` along its own direction.
To invert an image of m axes, each unit of angle must give `k^(m - 1)`. So a thin slice's traces are divided by their
frequency, and those of any other image by their time of flight.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.maps.linear import Halves
from patops.maps.smoothing import blackman
from patops.model.checks import Array
from patops.model.grid import thin_axis
from patops.model.medium import water_speed
from patops.model.response import Gains, gains_of
from patops.operator import PhotoacousticOperator, problem_of, response_of, transposed_halves
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.direct.surface import Surface
from patops.solvers.restored.coverage import mean_gain, redundancy_weights
from patops.solvers.restored.halves import odd_half
from patops.solvers.weighting import undone

# In metres. On an arc, shorter waves are weighted for redundancy, so that a vessel reads alike however it is turned.
# Longer ones are not, so that organs keep the levels that delay-and-sum gives them.
_WEIGHTED_BELOW = 2e-3


class LinearInverse:
    """B, such that `B A x = x` for all that the receivers can see. It is applied in two stages, filter and image."""

    def __init__(self, model: ConditionedModel) -> None:
        self._model = model
        operator = model.operator
        grid = operator.grid
        sensitivities = _sensitivities(operator)
        working = model.alive & (sensitivities > 0)
        surface = Surface.through(problem_of(operator).nodes.of_channels(working), grid)
        self._odd = np.zeros(len(working), bool)
        self._odd[working] = odd_half(surface.positions)

        shares, redundancy = np.zeros((2, len(working)))
        shares[working] = surface.shares
        redundancy[working] = redundancy_weights(surface, grid)
        gains = _filter_gains(model, surface, redundancy[:, None])
        self._for_data, self._for_model = model.for_data(gains), model.for_model(gains)

        # A channel's sensitivity enters twice, in the traces and in the transpose.
        usual = np.median(sensitivities[working])
        shares *= (undone(sensitivities / usual) / usual) ** 2
        crossing = grid.spacing / water_speed(operator.medium)
        flight = np.maximum(operator.time.times / crossing, 1) if thin_axis(grid) is None else 1
        self._weights = (shares[:, None] / flight).astype(operator.dtype)
        self._cell_factors = 4 * np.pi * surface.ndim * operator.time.dt / crossing / mean_gain(surface, grid)

    def filtered(self, traces: Array) -> Array:
        """Filter recorded traces."""
        return self._for_data.forward(self._model.centred(traces)) * self._weights

    def predicted(self, image: Array, operator: LinearOperator) -> Array:
        """Return what `filtered` would give for the traces of this image."""
        traces = operator.matvec(image.ravel()).reshape(self._for_model.input_shape)
        return self._for_model.forward(traces) * self._weights

    def image(self, filtered: Array, operator: LinearOperator) -> Array:
        """Return the image of filtered traces. `operator` is the model's, or stands in for it."""
        return operator.rmatvec(filtered.ravel()).reshape(self._cell_factors.shape) * self._cell_factors

    def halves(self, filtered: Array, operator: LinearOperator) -> Halves:
        """Return what the even and the odd receivers each add to that image."""
        even, odd = transposed_halves(operator, filtered, self._odd)
        factors = self._cell_factors
        return even.reshape(factors.shape) * factors, odd.reshape(factors.shape) * factors


def _sensitivities(operator: PhotoacousticOperator) -> Array:
    """Return each channel's apodization, times the peak gain of its impulse response."""
    nodes = problem_of(operator).nodes
    response = response_of(operator)
    peaks = 1 if response is None else abs(gains_of(response, max(response.shape[-1], 1024))).max(axis=1)
    return abs(np.add.reduceat(nodes.shares, nodes.starts[:-1])) * peaks


def _filter_gains(model: ConditionedModel, surface: Surface, redundancy: Array) -> Gains:
    operator = model.operator
    grid, medium = operator.grid, operator.medium
    speed = water_speed(medium)
    path = np.linalg.norm(surface.positions - grid.center, axis=1).mean()
    absorption, power = np.median(medium.absorption), np.median(medium.absorption_power)

    def gains(frequencies: Array) -> Array:
        cycles = frequencies * grid.spacing / speed
        # The response and the absorption act once on the traces, and again in the transpose. The absorption is
        # undone as for a source in the middle.
        decibels = absorption * (frequencies / 1e6) ** power * 100 * path
        result = model.filters.gains(frequencies) * undone(model.magnitude(frequencies) * 10 ** (-decibels / 20)) ** 2
        if problem_of(operator).smoothing:
            result *= undone(blackman(2 * np.pi * cycles))
        if thin_axis(grid) is not None:
            result *= np.divide(1, cycles, out=np.zeros_like(cycles), where=cycles > 0)
        is_long = 1 / (1 + (frequencies * _WEIGHTED_BELOW / speed) ** 4)
        return result * (is_long + (1 - is_long) * redundancy)

    return gains

"""An operator, with the filters that its traces and the recorded ones both go through."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.maps.linear import Chain
from patops.model.checks import Array
from patops.model.medium import carrying_speed
from patops.model.response import Gains, Magnitude
from patops.operator import PhotoacousticOperator, problem_of, response_of
from patops.solvers.conditioning import Conditioning
from patops.solvers.iterative.fit import Fit
from patops.solvers.weighting import nearness_scale, undone


@dataclass(frozen=True, eq=False)
class Filters:
    """What raw traces need; by default, nothing.

    Attributes:
        dead_channels: Those that count for nothing.
        remove_offset: Whether each trace's mean is removed.
        shared: How much of the channels' mean is removed at each sample.
        fade: The samples over which a trace fades in, and out.
        band: The lowest and the highest frequency that pass.
        sign: With `gains` and `phases`, a response that the operator does not hold. The receivers multiply each
            frequency by `sign * gains * exp(i phases)`.
    """

    dead_channels: tuple[int, ...] = ()
    remove_offset: bool = False
    shared: Array | None = None
    fade: tuple[int, int] = (0, 0)
    band: tuple[float, float] | None = None
    sign: int = 1
    gains: Gains = np.ones_like
    phases: Gains = np.zeros_like


class ConditionedModel:
    """The model's traces go through what the data went through, so no filter can bias a fit."""

    def __init__(self, operator: PhotoacousticOperator, filters: Filters | None = None) -> None:
        self.operator = operator
        self.filters = filters or Filters()
        self.alive = ~np.isin(np.arange(operator.output_shape[0]), self.filters.dead_channels)

    @property
    def shortest_wavelength(self) -> float:
        """That of the band, in cells. No grid holds one of less than two."""
        band = self.filters.band
        return max(carrying_speed(self.operator.medium) / band[1] / self.operator.grid.spacing if band else 0.0, 2.0)

    def magnitude(self, frequencies: Array) -> Array:
        """Return the gains of the whole response, the operator's own included, with a peak of about one."""
        return self.filters.gains(frequencies) * self._stated(frequencies)

    def centred(self, traces: Array) -> Array:
        """Return recorded traces the right way up. Single precision would lose a small signal on a large offset."""
        offsets = traces.mean(axis=1, keepdims=True) if self.filters.remove_offset else 0
        return traces - offsets if self.filters.sign > 0 else offsets - traces

    def for_model(self, weights: Gains) -> Conditioning:
        """Return the filter for the operator's traces, which then weights each frequency."""
        return self._filter(lambda f: weights(f) * self.filters.gains(f))

    def for_data(self, weights: Gains) -> Conditioning:
        """Return the filter that makes `centred` traces comparable with those."""
        return self._filter(lambda f: weights(f) * np.exp(-1j * self.filters.phases(f)))

    def for_formulas(self, traces: Array) -> Array:
        """Return recorded traces as a direct method takes them."""
        return self._for_formulas.forward(self.centred(traces))

    @functools.cached_property
    def _for_formulas(self) -> Conditioning:
        gains = self.filters.gains
        return self.for_data(lambda f: gains(f) * undone(gains(f)) ** 2)

    @functools.cached_property
    def _stated(self) -> Gains:
        response = response_of(self.operator)
        return np.ones_like if response is None else Magnitude.of(response, self.operator.time.dt)

    def _filter(self, gains: Gains) -> Conditioning:
        filters = self.filters
        return Conditioning(
            self.operator.time,
            self.alive,
            remove_offset=filters.remove_offset,
            shared=filters.shared,
            fade=filters.fade,
            band=filters.band,
            gains=gains,
            dtype=self.operator.dtype,
            threads=problem_of(self.operator).threads,
        )


class WeightedMisfit:
    """The least-squares problem of a model, with each frequency weighted. `operator` includes the filters."""

    def __init__(self, model: ConditionedModel, weights: Gains) -> None:
        self._model = model
        self.filtering = model.for_model(weights)
        self.operator = Chain(model.operator, self.filtering)
        self._for_data = model.for_data(weights)
        self._scale = nearness_scale(model.operator)

    def fit(self, traces: Array, operator: LinearOperator | None = None) -> Fit:
        """Return the problem for these recorded traces. `operator` may stand in for this one's own."""
        bare = self._model.operator
        data = self._for_data.forward(self._model.centred(traces))
        return Fit(operator or self.operator, data, bare.weights * bare.time.dt, bare.input_shape, scale=self._scale)

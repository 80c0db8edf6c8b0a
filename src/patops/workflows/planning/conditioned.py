"""The operator of a setup, with the filters that its traces and the recorded ones both go through."""

import warnings
from collections.abc import Callable

import numpy as np

from patops.calibration.downsampled import WEAKEST_GAIN, emphasis
from patops.calibration.magnitude import Magnitude
from patops.maps.conditioning import Conditioning, pass_band
from patops.maps.linear import Chain
from patops.model.checks import Array
from patops.model.medium import carrying_speed
from patops.model.time_axis import excerpt
from patops.operator import PhotoacousticOperator, problem_of
from patops.settings.values import as_ranges
from patops.solvers.iterative.fit import Fit
from patops.solvers.reconstruct import misfit_weights
from patops.solvers.weighting import few_step_weights, frequency_weights, nearness_scale
from patops.workflows.planning.parameters import ModelParameters, SolverParameters


class ConditionedModel:
    """The model's traces go through what the data went through, so no filter can bias the image."""

    def __init__(self, setup: ModelParameters) -> None:
        self._setup = setup
        steps = setup.preprocessing
        acoustics = setup.acoustics
        # Measured traces are already band-limited; smoothing the image too would only slow the solver.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "no engine meets")  # The plan says that in its own words.
            self.operator = PhotoacousticOperator(
                setup.view.grid,
                setup.medium,
                setup.receivers,
                excerpt(setup.time, steps.first, steps.stop),
                smoothing=None,
                engine=setup.engine,
                impulse_response=setup.response,
                threads=setup.threads,
                accuracy=setup.accuracy,
                spectrum=_passed(setup),
            )
        self._alive = ~np.isin(np.arange(len(setup.receivers)), steps.dead_channels)
        self._scale = nearness_scale(self.operator)
        gains = acoustics.gains

        def undo_phase(frequencies: Array) -> Array:
            return np.exp(-1j * acoustics.phases(frequencies))

        def weight(frequencies: Array) -> Array:
            grid = setup.view.grid
            if not steps.is_for_few_steps:
                return frequency_weights(grid, carrying_speed(setup.medium), frequencies) * emphasis(gains(frequencies))
            # A few steps would otherwise leave the image filtered by the square of a stated response.
            stated = np.ones_like if setup.response is None else Magnitude.of(setup.response, setup.time.dt)
            return few_step_weights(grid, frequencies) * emphasis(gains(frequencies) * stated(frequencies))

        self.filtered = Chain(self.operator, self._filter(lambda f: weight(f) * gains(f)))
        self._for_fits = self._filter(lambda f: weight(f) * undo_phase(f))
        self._for_formulas = self._filter(lambda f: undo_phase(f) * gains(f) / np.maximum(gains(f), WEAKEST_GAIN) ** 2)

    def kept(self, traces: Array) -> Array:
        """Return the part of the traces that counts, which must be finite."""
        steps = self._setup.preprocessing
        kept = np.where(self._alive[:, None], traces[:, steps.first : steps.stop], 0.0)
        broken = np.flatnonzero(~np.isfinite(kept).all(axis=1))
        if broken.size:
            listed = as_ranges(broken[:32].tolist()) + (",..." if broken.size > 32 else "")
            raise ValueError(f"the traces contain NaN or infinity; repair them, or add --dead-channels {listed}")
        return kept

    def conditioned(self, traces: Array) -> Array:
        """Return the traces as a direct method takes them."""
        return self._for_formulas.forward(self._centred(traces))

    def fit(self, traces: Array, solver: SolverParameters) -> Fit:
        """Return the problem that an iterative method solves."""
        data = self._for_fits.forward(self._centred(traces))
        weights = misfit_weights(self.operator, len(traces))
        shape = self.operator.input_shape
        return Fit(
            self.filtered,
            data,
            weights,
            shape,
            solver.method,
            solver.tolerance,
            damping=solver.damping,
            scale=None if solver.damping else self._scale,
        )

    def _centred(self, traces: Array) -> Array:
        kept = self._setup.acoustics.sign * self.kept(traces)
        # Single precision would lose a small signal on a large offset.
        return kept - kept.mean(axis=1, keepdims=True) if self._setup.preprocessing.remove_offset else kept

    def _filter(self, gains: Callable[[Array], Array]) -> Conditioning:
        steps = self._setup.preprocessing
        return Conditioning(
            self.operator.time,
            self._alive,
            remove_offset=steps.remove_offset,
            shared=steps.shared,
            fade=steps.fade,
            band=steps.band,
            gains=gains,
            dtype=self.operator.dtype,
            threads=problem_of(self.operator).threads,
        )


def _passed(setup: ModelParameters) -> Array | None:
    """Return the gains that the band leaves, by which the engine's error is judged."""
    band = setup.preprocessing.band
    if band is None:
        return None
    frequencies = np.linspace(0, 2 * band[1], 65)
    return np.column_stack([frequencies, pass_band(frequencies, *band)])

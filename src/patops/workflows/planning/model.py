"""From a plan's parameters to its operator, and to the samples that the operator models."""

import warnings

import numpy as np

from patops.maps.conditioning import pass_band
from patops.model.checks import Array
from patops.model.time_axis import excerpt
from patops.operator import PhotoacousticOperator
from patops.settings.values import as_ranges
from patops.solvers.conditioned import ConditionedModel, Filters
from patops.workflows.planning.parameters import ModelParameters


def build_model(setup: ModelParameters) -> ConditionedModel:
    """Return the operator, with the filters that its traces and the recorded ones go through."""
    steps, acoustics = setup.preprocessing, setup.acoustics
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no engine meets")  # The plan says that in its own words.
        operator = PhotoacousticOperator(
            setup.view.grid,
            setup.medium,
            setup.receivers,
            excerpt(setup.time, steps.first, steps.stop),
            # Measured traces are already band-limited; smoothing the image too would only slow the solver.
            smoothing=None,
            engine=setup.engine,
            impulse_response=setup.response,
            threads=setup.threads,
            accuracy=setup.accuracy,
            spectrum=_passed(steps.band),
        )
    filters = Filters(
        steps.dead_channels,
        steps.remove_offset,
        steps.shared,
        steps.fade,
        steps.band,
        acoustics.sign,
        acoustics.gains,
        acoustics.phases,
    )
    return ConditionedModel(operator, filters)


def kept_samples(setup: ModelParameters, traces: Array) -> Array:
    """Return the part of a sinogram that counts, which must be finite."""
    steps = setup.preprocessing
    kept = traces[:, steps.first : steps.stop].copy()
    kept[list(steps.dead_channels)] = 0
    broken = np.flatnonzero(~np.isfinite(kept).all(axis=1))
    if broken.size:
        listed = as_ranges(broken[:32].tolist()) + (",..." if broken.size > 32 else "")
        raise ValueError(f"the traces contain NaN or infinity; repair them, or add --dead-channels {listed}")
    return kept


def _passed(band: tuple[float, float] | None) -> Array | None:
    """Return the gains that the band leaves, by which the engine's error is judged."""
    if band is None:
        return None
    frequencies = np.linspace(0, 2 * band[1], 65)
    return np.column_stack([frequencies, pass_band(frequencies, *band)])

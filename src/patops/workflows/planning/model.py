"""From a plan's parameters to its operator, and to the samples that the operator models."""

import warnings
from dataclasses import replace

import numpy as np

from patops.engines.catalogue import choose_engine
from patops.engines.cost import seconds
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.model.medium import Medium, is_absorbing, varying_maps, water_speed
from patops.model.time_axis import excerpt
from patops.operator import ImagingOperator, problem_of
from patops.settings.values import as_ranges
from patops.solvers.conditioned import ConditionedModel, Filters
from patops.solvers.conditioning import pass_band
from patops.workflows.planning.parameters import ModelParameters

# Tolerances for a user's maps, each with the seconds of an application beyond which the next is tried. An image takes
# some sixty applications. The first is the library's own; the others allow stepping only in a box round the image.
_TOLERANCES = ((None, 0.2), (0.15, 80.0), (0.4, 80.0))
# The restored image fits nothing closely, and no scanner's response or geometry is known as well as this.
_RESTORED_ACCURACY = 0.01


def with_engine(setup: ModelParameters, method: str, *, has_own_maps: bool) -> tuple[ModelParameters, ConditionedModel]:
    """Settle the engine, and build the model. The library chooses, unless straight rays will do.

    They do for a body and for a map that was found, which are known no better, if `accuracy` allows them.
    """
    engines = [setup.engine]
    if setup.engine == "auto" and setup.acceptance_angle is not None:
        engines = ["rays" if setup.medium.body or varying_maps(setup.medium) else "green"]
    elif setup.engine == "auto" and has_own_maps and setup.accuracy is None:
        engines = [_affordable_engine(setup)]
    elif setup.engine == "auto" and not has_own_maps and (setup.medium.body or varying_maps(setup.medium)):
        engines = ["rays", "auto"]
    elif setup.engine == "auto" and method == "restored" and setup.accuracy is None and not is_absorbing(setup.medium):
        setup = replace(setup, accuracy=_RESTORED_ACCURACY)
    for engine in engines:
        setup = replace(setup, engine=engine)
        model = build_model(setup)
        error = model.operator.estimated_error
        if setup.accuracy is None or error <= setup.accuracy:
            return setup, model
    warn(f"the {model.operator.engine} engine's error is about {error:.2g}, which is more than --accuracy allows")
    return setup, model


def _affordable_engine(setup: ModelParameters) -> str:
    """Return the library's choice at the tightest tolerance that does not take too long."""
    in_water = build_model(replace(setup, medium=Medium(water_speed(setup.medium)), engine="green"))
    problem = replace(problem_of(in_water.operator), medium=setup.medium)
    for accuracy, patience in _TOLERANCES:
        name, engine = choose_engine("auto", replace(problem, accuracy=accuracy))
        if seconds(engine.work()) < patience or ("absorption" in varying_maps(setup.medium) and accuracy):
            return name
    minutes = seconds(engine.work()) / 2
    tell(
        f"following the waves through the map would take about {minutes:.0f} minutes an image, so it is "
        f"crossed along straight rays, with no refraction or echo; --engine {name} overrides that"
    )
    return "rays"


def build_model(setup: ModelParameters) -> ConditionedModel:
    """Return the operator, with the filters that its traces and the recorded ones go through."""
    steps, acoustics = setup.preprocessing, setup.acoustics
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no engine meets")  # The plan says that in its own words.
        operator = ImagingOperator(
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
            acceptance_angle=setup.acceptance_angle,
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

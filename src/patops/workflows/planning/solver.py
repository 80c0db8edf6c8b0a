"""The engine, the solver's options and the envelope: as given, or else as the scan calls for."""

import math
from dataclasses import asdict, replace

import numpy as np
from scipy.spatial import KDTree

from patops.engines.hybrid.engine import hybrid_refusal
from patops.engines.leapfrog.domain import fit_domain, step_cost
from patops.messages import tell
from patops.model.arrangement import is_one_sided, mean_direction
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium, top_speed, varying_maps
from patops.model.receivers import Receivers, nodes_of
from patops.settings.table import Settings
from patops.solvers.iterative.held_out import FEWEST_CHANNELS, choose_options
from patops.solvers.iterative.reweighted import PASSES
from patops.solvers.reconstruct import DIRECT_METHODS
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.planning.acoustics import WavesAndResponse
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.parameters import ModelParameters, SolverParameters

# On the simulations of benchmarks/first_image.py more iterations gain under a hundredth.
_MOST_ITERATIONS = 15
# Trials cost three images, which is minutes for more cells than this.
_MOST_CELLS_FOR_TRIALS = 5e6
# Receivers more cells apart than this leave arcs everywhere, which an envelope would only thicken.
_WIDEST_GAP = 40
# An image and its trials take some sixty applications, so this is about ten minutes on two cores.
_SLOW_APPLICATION = 20.0
# And this is a few seconds, for which no approximation is worth making.
_QUICK_APPLICATION = 0.1


def choose_engine(settings: Settings, grid: Grid, medium: Medium, receivers: Receivers, duration: float) -> str:
    """Take straight rays for a body or a map that was found. Step a user's map, and no more water than need be."""
    varying = varying_maps(medium)
    if settings.engine != "auto" or not (varying or medium.body):
        return settings.engine
    is_found = varying == ["sound_speed"] and settings.speed_map not in (None, "none")
    if not varying or is_found:
        return "rays"
    positions = nodes_of(receivers, grid, separately=False)[1].positions
    around, alone = (fit_domain(grid, points, 0, None).shape for points in (positions, grid.bounds))
    steps = duration * 3 * top_speed(medium) / grid.spacing
    seconds = step_cost(around) * steps
    if seconds < _QUICK_APPLICATION or math.prod(around) < 2 * math.prod(alone):
        return "auto"
    in_box = step_cost(alone) * min(steps, 6 * math.hypot(*grid.shape))
    if in_box < _SLOW_APPLICATION and not hybrid_refusal(grid, medium, positions):
        return "hybrid"
    if seconds < _SLOW_APPLICATION or "absorption" in varying:
        return "auto"
    tell(
        f"the receivers lie so far outside the map that stepping would take about {seconds / 2:.0f} minutes an image, "
        "so it is crossed along straight rays, with no refraction or echo; --engine stepping overrides that"
    )
    return "rays"


def choose_method(settings: Settings, acoustics: WavesAndResponse, medium: Medium, *, is_flat: bool) -> str:
    """Take the non-negative fit where its model explains the traces, or where one of its options is given."""
    if settings.method != "auto":
        return settings.method
    # The trial follows straight rays, and cannot explain the echoes in a user's maps.
    has_own_maps = bool(varying_maps(medium)) and settings.speed_map in (None, "none")
    if _has_options(settings) or has_own_maps or acoustics.unexplained is None:
        return "fista"
    left = f"a non-negative image leaves {acoustics.unexplained:.0%} of the sound unexplained"
    if acoustics.is_broadband:
        tell(f"{left}, and a signed one no less, so the non-negative fit is used")
        return "fista"
    if not acoustics.is_true:
        tell(f"{left}, so the fit is reweighted, and stays signed")
    elif is_flat and acoustics.is_band_pass:
        tell("the probe hears only the oscillating part of each absorber, so the fit is reweighted")
    else:
        tell(f"{left}, so that fit is used")
        return "fista"
    return "reweighted"


def _has_options(settings: Settings) -> bool:
    return any(option != "auto" for option in (settings.nonnegative, settings.tv, settings.iterations))


def choose_envelope(settings: Settings, geometry: ArrayGeometry, setup: ModelParameters) -> tuple[Array | None, bool]:
    """Return the direction of depth, if the array looks from one side, and whether to take the envelope along it.

    Under a flat array only a true model gives an image that does not oscillate, and only from broadband traces.
    """
    working = np.delete(geometry.positions, setup.preprocessing.dead_channels, axis=0)
    centre = setup.view.volume.center
    depth = geometry.facing
    mean = mean_direction(working, centre)
    if depth is None and is_one_sided(working, centre):
        depth = mean / np.linalg.norm(mean)
    if settings.envelope is True and depth is None:
        depth = mean if np.linalg.norm(mean) > 0.1 else np.eye(3)[geometry.spanned[-1]]
    gap = float(np.median(KDTree(working).query(working, 2)[0][:, 1]))
    is_probe = geometry.facing is not None and gap < _WIDEST_GAP * setup.view.volume.spacing
    oscillates = setup.acoustics.is_band_pass or (is_probe and not setup.acoustics.is_true)
    return depth, depth is not None and (oscillates if settings.envelope == "auto" else bool(settings.envelope))


def choose_solver(
    settings: Settings,
    method: str,
    setup: ModelParameters,
    model: ConditionedModel,
    traces: Array | None,
    envelope: bool,
) -> SolverParameters:
    """Settle the options by trials on `traces`, which are None if they hold no sound."""
    if method == "reweighted":
        return SolverParameters(method, sum(PASSES), settings.tolerance, False, 0.0, 0.0, None)
    # An envelope needs both halves of the oscillation.
    nonnegative = settings.nonnegative if isinstance(settings.nonnegative, bool) else False if envelope else None
    tv = settings.tv if isinstance(settings.tv, float) else None
    most = settings.iterations if isinstance(settings.iterations, int) else _MOST_ITERATIONS
    plain = SolverParameters(
        method,
        most,
        settings.tolerance,
        nonnegative is not False,
        tv or 0.0,
        settings.damping,
        settings.f_number,
    )
    # Whoever has set all three, or no tolerance, wants just that many iterations.
    stop = settings.tolerance > 0 and "auto" in (settings.nonnegative, settings.tv, settings.iterations)
    too_few = len(setup.receivers) - len(setup.preprocessing.dead_channels) < FEWEST_CHANNELS
    too_large = setup.view.volume.size > _MOST_CELLS_FOR_TRIALS
    # Clutter misleads the trials into a penalty that blurs.
    is_misleading = settings.method == "auto" and setup.acoustics.is_broadband and not _has_options(settings)
    if (
        is_misleading
        or method in DIRECT_METHODS
        or traces is None
        or too_few
        or too_large
        or not (stop or None in (nonnegative, tv))
    ):
        return plain
    fit = model.fit(traces, plain)
    heard = setup.acoustics
    filtered = setup.response is not None or heard.magnitude is not None or heard.phase != 0
    validation = choose_options(fit, nonnegative, tv, most, stop=stop, band_pass=heard.is_band_pass, filtered=filtered)
    tell(f"trials on receivers left out of the fit predict them with an error of {validation.error:.2f}")
    return replace(plain, **asdict(validation.options))

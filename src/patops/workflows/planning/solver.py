"""The solver's options and the envelope: as given, or else as the scan calls for."""

from dataclasses import asdict, replace

import numpy as np

from patops.finding import Finding
from patops.model.arrangement import is_one_sided, mean_direction
from patops.model.checks import Array
from patops.settings.table import Settings
from patops.solvers.iterative.held_out import FEWEST_CHANNELS, choose_options
from patops.solvers.reconstruct import DIRECT_METHODS
from patops.workflows.geometry.aim import Aim
from patops.workflows.planning.conditioned import ConditionedModel
from patops.workflows.planning.plan import Setup, Solver

_MOST_ITERATIONS = 15


def choose_envelope(settings: Settings, aim: Aim, setup: Setup) -> tuple[Array | None, bool]:
    """Return the direction of depth, if the array looks from one side, and whether to take the envelope along it."""
    working, centre = np.delete(aim.positions, setup.preprocessing.dead_channels, axis=0), setup.view.volume.center
    depth, mean = aim.facing, mean_direction(working, centre)
    if depth is None and is_one_sided(working, centre):
        depth = mean / np.linalg.norm(mean)
    if settings.envelope is True and depth is None:
        depth = mean if np.linalg.norm(mean) > 0.1 else np.eye(3)[aim.spanned[-1]]
    is_wanted = settings.envelope if isinstance(settings.envelope, bool) else setup.acoustics.is_band_pass
    return depth, depth is not None and is_wanted


def choose_solver(
    settings: Settings, setup: Setup, model: ConditionedModel, traces: Array | None, envelope: bool
) -> Finding[Solver]:
    """Settle the options by trials on `traces`, which are None if they hold no sound."""
    # An envelope needs both halves of the oscillation.
    nonnegative = settings.nonnegative if isinstance(settings.nonnegative, bool) else False if envelope else None
    tv = settings.tv if isinstance(settings.tv, float) else None
    most = settings.iterations if isinstance(settings.iterations, int) else _MOST_ITERATIONS
    plain = Solver(
        settings.method,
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
    if settings.method in DIRECT_METHODS or traces is None or too_few or not (stop or None in (nonnegative, tv)):
        return Finding(plain)
    fit = model.fit(traces, plain)
    heard = setup.acoustics
    filtered = setup.response is not None or heard.magnitude is not None or heard.phase != 0
    verdict = choose_options(fit, nonnegative, tv, most, stop=stop, band_pass=heard.is_band_pass, filtered=filtered)
    note = f"trials on receivers left out of the fit predict them with an error of {verdict.error:.2f}"
    return Finding(replace(plain, **asdict(verdict.options)), (note,))

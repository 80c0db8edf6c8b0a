"""The method, its options and the envelope: as given, or else as the scan calls for."""

from dataclasses import asdict, replace

import numpy as np
from scipy.spatial import KDTree

from patops.messages import tell, warn
from patops.model.arrangement import is_one_sided, mean_direction
from patops.model.checks import Array
from patops.settings.table import Settings, flag
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.iterative.fit import ITERATIVE_METHODS
from patops.solvers.iterative.held_out import FEWEST_CHANNELS, choose_options
from patops.solvers.iterative.reweighted import PASSES
from patops.solvers.methods import METHODS, SUMS
from patops.solvers.reconstruct import check_options
from patops.solvers.restored.restored import steps_needed
from patops.solvers.solver import Iterative, SolverParameters
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.planning.acoustics import WavesAndResponse
from patops.workflows.planning.parameters import ModelParameters

# On the simulations of benchmarks/first_image.py more iterations gain under a hundredth.
_MOST_ITERATIONS = 15
# Trials cost three images, which is minutes for more cells than this.
_MOST_CELLS_FOR_TRIALS = 1e6
# Receivers more cells apart than this leave arcs everywhere, which an envelope would only thicken.
_WIDEST_GAP = 30


def check_method(settings: Settings) -> None:
    """Refuse options that contradict the method."""
    method = settings.method
    if method in ("restored", "reweighted") and (settings.nonnegative is True or settings.tv not in ("auto", 0.0)):
        raise ValueError(
            f"--nonnegative and --tv are for --method fista; the {method} image is signed, with no penalty"
        )
    if settings.iterations == 0 and method in ITERATIVE_METHODS:
        raise ValueError(f"--iterations 0 is the single pass of --method restored; {method} needs at least 1")
    check_options(
        "fista" if method == "auto" else method,
        tv=settings.tv,
        damping=settings.damping,
        f_number=settings.f_number,
        coherence_factor=settings.coherence_factor,
    )


def warn_of_unused(settings: Settings, solver: SolverParameters, view: FieldOfView) -> None:
    """Name each given setting that has no effect on these images."""
    method = METHODS[solver.method]
    unused = [
        name
        for name in _given(settings, "iterations", "tolerance", "nonnegative")
        if name not in method.options and getattr(settings, name) != getattr(solver, name)
    ]
    if solver.method == "restored" and not solver.iterations and settings.iterations not in ("auto", 0):
        warn("--iterations is not used: points that surround the image need no fit; --method fista makes one")
    if solver.method in (*SUMS, "backprojection"):
        unused += _given(settings, "absorption", "density")
    for name in unused:
        warn(f"{flag(name)} is not used by the method {solver.method}")
    if settings.slice_thickness is not None and (view.across is None or view.cylindrical):
        warn("--slice-thickness is not used: it is for a slice that sends spherical waves")


def _given(settings: Settings, *names: str) -> list[str]:
    return [name for name in names if getattr(settings, name) != getattr(Settings, name)]


def choose_method(settings: Settings, acoustics: WavesAndResponse, *, is_flat: bool) -> str:
    """Take the non-negative fit where its model explains the traces, or one of its options is given."""
    if settings.method != "auto":
        return settings.method
    options = " and ".join(map(flag, _given(settings, "nonnegative", "tv", "iterations")))
    if settings.iterations == 0:
        check_method(replace(settings, method="restored"))
        return "restored"
    oscillates = is_flat and acoustics.is_band_pass
    if acoustics.is_true and not oscillates:
        if acoustics.unexplained is not None:
            tell(f"a non-negative image leaves only {acoustics.unexplained:.0%} of the sound, so that fit is used")
        return "fista"
    if options:
        tell(f"with {options} given, the method is fista; the default for this scan is --method restored")
        return "fista"
    reason = "the probe hears only the oscillating part of each absorber"
    if not acoustics.is_true:
        reason = f"a non-negative image leaves {acoustics.unexplained:.0%} of the sound unexplained"
    tell(f"{reason}, so the restored image is used, which is signed")
    return "restored"


def choose_envelope(settings: Settings, geometry: ArrayGeometry, setup: ModelParameters) -> tuple[Array | None, bool]:
    """Return the direction of depth, if the array looks from one side, and whether to take the envelope along it.

    Under a probe only a true model gives an image that does not oscillate, and only from broadband traces.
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
    is_dense_probe = geometry.is_probe and gap < _WIDEST_GAP * setup.view.volume.spacing
    oscillates = setup.acoustics.is_band_pass or (is_dense_probe and not setup.acoustics.is_true)
    return depth, depth is not None and (oscillates if settings.envelope == "auto" else bool(settings.envelope))


def choose_solver(
    settings: Settings, method: str, model: ConditionedModel, traces: Array | None, *, may_clip: bool, is_spectral: bool
) -> SolverParameters:
    """Settle the method's options. Those of a fit come from trials on `traces`, if there are any.

    Args:
        settings: What was given.
        method: As chosen.
        model: Of the scan.
        traces: The kept samples of a sinogram with sound.
        may_clip: Whether the true image is known to have no negative values.
        is_spectral: Whether the scan has several wavelengths.
    """
    most = settings.iterations if isinstance(settings.iterations, int) else _MOST_ITERATIONS
    if method not in ITERATIVE_METHODS:
        steps = {"restored": min(most, steps_needed(model)), "reweighted": sum(PASSES)}
        return SolverParameters(
            method, steps.get(method, 0), f_number=settings.f_number, coherence_factor=settings.coherence_factor
        )
    nonnegative = may_clip if settings.nonnegative == "auto" else bool(settings.nonnegative)
    nonnegative &= "nonnegative" in METHODS[method].options
    # Total variation takes more from a faint wavelength than from a bright one, which would spoil their ratio.
    tv = settings.tv if isinstance(settings.tv, float) else 0.0 if is_spectral else None
    plain = SolverParameters(method, most, settings.tolerance, nonnegative, tv or 0.0, settings.damping)
    # Whoever has set all three, or no tolerance, wants just that many iterations.
    stop = settings.tolerance > 0 and "auto" in (settings.nonnegative, settings.tv, settings.iterations)
    is_affordable = model.operator.grid.size <= _MOST_CELLS_FOR_TRIALS
    if traces is None or model.alive.sum() < FEWEST_CHANNELS or not is_affordable or not (stop or tv is None):
        return plain
    validation = choose_options(Iterative(model, plain).fit(traces), nonnegative, tv, most, stop=stop)
    tell(f"trials on receivers left out of the fit predict them with an error of {validation.error:.2f}")
    return replace(plain, **asdict(validation.options))

"""The kind of waves, the polarity and the receivers' response: as given, or else as the traces show them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.downsampled import DownsampledProblem, coarsened
from patops.calibration.magnitude import estimate_magnitude, probe_magnitude
from patops.calibration.phase import PhaseCurve, estimate_phase
from patops.calibration.scene import coarse_grid
from patops.calibration.sinogram import FEWEST_RECEIVERS, Sinogram, heard_from
from patops.calibration.spectrum import Spectrum, spectrum_of
from patops.messages import tell
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed, water_speed
from patops.model.response import Gains, Magnitude
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.solvers.methods import SUMS
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.geometry.own_receivers import reaches_across
from patops.workflows.planning.tissue import has_own_maps
from patops.workflows.reading.study import Study

# A model is true if a non-negative image leaves less than this share of the sound. The simulations of
# benchmarks/first_image.py leave under 0.002 with ideal receivers, and measured scans 0.07 or more.
_TRUE_MODEL = 0.05
# From one side of a slice, much that is not true can be explained too. A volume's trial is too coarse to come so close.
_TRUE_FROM_ONE_SIDE = 0.01
# The trial follows straight rays, so it leaves the echoes of tissue: 0.15 of SIMPA's 2D simulation of a linear array.
_TRUE_WITH_ECHOES = 0.2
# Real sound is spherical. Cylindrical waves must leave this many times less, and are then proof of a simulation.
_OVERWHELMING = 3.0
# The trial's misfit over that of the opposite polarity. The first proves a model, and the second only its polarity.
# In noise, or from few views, both polarities fit alike.
_PROOF = 0.5
_CLEAR_POLARITY = 0.9
# A response that loses half its gain this near the sound's peak leaves only the oscillating part of an absorber.
_BAND_PASS = 0.35
# In Hz. A table in kHz ends below this, and that of no receiver does.
_LOWEST_TOP = 1e5
_HINT = "the waves are taken to be spherical, as real sound is; for a 2D simulation, give --propagation cylindrical"


@dataclass(frozen=True)
class WavesAndResponse:
    """Beside any stated response, the receivers multiply a frequency by `sign * magnitude * exp(i (phase + curve))`.

    Attributes:
        is_band_pass: Whether the traces lack the low frequencies of any absorber.
        unexplained: The share of the sound that a non-negative image leaves under this model, if that was tried.
        is_true: Whether that is as little as a simulation leaves.
        is_sign_clear: Whether the opposite polarity leaves clearly more.
    """

    cylindrical: bool
    sign: int = 1
    phase: float = 0.0
    curve: PhaseCurve | None = None
    magnitude: Magnitude | None = None
    is_band_pass: bool = False
    unexplained: float | None = None
    is_true: bool = True
    is_sign_clear: bool = True

    def gains(self, frequencies: Array) -> Array:
        """Return the magnitude at these frequencies."""
        return (self.magnitude or np.ones_like)(frequencies)

    def phases(self, frequencies: Array) -> Array:
        """Return the phase at these frequencies, in radians."""
        return self.phase + (self.curve or np.zeros_like)(frequencies)


def choose_acoustics(
    study: Study,
    record: Sinogram | None,
    view: FieldOfView,
    medium: Medium,
    response: Array | None,
    threads: int,
    *,
    is_flat: bool = False,
) -> WavesAndResponse:
    """Settle what was left unsaid from `record`, which is None if it holds no sound.

    Ideal receivers are tried first. If no non-negative image then explains the traces, their phase is estimated.
    """
    settings = study.settings
    waves = _possible_waves(study, view)
    given = _as_given(settings, waves[0])
    if record is None or len(record.traces) < FEWEST_RECEIVERS:
        return given
    window = heard_from(record, view.volume, carrying_speed(medium))
    spectrum = spectrum_of(window, record)
    known = np.ones_like if response is None else Magnitude.of(response, record.time.dt)
    problems = {each: DownsampledProblem(window, view.volume, medium, spectrum, each, threads) for each in waves}

    def judged(model: WavesAndResponse) -> WavesAndResponse:
        return _judged(model, problems[model.cylindrical], known, settings, has_own_maps(settings, medium))

    chosen, *others = (judged(replace(given, cylindrical=each)) for each in waves)
    for other in others:
        if other.is_true and _OVERWHELMING * (other.unexplained or 0.0) < (chosen.unexplained or 0.0):
            chosen = other
    may_estimate = settings.response_phase is None and response is None and settings.impulse_response != "none"
    may_estimate &= settings.method not in SUMS and given.curve is None
    if settings.response_phase == "auto" or (may_estimate and not chosen.is_true):
        grid = coarse_grid(view.volume.bounds, water_speed(medium), spectrum)
        curve = estimate_phase(window, grid, coarsened(medium, grid), spectrum, threads)
        if curve is None:
            tell("the traces do not show the receivers' phase, so none is undone (--response-phase)")
        else:
            chosen = judged(_with_phase(replace(chosen, sign=given.sign), curve, spectrum))
        if len(waves) > 1:
            tell(_HINT)
    if settings.impulse_response == "estimate" and given.magnitude is None:
        phase = chosen.phase + math.pi * (chosen.sign < 0)
        chosen = replace(chosen, magnitude=estimate_magnitude(problems[chosen.cylindrical], spectrum, phase))
    is_unknown = response is None and settings.impulse_response is None and given.magnitude is None
    if is_flat and is_unknown and spectrum.is_band_pass and settings.method in ("auto", "restored"):
        chosen = replace(chosen, magnitude=probe_magnitude(spectrum))
    return replace(chosen, is_band_pass=_is_band_pass(settings, spectrum, chosen.magnitude or known))


def _possible_waves(study: Study, view: FieldOfView) -> list[bool]:
    """List whether each candidate is cylindrical, the usual one first."""
    settings = study.settings
    recording = study.recording
    if stated := settings.propagation or recording.propagation:
        return [replace(view, cylindrical=stated == "cylindrical").cylindrical]
    if view.across is None:
        return [False]
    if settings.method == "time_reversal":
        return [True]  # It cannot focus on a thin slice.
    has_surfaces = recording.elements is not None and recording.elements.kind in ("SPHERE", "MESH")
    has_surfaces |= settings.element_height is not None or settings.element_focus is not None
    has_surfaces |= recording.receivers is not None and reaches_across(recording.receivers, view.across)
    # Only a real scanner has a measured impulse response, and delay and sum does not care.
    settled = has_surfaces or recording.impulse_response is not None or settings.method in SUMS
    return [False] if settled else [False, True]


def _as_given(settings: Settings, cylindrical: bool) -> WavesAndResponse:
    phase = settings.response_phase if isinstance(settings.response_phase, float) else 0.0
    if abs(phase) > 2 * math.pi + 1e-9:
        raise ValueError(
            f"a phase of {phase:g} radians looks like mistaken units; give it as in --response-phase 90deg"
        )
    curve = _table("--phase-curve", settings.phase_curve)
    magnitude = _table("--response-magnitude", settings.response_magnitude)
    return WavesAndResponse(
        cylindrical,
        -1 if settings.polarity == "inverted" else 1,
        phase,
        None if curve is None else PhaseCurve(*curve),
        None if magnitude is None else Magnitude(*magnitude),
    )


def _table(flag: str, given: object) -> Array | None:
    """Return a curve's frequencies and its values, as two rows."""
    if not isinstance(given, GivenArray):
        return None
    table = np.atleast_2d(given.values)
    if table.ndim != 2 or table.shape[1] != 2 or table[0, 0] <= 0 or (np.diff(table[:, 0]) <= 0).any():
        raise ValueError(f"{flag} must have rows of a frequency in Hz, rising from above zero, and a value")
    if len(table) > 1 and table[-1, 0] < _LOWEST_TOP:
        raise ValueError(
            f"the frequencies of {flag} end at {table[-1, 0]:g} Hz, which looks like mistaken units; "
            "give them in Hz, or head their column 'frequency (MHz)'"
        )
    if flag == "--response-magnitude" and table[:, 1].min() < 0:
        raise ValueError(f"{flag} has a negative gain; if it is in decibels, head its column 'gain (dB)'")
    return table.T


def _judged(
    model: WavesAndResponse, problem: DownsampledProblem, known: Gains, settings: Settings, has_maps: bool
) -> WavesAndResponse:
    """Try a non-negative image with each polarity. Absorbers are never negative, so the better one is right."""
    magnitude, curve = model.magnitude or known, model.curve or np.zeros_like
    trials = {sign: problem.unexplained(model.phase + math.pi * (sign < 0), magnitude, curve) for sign in (1, -1)}
    is_guessed = settings.polarity == "auto" and not isinstance(settings.response_phase, float)
    sign = min(trials, key=trials.__getitem__) if is_guessed else model.sign
    (misfit, left), (opposite, _) = trials[sign], trials[-sign]
    limit = _TRUE_FROM_ONE_SIDE if problem.is_one_sided and not problem.is_volume else _TRUE_MODEL
    is_true = left < (_TRUE_WITH_ECHOES if model.cylindrical or has_maps else limit) and misfit < _PROOF * opposite
    is_clear = not is_guessed or misfit < _CLEAR_POLARITY * opposite
    return replace(model, sign=sign, unexplained=left, is_true=is_true, is_sign_clear=is_clear)


def _with_phase(model: WavesAndResponse, curve: PhaseCurve, spectrum: Spectrum) -> WavesAndResponse:
    """Part a curve into its mean over the sound, within a quarter turn, and the rest. Both are rounded, as stored."""
    mean = np.average(curve(spectrum.frequencies), weights=spectrum.sound * spectrum.frequencies + 1e-300)
    # The waves of a 2D simulation lag those of a slice by an eighth of a turn.
    degrees = round(math.degrees(mean)) + 45 * model.cylindrical
    phase = float(f"{math.radians((degrees + 90) % 180 - 90):.15g}")
    rest = PhaseCurve(curve.frequencies.round(), (curve.phases - mean).round(3))
    return replace(model, phase=phase, curve=rest if len(rest.phases) > 1 else None)


def _is_band_pass(settings: Settings, spectrum: Spectrum, magnitude: Gains) -> bool:
    corner = magnitude.corner if isinstance(magnitude, Magnitude) else 0.0
    cut = settings.band[0] if isinstance(settings.band, tuple) else 0.0
    return max(corner, cut) > _BAND_PASS * spectrum.peak or spectrum.is_band_pass

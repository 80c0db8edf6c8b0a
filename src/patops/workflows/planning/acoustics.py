"""The kind of waves, the polarity and the receivers' response: as given, or else as the traces show them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.downsampled import DownsampledProblem
from patops.calibration.polarity import looks_inverted
from patops.calibration.response import Magnitude, ResponseEstimate, guess_acoustics
from patops.calibration.sinogram import Sinogram, heard_from
from patops.calibration.spectrum import Spectrum, spectrum_of
from patops.messages import tell
from patops.model.checks import Array
from patops.model.medium import Medium, carrying_speed, varying_maps
from patops.model.response import gains_of
from patops.settings.table import Settings
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.planning.study import Study

_FEWEST_RECEIVERS = 8
# A response that loses half its gain this near the sound's peak leaves only the oscillating part of an absorber.
_BAND_PASS = 0.35
_HINT = "the traces do not say whether the waves are spherical; for a 2D simulation, give --propagation cylindrical"


@dataclass(frozen=True)
class WavesAndResponse:
    """The receivers multiply each frequency by `sign * magnitude * exp(1j * phase)`, beside any stated response."""

    cylindrical: bool
    sign: int = 1
    phase: float = 0.0
    magnitude: Magnitude | None = None
    is_band_pass: bool = False

    def gains(self, frequencies: Array) -> Array:
        """Return the magnitude at these frequencies."""
        return (self.magnitude or np.ones_like)(frequencies)


def choose_acoustics(
    study: Study, record: Sinogram | None, view: FieldOfView, medium: Medium, response: Array | None, threads: int
) -> WavesAndResponse:
    """Settle what was left unsaid by trial fits to `record`, which is None if it holds no sound."""
    settings = study.settings
    waves = _possible_waves(study, view, medium)
    phases = _ideal_phases(study.settings)
    if record is None or len(record.traces) < _FEWEST_RECEIVERS:
        return _from_guess(settings, ResponseEstimate(waves[0], phases[0], None, True))
    window = heard_from(record, view.volume, carrying_speed(medium))
    spectrum = spectrum_of(window, record)
    known = None if response is None else _magnitude_of(response, record.time.dt)
    may_estimate = response is None and settings.impulse_response != "none"
    turn = settings.response_phase == "auto" or (settings.response_phase is None and may_estimate)
    shape = settings.impulse_response == "estimate" or (None if may_estimate else False)
    if settings.method == "das" and not shape:
        turn = settings.response_phase == "auto"
        shape = False
    if (
        varying_maps(medium)
        and settings.speed_map in (None, "none")
        and not shape
        and settings.response_phase != "auto"
    ):
        # The trials follow straight rays, and would take the echoes in a user's maps for a response.
        inverted = len(phases) > 1 and looks_inverted(window, view.volume, carrying_speed(medium), threads)
        guess = ResponseEstimate(waves[0], phases[inverted], None, True)
    elif len(waves) == len(phases) == 1 and not turn and shape is False:
        guess = ResponseEstimate(waves[0], phases[0], None, True)
    else:
        problems = [
            DownsampledProblem(window, view.volume, medium, spectrum, cylindrical, threads) for cylindrical in waves
        ]
        guess = guess_acoustics(problems, spectrum, phases, turn=turn, shape=shape, known=known or np.ones_like)
    acoustics = replace(
        _from_guess(settings, guess), is_band_pass=_is_band_pass(settings, spectrum, guess.magnitude or known)
    )
    if not (guess.waves_are_clear or guess.cylindrical):
        tell(_HINT)
    return acoustics


def _possible_waves(study: Study, view: FieldOfView, medium: Medium) -> list[bool]:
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
    # Only a real scanner has a measured impulse response, and delay and sum does not care.
    settled = has_surfaces or recording.impulse_response is not None or settings.method == "das"
    return [False] if settled else [False, True]


def _ideal_phases(settings: Settings) -> list[float]:
    if not isinstance(settings.response_phase, float):
        return {"auto": [0.0, math.pi], "normal": [0.0], "inverted": [math.pi]}[settings.polarity]
    if abs(settings.response_phase) > 2 * math.pi + 1e-9:
        raise ValueError(
            f"a phase of {settings.response_phase:g} radians looks like mistaken units; "
            "give it as in --response-phase 90deg"
        )
    return [settings.response_phase + math.pi * (settings.polarity == "inverted")]


def _from_guess(settings: Settings, guess: ResponseEstimate) -> WavesAndResponse:
    """Share the turn between the polarity and the phase. A polarity or a phase that was given stays as it is."""
    if isinstance(settings.response_phase, float):
        return WavesAndResponse(
            guess.cylindrical, -1 if settings.polarity == "inverted" else 1, settings.response_phase, guess.magnitude
        )
    is_ideal = guess.magnitude is None and guess.phase == math.pi
    inverted = settings.polarity == "inverted" or (settings.polarity == "auto" and is_ideal)
    degrees = round(math.degrees(guess.phase - math.pi * inverted))
    # Rounded as a setting is, so that the stored phase gives the same image.
    return WavesAndResponse(
        guess.cylindrical, -1 if inverted else 1, float(f"{math.radians(degrees):.15g}"), guess.magnitude
    )


def _magnitude_of(kernel: Array, dt: float) -> Magnitude:
    length = max(kernel.shape[-1], 1024)
    gains = abs(gains_of(kernel, length)).mean(axis=0)
    return Magnitude(np.fft.rfftfreq(length, dt), gains / gains.max())


def _is_band_pass(settings: Settings, spectrum: Spectrum, magnitude: Magnitude | None) -> bool:
    corner = max(magnitude.corner if magnitude else 0, settings.band[0] if isinstance(settings.band, tuple) else 0)
    # The power of a point falls as f² below its peak, and that of any other absorber more slowly.
    low, peak = np.interp([spectrum.peak / 3, spectrum.peak], spectrum.frequencies, spectrum.sound)
    return bool(corner > _BAND_PASS * spectrum.peak or low < peak / 30)

"""The receivers' electrical response, from the settings or else the file."""

from dataclasses import dataclass

import numpy as np

from patops.io.recording import Recording
from patops.model.checks import Array
from patops.model.response import GaussianResponse, centred_kernel
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.workflows.plausibility import check_range


@dataclass(frozen=True)
class Response:
    """An impulse response at the data's sampling, and a few words on where it came from."""

    kernel: Array | None = None
    source: str = "none"


def stated_response(settings: Settings, recording: Recording | None, time: TimeAxis) -> Response:
    """Return the response that the settings or the file give."""
    if (settings.center_frequency is None) != (settings.bandwidth is None):
        raise ValueError(
            "--center-frequency and --bandwidth go together, as in --center-frequency 5MHz --bandwidth 0.8"
        )
    if settings.center_frequency is not None and settings.bandwidth is not None:
        check_range("filter frequency", settings.center_frequency)
        kernel = GaussianResponse(settings.center_frequency, settings.bandwidth).sampled(time.dt)
        return Response(kernel, "Gaussian")
    if isinstance(settings.impulse_response, str):
        return Response()
    if isinstance(settings.impulse_response, GivenArray):
        return Response(np.squeeze(settings.impulse_response.values), settings.impulse_response.name)
    return Response() if recording is None else _stored_response(recording, time)


def _stored_response(recording: Recording, time: TimeAxis) -> Response:
    if recording.impulse_response is not None:
        return Response(recording.impulse_response, "the file's")
    if recording.frequency_responses is None:
        return Response()
    frequencies = np.fft.rfftfreq(time.samples | 1, time.dt)
    gains = np.array([np.interp(frequencies, *curve) for curve in recording.frequency_responses])
    kernel = centred_kernel(gains[0] if (gains == gains[0]).all() else gains)
    return Response(kernel, "the file's frequency response, with zero phase")

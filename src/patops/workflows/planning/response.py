"""The receivers' electrical response, from the settings or else the file."""

import math
from dataclasses import dataclass

import numpy as np

from patops.engines import memory
from patops.io.recording import Recording
from patops.messages import warn
from patops.model.checks import Array
from patops.model.response import GaussianResponse, centred_kernel
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.workflows.plausibility import check_range

# A receiver rings for longer than it takes to rise. A peak this far into the table points to another zero of time.
_LATE_PEAK = 0.4


@dataclass(frozen=True)
class Response:
    """An impulse response at the data's sampling, and a few words on where it came from."""

    kernel: Array | None = None
    source: str = "none"


def stated_response(settings: Settings, recording: Recording | None, time: TimeAxis, count: int) -> Response:
    """Return the response that the settings or the file give, for `count` receivers."""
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
        return Response(_as_kernel(settings.impulse_response, time, count), settings.impulse_response.name)
    return Response() if recording is None else _stored_response(recording, time)


def _as_kernel(given: GivenArray, time: TimeAxis, count: int) -> Array:
    """Return a row for each receiver, at the traces' rate, with no delay in its middle."""
    values = np.squeeze(given.values)
    values = values.T if values.ndim == 2 and values.shape[1] == count != len(values) else values
    if given.origin is None and given.steps is None:
        return values
    samples = values.shape[-1]
    step = given.steps[0] if given.steps else time.dt
    start = given.origin[0] if given.origin else -(samples // 2) * step
    times = start + step * np.arange(samples)
    half = math.ceil(abs(times).max() / time.dt - 1e-3)
    if half > time.samples:
        raise ValueError(
            f"the times of {given.name} reach {abs(times).max() * 1e6:g} us, which is longer than the record; "
            "check their unit, and count them from the arrival of the sound"
        )
    peak = times[abs(values).reshape(-1, samples).sum(axis=0).argmax()]
    if peak > _LATE_PEAK * (times[-1] - times[0]):
        warn(
            f"{given.name} peaks at {peak * 1e6:.3g} us, so the sound is taken to have come that much earlier; "
            "if that is no delay of the receiver's, count its times from the peak"
        )
    wider = max(step, time.dt)
    memory.require(24 * samples * (2 * half + 1), given.name, "keep only the samples round its peak")
    return values @ np.sinc((times[:, None] - time.dt * np.arange(-half, half + 1)) / wider) * (step / wider)


def _stored_response(recording: Recording, time: TimeAxis) -> Response:
    if recording.impulse_response is not None:
        return Response(recording.impulse_response, "the file's")
    if recording.frequency_responses is None:
        return Response()
    frequencies = np.fft.rfftfreq(time.samples | 1, time.dt)
    gains = np.array([np.interp(frequencies, *curve) for curve in recording.frequency_responses])
    kernel = centred_kernel(gains[0] if (gains == gains[0]).all() else gains)
    return Response(kernel, "the file's frequency response, with zero phase")

"""What a data file says, whatever its format."""

from dataclasses import dataclass, replace

import numpy as np

from patops.io.traces import Traces
from patops.messages import tell
from patops.model.checks import Array
from patops.model.receivers import Receivers
from patops.spectra.chromophores import in_nanometres

# In metres. A laser reports its wavelength to about this.
_SAME_WAVELENGTH = 0.5e-9
# iThera counts ticks of 100 ns from the year 1, and PATATO keeps either those or seconds.
_TICK = 1e-7
_A_DATE = 1e8
_A_DATE_IN_TICKS = 1e17


@dataclass(frozen=True)
class Elements:
    """The receivers' shape in IPASC's terms: one radius, three extents or an array of triangles for each."""

    kind: str
    sizes: list[Array]


@dataclass(frozen=True)
class Recording:
    """SI values, or None where the file is silent."""

    format: str
    traces: Traces
    sampling_rate: float | None = None
    sound_speed: float | None = None
    start: float | None = None
    propagation: str | None = None
    wavelengths: Array | None = None
    positions: Array | None = None
    normals: Array | None = None
    elements: Elements | None = None
    # The same, where the caller has described them in full.
    receivers: Receivers | None = None
    field_of_view: Array | None = None
    impulse_response: Array | None = None
    frequency_responses: list[Array] | None = None
    # (frames, wavelengths), in any unit; or (frames, wavelengths, receivers, 1) if each receiver had its own pulse.
    energies: Array | None = None
    # What the traces were multiplied by, as (receivers or 1, samples or 1).
    gains: Array | None = None
    # Where the array stood for each frame: along its axis, and as IPASC's six numbers.
    slice_positions: Array | None = None
    poses: Array | None = None
    # (frames, wavelengths), in seconds from the first pulse.
    times: Array | None = None
    # For each wavelength, the share of the light that passes the water before the body.
    water_transmission: Array | None = None


def positive_or_none(value: object) -> float | None:
    """Return a stored scalar, or None for the zeros, NaNs and text that stand for "unknown"."""
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" and 0 < array.item() < np.inf else None


def in_metres(wavelengths: Array | None, *counts: int) -> Array | None:
    """Return optical wavelengths, in whichever unit a file gives them, if there are so many."""
    if wavelengths is None or wavelengths.size not in counts:
        return None
    return np.ravel(in_nanometres(wavelengths) / 1e9 if wavelengths.max() > 1e-3 else wavelengths).astype(float)


def by_pulse(values: Array | None, shape: tuple[int, ...]) -> Array | None:
    """Return (frames, wavelengths) values, if there is one for each pulse or each frame, and not all are zero."""
    if values is None or values.size not in (shape[0], shape[0] * shape[1]) or not np.nan_to_num(values).any():
        return None
    return np.broadcast_to(values.reshape(shape[0], -1), shape[:2])


def elapsed(stamps: Array | None, shape: tuple[int, ...]) -> Array | None:
    """Return (frames, wavelengths) seconds from the first pulse, given a time stamp for each pulse or each frame."""
    if (stamps := by_pulse(stamps, shape)) is None or not (stamps > 0).any():
        return None
    # Among dates, zero stands for a pulse that has none.
    seconds = np.where((stamps == 0) & (np.nanmax(stamps) > _A_DATE), np.nan, stamps.astype(float))
    seconds = (seconds - np.nanmin(seconds)) * (_TICK if np.nanmax(seconds) > _A_DATE_IN_TICKS else 1)
    return seconds if shape[0] == 1 or np.nanmax(seconds) > 0 else None


def through_water(coefficients: Array | None, path: object, count: int) -> Array | None:
    """Return the share of each wavelength's light that is left after a path in water. Their units cancel."""
    length = positive_or_none(path)
    if coefficients is None or length is None or coefficients.size != count or not (coefficients > 0).any():
        return None
    return np.exp(-coefficients.ravel() * length) if (coefficients >= 0).all() else None


def in_cycles(recording: Recording) -> Recording:
    """Return the recording with a frame for each cycle of its wavelengths, which may be listed for every pulse."""
    listed, (frames, width) = recording.wavelengths, recording.traces.shape[:2]
    if listed is None:
        return recording
    periods = (n for n in range(1, len(listed) // 2 + 1) if (abs(listed[n:] - listed[:-n]) < _SAME_WAVELENGTH).all())
    period = next(periods, len(listed))
    is_whole_frame = len(listed) == width and (period == 1 or (width % period and frames > 1))
    if period == width or is_whole_frame:
        return replace(recording, wavelengths=listed[:width])
    cycles, spare = divmod(frames * width, period)
    tell(
        f"by their wavelengths, the {frames * width} pulses are {cycles} frame(s) of {period}"
        + f"; the last {spare} are left out" * bool(spare)
    )
    energies, times = (
        None
        if each is None
        else each.reshape(-1, *each.shape[2:])[: cycles * period].reshape(cycles, period, *each.shape[2:])
        for each in (recording.energies, recording.times)
    )
    water = recording.water_transmission
    firsts = np.arange(cycles) * period // width
    places, poses = (
        each[firsts] if each is not None and len(each) == frames else each
        for each in (recording.slice_positions, recording.poses)
    )
    return replace(
        recording,
        traces=recording.traces.in_cycles(period),
        wavelengths=listed[:period],
        energies=energies,
        slice_positions=places,
        poses=poses,
        times=times,
        water_transmission=None if water is None else np.resize(water, period),
    )

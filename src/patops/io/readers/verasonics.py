"""A Verasonics workspace: `RcvData` in the order that `Trans`, `Receive` and `Resource` give it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from patops.io.containers.stored import Clock, Stored, slice_by_slice
from patops.model.checks import Array

# RcvData is a cell of buffers, and the workspace may itself be a field of a struct.
_BUFFER = re.compile(r"(?P<home>(?:.*/)?)RcvData(?:/(?P<number>\d+))?")
_USUAL_SPEED = 1540.0


class _Struct:
    """The fields of one struct, whose name is `home`."""

    def __init__(self, arrays: Mapping[str, Stored], home: str) -> None:
        self._arrays, self._home = arrays, home

    def array(self, field: str) -> Array | None:
        stored = self._arrays.get(f"{self._home}/{field}")
        return None if stored is None or stored.text is not None or 0 in stored.shape else stored.whole()

    def number(self, field: str, default: float = 0.0) -> float:
        values = self.array(field)
        return default if values is None else float(values.flat[0])

    def text(self, field: str) -> str:
        return getattr(self._arrays.get(f"{self._home}/{field}"), "text", None) or ""


def element_positions(arrays: Mapping[str, Stored], home: str) -> tuple[Array, float | None] | None:
    """Return x, y and z from `Trans.ElementPos`, and their unit in metres if `Trans.units` gives it."""
    probe = _Struct(arrays, f"{home}Trans")
    table = probe.array("ElementPos")
    if table is None or table.ndim != 2 or table.shape[1] < 3:
        return None
    speed = _Struct(arrays, f"{home}Resource/Parameters").number("speedOfSound", _USUAL_SPEED)
    wavelength = speed / 1e6 / probe.number("frequency") if probe.number("frequency") > 0 else None
    if probe.text("units") == "wavelengths" and wavelength is None:
        raise ValueError("Trans.ElementPos is in wavelengths, but Trans has no frequency; save all of Trans")
    return table[:, :3].astype(float), {"mm": 1e-3, "wavelengths": wavelength}.get(probe.text("units"))


def is_buffer(arrays: Mapping[str, Stored], name: str) -> bool:
    """Say whether an array is a buffer of `RcvData` that the workspace describes."""
    match = _BUFFER.fullmatch(name)
    if match is None or len(arrays[name].shape) not in (2, 3):
        return False
    return any(key.startswith((f"{match['home']}Trans/", f"{match['home']}Receive/")) for key in arrays)


def as_acquired(arrays: Mapping[str, Stored], name: str, file: str) -> Stored | None:
    """Return a buffer as (samples, elements, acquisitions); None if the array is none, or nothing describes it."""
    match, stored = _BUFFER.fullmatch(name), arrays[name]
    if match is None or not is_buffer(arrays, name):
        return None
    home, number = match["home"], int(match["number"] or 1)
    probe = _Struct(arrays, f"{home}Trans")
    rows, channels, frames = (*stored.shape, 1)[:3]
    events = _events(arrays, home, number) or [_Struct({}, "")]
    spans = [(int(each.number("startSample", 1)) - 1, int(each.number("endSample", rows))) for each in events]
    wirings = [_wiring(probe, each, channels) for each in events]
    if max(stop for _, stop in spans) > rows or min(spans)[0] < 0 or max(map(np.max, wirings)) >= channels:
        raise ValueError(
            f"{file}: {name} has the shape {stored.shape}, which is less than Receive and Trans.Connector describe; "
            "save it whole, or under another name"
        )
    shots = _shots(wirings)
    samples = max(stop - first for first, stop in spans)
    # The buffer is a ring, whose oldest frame follows the last that was filled.
    homes = (f"{home}Resource/RcvBuffer/{number}", f"{home}Resource/RcvBuffer")
    oldest = int(max(_Struct(arrays, each).number("lastFrame") for each in homes)) % frames

    def read(place: int) -> Array:
        frame = (place // len(shots) + oldest) % frames
        parts = []
        for event in shots[place % len(shots)]:
            index = (slice(*spans[event]), slice(None), slice(frame, frame + 1))[: len(stored.shape)]
            wired = stored.read(index).reshape(-1, channels)[:, wirings[event]] * (wirings[event] >= 0)
            parts.append(np.pad(wired, ((0, samples - len(wired)), (0, 0))))
        heard_in = np.argmax([wirings[event] >= 0 for event in shots[place % len(shots)]], axis=0)
        return np.take_along_axis(np.array(parts), heard_in[None, None], 0)[0]

    notes = [f"{name} is read as a Verasonics buffer, wired by Trans.Connector; its gains and its lens are not used"]
    if len(shots) > 1:
        notes.append(f"a frame has {len(shots)} acquisitions, which become frames; see --frames and --average")
    notes += [f"the buffer's frame {oldest + 1} is its oldest, and comes first"] * bool(oldest)
    clocks = {_clock(probe, each, file) for each in events}
    if len(clocks) > 1:
        notes.append(
            "warning: the acquisitions differ in their times; give --sampling-rate and --delay for your --frames"
        )
    clock = clocks.pop() if len(clocks) == 1 else None
    shape = samples, len(wirings[0]), frames * len(shots)
    table, unit = element_positions(arrays, home) or (np.empty(0), None)
    stated = {
        "positions": table * unit if unit and len(table) == shape[1] else None,
        "sound_speed": _Struct(arrays, f"{home}Resource/Parameters").number("speedOfSound") or None,
    }
    whole = Stored(shape, slice_by_slice(shape[2], 2, read), roles=dict(enumerate(("samples", "receivers", "frames"))))
    return replace(whole, clocks={0: clock} if clock else {}, notes=tuple(notes), stated=stated)


def _events(arrays: Mapping[str, Stored], home: str, buffer: int) -> list[_Struct]:
    """Return the acquisitions of the buffer's first frame. Those that add to the same rows count once."""
    names = [name.removesuffix("/startSample") for name in arrays if re.fullmatch(f"{home}Receive.*/startSample", name)]
    by_frame: dict[float, dict[float, _Struct]] = defaultdict(dict)
    for event in (_Struct(arrays, name) for name in names):
        if event.number("bufnum", 1) == buffer:
            by_frame[event.number("framenum", 1)].setdefault(event.number("startSample", 1), event)
    return [event for _, event in sorted(by_frame[min(by_frame, default=1)].items())]


def _wiring(probe: _Struct, event: _Struct, channels: int) -> Array:
    """Return each element's column in the buffer, or -1 if this acquisition did not listen to it."""
    tables = [probe.array(field) for field in ("HVMux/Aperture", "Connector", "ConnectorES")]
    aperture = int(event.number("aperture"))
    if tables[0] is not None and 0 < aperture <= tables[0].shape[-1]:
        tables[1] = tables[0][:, aperture - 1]
    listed = next((each for each in tables[1:] if each is not None), np.arange(channels) + 1)
    columns = np.squeeze(listed).reshape(max(listed.shape), -1)[:, 0].astype(int) - 1
    weights = event.array("Apod")
    is_masked = weights is not None and weights.size == len(columns) and weights.any()
    return np.where(np.ravel(weights) != 0, columns, -1) if is_masked and weights is not None else columns


def _shots(wirings: list[Array]) -> list[list[int]]:
    """Group the acquisitions. One that hears further elements completes the last, as under a multiplexer."""
    shots: list[list[int]] = []
    heard = np.ones(len(wirings[0]), bool)
    for event, wiring in enumerate(wirings):
        if (heard | (wiring < 0)).all():
            shots.append([])
            heard[:] = False
        shots[-1].append(event)
        heard |= wiring >= 0
    return shots


def _clock(probe: _Struct, event: _Struct, file: str) -> Clock | None:
    mode = event.text("sampleMode")
    if event.number("quadDecim", 1) > 1 or mode.startswith(("BS100", "BS50")) or mode.endswith("BWI"):
        raise ValueError(f"{file} holds IQ pairs or interleaved samples ({mode or 'quadDecim'}); record with NS200BW")
    rate, frequency = 1e6 * event.number("decimSampleRate"), 1e6 * probe.number("frequency")
    # The depth is in wavelengths, of an echo that goes there and back.
    start = 2 * event.number("startDepth") / frequency if frequency > 0 else None
    return Clock(start, 1 / rate, f"Receive in {file}") if rate > 0 else None

"""What a file says about its pulses and its timing: used, or else told."""

from dataclasses import replace

import numpy as np

from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.settings.table import Settings

# A raster in the right order has under this share of the wrong one's differences.
_FAR_SMOOTHER = 0.6
# In metres: a tenth of a scanner's slice.
SAME_SLICE = 5e-5


def corrected(recording: Recording, settings: Settings) -> Recording:
    """Divide the traces by each pulse's energy, relative to the file's mean, and by the gains that it lists."""
    tell(*_contradictions(recording, settings), *_movements(recording))
    energies, unit = _relative_energies(recording.energies, settings.laser_energy)
    gains = recording.gains if settings.undo_gains else None
    if gains is not None:
        tell("undid the gains that the file lists; --undo-gains off does not")
    elif recording.gains is not None:
        tell("not used: the file's gains")
    traces = _in_scan_order(recording.traces.divided(energies, unit, gains), settings.to_and_fro)
    times = _pulse_times(recording, settings.frame_rate)
    return _averaged(replace(recording, traces=traces, times=times), settings.average or 1)


def _pulse_times(recording: Recording, frame_rate: float | None) -> Array | None:
    frames, wavelengths = recording.traces.shape[:2]
    if frame_rate is None:
        return recording.times
    times = np.repeat(np.arange(frames)[:, None] / frame_rate, wavelengths, axis=1)
    if recording.times is not None and (abs(recording.times - times) > 1 / frame_rate).any():
        warn(f"--frame-rate {frame_rate:g}Hz is used, but the time stamps span {np.nanmax(recording.times):.4g} s")
    return times


def _in_scan_order(traces: Traces, to_and_fro: bool | str) -> Traces:
    """Undo a raster's backward lines. Unless that is given, it is done if neighbours then differ far less."""
    if traces.raster is None:
        if to_and_fro is True:
            raise ValueError("--to-and-fro is for a raster; give --pitch two steps, and --layout x,y,samples")
        return traces
    if to_and_fro != "auto":
        return traces.to_and_fro() if to_and_fro else traces
    plain, turned = (_roughness(each) for each in (traces, traces.to_and_fro()))
    if turned < _FAR_SMOOTHER * plain:
        tell("guessed that every other line of the raster was scanned backwards; --to-and-fro off keeps the order")
        return traces.to_and_fro()
    return traces


def _roughness(traces: Traces) -> float:
    """Return how much the power heard at neighbouring places differs, in the middle frame."""
    assert traces.raster is not None
    values = np.nan_to_num(traces.read(len(traces) // 2, 0), posinf=0, neginf=0)
    values -= values.mean(axis=1, keepdims=True)
    power = np.add.reduceat(values**2, np.arange(0, values.shape[1], 16), axis=1).reshape(*traces.raster, -1)
    return float(sum(np.sum(np.diff(power, axis=axis) ** 2) for axis in (0, 1)))


def _averaged(recording: Recording, shots: int) -> Recording:
    if shots == 1:
        return recording
    frames, spare = divmod(len(recording.traces), shots)
    if not frames:
        raise ValueError(f"--average {shots} needs that many frames, but there are {spare}; check --layout")
    tell(f"each frame is the mean of {shots} shots" + f"; the last {spare} are left out" * bool(spare))
    places, poses = (
        values if values is None or len(values) != len(recording.traces) else values[: frames * shots]
        for values in (recording.slice_positions, recording.poses)
    )
    if places is not None and np.ptp(places.reshape(frames, -1), axis=1).max() > SAME_SLICE:
        raise ValueError(f"--average {shots} would mix slices at different places; give the shots of one slice")
    times = recording.times
    return replace(
        recording,
        traces=recording.traces.averaged(shots),
        times=None if times is None else times[: frames * shots].reshape(frames, shots, -1).mean(axis=1),
        slice_positions=None if places is None else places[::shots],
        poses=None if poses is None else poses[::shots],
    )


def _relative_energies(energies: Array | None, are_wanted: bool) -> tuple[Array | None, float | None]:
    """Return the energies over their mean, if they differ, and that mean."""
    if energies is None:
        return None, None
    known = np.isfinite(energies) & (energies > 0)
    if not known.any():
        return None, None
    mean = float(energies[known].mean())
    relative = np.where(known, energies / mean, 1.0)
    spread = f"{relative.min():.2f} to {relative.max():.2f} of the mean"
    if np.ptp(relative) and are_wanted:
        tell(f"divided by each pulse's laser energy, {spread}; --laser-energy off does not")
    elif np.ptp(relative):
        tell(f"not used: the laser energies, {spread}")
    if not known.all():
        warn(f"{np.sum(~known)} pulse(s) have no laser energy, and stay as they are")
    return relative if np.ptp(relative) and are_wanted else None, mean if are_wanted else None


def _contradictions(recording: Recording, settings: Settings) -> list[str]:
    notes = []
    rate = recording.sampling_rate
    start = recording.start
    if rate and settings.sampling_rate and abs(settings.sampling_rate / rate - 1) > 1e-3:
        notes.append(
            f"warning: --sampling-rate {settings.sampling_rate / 1e6:g}MHz is used, "
            f"but the file says {rate / 1e6:g} MHz"
        )
    if rate and start and isinstance(settings.delay, float) and abs(settings.delay - start) * rate > 0.5:
        notes.append(
            f"warning: --delay {settings.delay * 1e6:g}us is used, but the file's times start at {start * 1e6:g} us"
        )
    return notes


def _movements(recording: Recording) -> list[str]:
    notes = []
    places = recording.slice_positions
    if places is not None and np.isfinite(places).all() and np.ptp(places) > 1e-6:
        notes.append(
            f"the frames are slices from {places.min() * 1e3:g} to {places.max() * 1e3:g} mm; "
            "each is imaged in its own plane, and the result keeps their places as slice_positions, for patops stack"
        )
    if recording.poses is not None and np.nan_to_num(recording.poses).any():
        notes.append(
            "warning: the file gives poses, by which the array moves; they are not applied, so each image is in the "
            "array's own coordinates, and the result keeps them as poses"
        )
    return notes

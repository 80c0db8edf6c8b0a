"""A map of speeds that the traces give, now or in an earlier result."""

from patops.calibration.speed_map.calibrate import Calibration, find_speed_map
from patops.messages import tell
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.workflows.planning.sample_frames import SampleFrames, cleaned
from patops.workflows.reading.study import Study


def earlier_map(settings: Settings) -> GivenArray | None:
    """Return a map of speeds that knows where it lies, as a result's does, and so serves any image."""
    if settings.speed_map not in (None, "none"):
        if isinstance(settings.sound_speed, GivenArray):
            raise ValueError("--speed-map and a file for --sound-speed contradict each other; give one")
        if settings.body_speed is not None:
            raise ValueError("--speed-map and --body-speed contradict each other; give one")
    for given in (settings.speed_map, settings.sound_speed):
        if isinstance(given, GivenArray) and given.origin is not None:
            return given
    return None


def found_map(
    study: Study, sample_frames: SampleFrames, time: TimeAxis, response: Array | None, volume: Grid, threads: int
) -> Calibration:
    """Search all the wavelengths of one frame. A file's own speed is a compromise, so only the flag fixes the water."""
    traces = study.recording.traces
    given = study.settings.sound_speed
    sinograms = [
        cleaned(study, traces.read(sample_frames.frame, wavelength), time, sample_frames, response)
        for wavelength in range(traces.shape[1])
    ]
    found = find_speed_map(sinograms, volume, given if isinstance(given, float) else None, threads)
    before, after = found.agreement
    gain = f"the map raises the agreement of opposite views, on receivers left out, from {before:.2f} to {after:.2f}"
    tell(gain if found.is_map else found.reason)
    return found

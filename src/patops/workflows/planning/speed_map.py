"""A map of speeds that the traces give, now or in an earlier result."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from patops.calibration.speed_map.calibrate import Calibration, find_speed_map
from patops.messages import tell
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium, water_speed
from patops.model.time_axis import TimeAxis
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.workflows.planning.sample_frames import SampleFrames, cleaned
from patops.workflows.reading.study import Study


@dataclass(frozen=True, eq=False)
class PlacedMap:
    """Speeds that know where they lie, so that they serve any image. There is water around them."""

    speeds: Array
    volume: Grid

    @property
    def water(self) -> float:
        """The speed outside the map."""
        return water_speed(Medium(self.speeds))

    def on(self, volume: Grid) -> Array:
        """Return the speeds at the cells of another image, without its thin axis."""
        if [n > 1 for n in volume.shape] != [n > 1 for n in self.volume.shape]:
            raise ValueError("the stored map of speeds lies in another plane than this image; use --speed-map auto")
        places = [
            ((axis - low) / self.volume.spacing).round(6) * (len(axis) > 1)
            for axis, low in zip(volume.axes, self.volume.bounds[0], strict=True)
        ]
        cells = np.meshgrid(*places, indexing="ij")
        return ndimage.map_coordinates(self.speeds, cells, order=1, mode="grid-constant", cval=self.water).squeeze()

    def framing(self, settings: Settings) -> Settings:
        """Return the settings with the map's own cells, where they place no image."""
        volume = self.volume
        is_placed = settings.size is not None
        return replace(
            settings,
            spacing=settings.spacing or volume.spacing,
            size=settings.size or tuple(n * volume.spacing for n in volume.shape if n > 1),
            center=settings.center or (None if is_placed else volume.center),
        )


def earlier_map(settings: Settings) -> PlacedMap | None:
    """Return the map in the result that `--speed-map` or `--sound-speed` names."""
    if settings.speed_map not in (None, "none"):
        if isinstance(settings.sound_speed, GivenArray):
            raise ValueError("--speed-map and a file for --sound-speed contradict each other; give one")
        if settings.body_speed is not None:
            raise ValueError("--speed-map and --body-speed contradict each other; give one")
    for given in (settings.speed_map, settings.sound_speed):
        if isinstance(given, GivenArray) and given.grid is not None:
            return PlacedMap(given.values, given.grid)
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

"""Looking for the scene in the traces, and for the speed that brings it into focus."""

from dataclasses import dataclass, replace

import numpy as np

from patops.calibration.focus import SPEEDS, UNCLEAR, find_focus
from patops.calibration.scene import Region, audible_region, find_scene, survey_grid
from patops.calibration.sinogram import Sinogram, heard_between
from patops.calibration.spectrum import Spectrum, spectrum_of
from patops.messages import warn
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.solvers.sharpness import Focus
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.geometry.field_of_view import SourceExtent
from patops.workflows.planning.sample_frames import SampleFrames

NO_SOUND = (
    "nothing in the traces stands above the noise, so nothing was chosen from them; "
    "check that the laser fired, and --variable and --layout"
)
# Inside a ring, this share of the radius is crossed while the laser's pickup dies away. Others hear what lies there.
_DEAF_AT_FIRST = 0.2


@dataclass(frozen=True, eq=False)
class Survey:
    """The sinograms over the times at which the region can be heard, and the spectrum of the first."""

    sinograms: list[Sinogram]
    region: Region
    spectrum: Spectrum
    threads: int

    @classmethod
    def of(cls, sample_frames: SampleFrames, geometry: ArrayGeometry, speed: float, threads: int) -> "Survey":
        """Set out where to look."""
        record = sample_frames.sinograms[0]
        region = geometry.region(max(record.time.end, record.time.dt) * speed)
        earliest = _DEAF_AT_FIRST * geometry.side if geometry.is_round else region.clearance
        latest = 2 * geometry.side if geometry.is_round else np.inf
        sinograms = [heard_between(each, earliest / speed, 1.1 * latest / speed) for each in sample_frames.sinograms]
        return cls(sinograms, region, spectrum_of(sinograms[0], record), threads)

    def extent(self, speed: float, is_whole: bool) -> SourceExtent:
        """Return where the sources lie, and how finely the traces resolve them."""
        bounds = find_scene(self.sinograms, self.region, speed, self.spectrum, self.threads)
        return SourceExtent(speed / (2 * self.spectrum.top), bounds, is_whole)

    def loud_bounds(self, speed: float) -> Array:
        """Return the part of the region from which many receivers hear something at once."""
        return audible_region(self.sinograms[0], self.region, speed, self.threads).bounds

    def focus(self, grid: Grid | None, medium: Medium) -> Focus:
        """Find the sharpest speed outside any body: on `grid`, or else wherever there is sound."""
        middling = float(np.mean(SPEEDS))
        grid = grid or survey_grid(self.loud_bounds(middling), middling, self.spectrum)
        focus = find_focus(self.sinograms[0], grid, replace(Medium(middling), body=medium.body), self.threads)
        if not focus.is_clear:
            warn(f"{UNCLEAR}; give --sound-speed if you know it")
        return focus

"""SIMPA's acoustic forward step."""

import math
from typing import Any

import numpy as np

from patops.maps.smoothing import SPREAD, Smoothing
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator

try:
    from simpa import Tags
    from simpa.core.simulation_modules.acoustic_module import AcousticAdapterBase
    from simpa.io_handling.io_hdf5 import load_data_field, save_hdf5
except ImportError as error:
    raise ImportError('patops.simpa needs SIMPA: run pip install ".[simpa]" in the patops folder') from error

_MILLIMETRE = 1e-3
# SIMPA's k-Wave step samples faster than the device wherever its own step would exceed this CFL number.
_COURANT = 0.3
_GEL_ROWS = 3


class PatopsAdapter(AcousticAdapterBase):
    """Takes the place of `simpa.KWaveAdapter` in a pipeline, and reads the same settings.

    It simulates the plane of a flat field of view in 2D, unless `Tags.ACOUSTIC_SIMULATION_3D` is set. As there,
    absorption brings no dispersion, and the time step is stored for the reconstruction. The settings for MATLAB,
    the GPU, the PML and movies are not needed, and are ignored.

    Args:
        global_settings: SIMPA's settings.
        **options: Passed to `PhotoacousticOperator`, such as `threads`.
    """

    def __init__(self, global_settings: Any, **options: Any) -> None:
        super().__init__(global_settings)
        self._operator_options = options

    def forward_model(self, detection_geometry: Any) -> Array:
        """Return (elements, samples) pressures for the current wavelength."""
        settings = self.global_settings
        device = detection_geometry
        device.check_settings_prerequisites(settings)
        path = settings[Tags.SIMPA_OUTPUT_FILE_PATH]
        spacing = settings[Tags.SPACING_MM] * _MILLIMETRE
        p0 = np.asarray(load_data_field(path, Tags.DATA_FIELD_INITIAL_PRESSURE, settings[Tags.WAVELENGTH]))
        fields = (Tags.DATA_FIELD_SPEED_OF_SOUND, Tags.DATA_FIELD_DENSITY, Tags.DATA_FIELD_ALPHA_COEFF)
        positions = device.get_detector_element_positions_accounting_for_device_position_mm() * _MILLIMETRE
        across = self._flat_axis(device)
        axes = [axis for axis in range(3) if axis != across]
        plane = tuple(
            slice(None) if axis != across else _cell_of(positions[0, axis], spacing, n)
            for axis, n in enumerate(p0.shape)
        )
        speed, density, absorption = (np.broadcast_to(load_data_field(path, name), p0.shape)[plane] for name in fields)

        # SIMPA's first voxel fills the space from zero to one spacing.
        grid = Grid(speed.shape, spacing, (np.array(speed.shape) // 2 + 0.5) * spacing)
        time = _time_axis(grid, speed, device.sampling_frequency_MHz * 1e6)
        # A power of zero, which SIMPA's examples use, is a loss that all frequencies share.
        power = max(float(self._setting(Tags.KWAVE_PROPERTY_ALPHA_POWER, 0.0)), 1e-6)
        is_smoothed = self._setting(Tags.KWAVE_PROPERTY_INITIAL_PRESSURE_SMOOTHING, True)
        options: dict[str, Any] = {"smoothing": "blackman" if is_smoothed else None}
        if self._setting(Tags.MODEL_SENSOR_FREQUENCY_RESPONSE, False):
            options["impulse_response"] = GaussianResponse(device.center_frequency_Hz, device.bandwidth_percent / 100)
        if is_smoothed:
            speed, density = _smoothed(speed), _smoothed(density)
        medium = Medium(speed, density, absorption, power, dispersion=False)
        operator = PhotoacousticOperator(
            grid, medium, _receivers(device, positions, axes), time, **options | self._operator_options
        )
        traces = operator.forward(p0[plane])

        settings[Tags.K_WAVE_SPECIFIC_DT] = time.dt
        settings[Tags.K_WAVE_SPECIFIC_NT] = time.samples
        save_hdf5(settings, path, "/settings/")
        return traces

    def _setting(self, tag: Any, default: Any) -> Any:
        return next(
            (settings[tag] for settings in (self.component_settings, self.global_settings) if tag in settings), default
        )

    def _flat_axis(self, device: Any) -> int | None:
        """Return the axis across a 2D simulation."""
        widths = np.ptp(np.reshape(device.field_of_view_extent_mm, (3, 2)), axis=1)
        flat = [axis for axis in (1, 0) if widths[axis] < 1e-5]
        # SIMPA looks for this one among the acoustic settings alone.
        acoustic = self.component_settings
        is_3d = Tags.ACOUSTIC_SIMULATION_3D in acoustic and acoustic[Tags.ACOUSTIC_SIMULATION_3D]
        return flat[0] if flat and not is_3d else None


def _cell_of(place: float, spacing: float, count: int) -> int:
    """A plane on the border between two voxels takes the lower, as in SIMPA."""
    return int(np.clip(math.ceil(place / spacing - 1e-6) - 1, 0, count - 1))


def _smoothed(values: Array) -> Array:
    """Filter a map by the Blackman window, as k-Wave's `Smooth` does. Its ringing is kept within the map's range."""
    if not np.ptp(values):
        return values
    padded = np.pad(np.asarray(values, float), SPREAD, "edge")
    smooth = Smoothing(padded.shape, float, 1, None).forward(padded)[(slice(2 * SPREAD, -2 * SPREAD),) * values.ndim]
    return np.clip(smooth, values.min(), values.max())


def _time_axis(grid: Grid, speed: Array, rate: float) -> TimeAxis:
    """Sound crosses the volume's diagonal once. In 2D that includes the gel which SIMPA lays on top."""
    if grid.ndim == 2:
        speed = np.pad(speed, ((0, 0), (_GEL_ROWS, 0)), "edge")
    is_fine_enough = speed.mean() / rate < _COURANT * grid.spacing
    dt = float(1 / rate if is_fine_enough else _COURANT * grid.spacing / speed.max())
    return TimeAxis(
        round(math.hypot(*speed.shape) * grid.spacing / float(speed.mean() if is_fine_enough else speed.min()) / dt), dt
    )


def _receivers(device: Any, positions: Array, axes: list[int]) -> Receivers:
    """Each element is a strip of its width, as in SIMPA's own step."""
    width = device.detector_element_width_mm * _MILLIMETRE
    normals = np.array(device.get_detector_element_orientations(), float)[:, axes]
    if not width or not np.linalg.norm(normals, axis=1).all():
        return Receivers.points(positions[:, axes])
    if len(axes) == 2:
        return Receivers.segments(positions[:, axes], normals, width)
    tangents = np.cross(normals, (0, 1, 0))
    tangents[np.linalg.norm(tangents, axis=1) < 1e-6] = (1, 0, 0)
    return Receivers.segments(positions, normals, width, tangents=tangents)

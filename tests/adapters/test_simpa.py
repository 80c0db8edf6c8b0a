"""SIMPA's own pipeline, with its volume builder and its delay and sum around our acoustic step."""

import inspect

import numpy as np
import pytest
from scipy.signal import hilbert

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
SPACING, ABSORBER = 0.2, np.array([5.7, 2.1, 4.3])


@pytest.mark.parametrize(("array", "in_3d"), [("line", False), ("line", True), ("arc", False)])
def test_a_point_absorber_lands_in_its_place(tmp_path, monkeypatch, array, in_3d):
    monkeypatch.setenv("HOME", str(tmp_path))  # SIMPA keeps its log there.
    sp = pytest.importorskip("simpa")
    from simpa.core.simulation_modules.optical_module import OpticalAdapterBase

    from patops.simpa import PatopsAdapter

    class EvenLight(OpticalAdapterBase):
        def forward_model(self, absorption_cm, scattering_cm, anisotropy, illumination_geometry):
            return {sp.Tags.DATA_FIELD_FLUENCE: np.ones_like(absorption_cm)}

    Tags = sp.Tags
    sizes = {Tags.DIM_VOLUME_X_MM: 10, Tags.DIM_VOLUME_Y_MM: 4.2, Tags.DIM_VOLUME_Z_MM: 8, Tags.SPACING_MM: SPACING}
    names = {Tags.RANDOM_SEED: 0, Tags.VOLUME_NAME: "point", Tags.SIMULATION_PATH: str(tmp_path), Tags.GPU: False}
    settings = sp.Settings(sizes | names | {Tags.WAVELENGTHS: [800]})
    water = sp.define_background_structure_settings(sp.TISSUE_LIBRARY.constant(1e-6, 1, 0.9))
    spot = sp.define_spherical_structure_settings(
        ABSORBER.tolist(), sp.TISSUE_LIBRARY.constant(10, 1, 0.9), 0.15, 5, True
    )
    settings.set_volume_creation_settings({Tags.STRUCTURES: {Tags.BACKGROUND: water, "spot": spot}})
    settings.set_optical_settings({Tags.LASER_PULSE_ENERGY_IN_MILLIJOULE: 1})
    settings.set_acoustic_settings({Tags.ACOUSTIC_SIMULATION_3D: in_3d, Tags.KWAVE_PROPERTY_ALPHA_POWER: 0.0})
    place, view = (
        (np.array([5, 2.1, 0]), (-3, 3, 0, 0, 1, 7))
        if array == "line"
        else (np.array([5, 2.1, 4.6]), (-2, 2, 0, 0, -2, 2))
    )
    shared = {"device_position_mm": place, "field_of_view_extent_mm": np.array(view), "number_detector_elements": 32}
    geometry = (
        sp.LinearArrayDetectionGeometry(0.3, **shared)
        if array == "line"
        else sp.CurvedArrayDetectionGeometry(0.3, 4, **shared)
    )
    device = sp.PhotoacousticDevice(place, np.array(view))
    device.set_detection_geometry(geometry)
    device.add_illumination_geometry(sp.PencilBeamIlluminationGeometry(place))

    speed = float(sp.TISSUE_LIBRARY.constant(1e-6, 1, 0.9)[0].speed_of_sound)
    mode = Tags.RECONSTRUCTION_MODE_PRESSURE
    settings.set_reconstruction_settings(
        {Tags.DATA_FIELD_SPEED_OF_SOUND: speed, Tags.RECONSTRUCTION_MODE: mode, Tags.SPACING_MM: SPACING}
    )
    steps = (sp.ModelBasedAdapter, EvenLight, PatopsAdapter, sp.DelayAndSumAdapter)
    sp.simulate([step(settings) for step in steps], settings, device)

    image = sp.load_data_field(settings[Tags.SIMPA_OUTPUT_FILE_PATH], Tags.DATA_FIELD_RECONSTRUCTED_DATA, 800)
    # A spherical wave is bipolar, so its place is that of its envelope.
    i, k = np.unravel_index(abs(hilbert(image) if in_3d else image).argmax(), image.shape)
    found = place[0] + view[0] + (i + 0.5) * SPACING, place[2] + view[4] + k * SPACING
    assert found == pytest.approx(ABSORBER[[0, 2]], abs=SPACING)


def test_the_public_signature():
    adapter = pytest.importorskip("patops.simpa", exc_type=ImportError)
    assert adapter.__all__ == ["PatopsAdapter"]
    assert list(inspect.signature(adapter.PatopsAdapter).parameters) == ["global_settings", "options"]

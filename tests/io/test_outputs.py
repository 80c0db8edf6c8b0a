import json
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from scipy.io import loadmat

import patops as pat
from patops.settings.scan import read_scan
from tests.closed_forms import relative_error
from tests.scans import RING_SETTINGS, ring_sinogram
from tests.strangers import band, filtered

STORED = Path(__file__).with_name("format_1")


@pytest.fixture
def export(tmp_path, image_of):
    """Write three frames at two wavelengths of an oblong image; `.image` is what the `.h5` holds."""
    np.save(tmp_path / "study.npy", ring_sinogram() * np.arange(1, 7).reshape(3, 2, 1, 1))
    settings = RING_SETTINGS | {"size": "4mm,3mm", "center": "0.5mm,0"}

    def run(name):
        return pat.reconstruct_file(tmp_path / "study.npy", tmp_path / name, report=str, **settings)

    run.image = image_of(tmp_path / "study.npy", settings)
    return run


def test_hdf5_holds_images_coordinates_and_settings(export):
    with h5py.File(export("out.H5")) as file:
        assert (file["image"].shape, file.attrs["format_version"]) == ((3, 2, 40, 30, 1), 1)
        np.testing.assert_allclose([file["x"][0], file["y"][-1], file["z"][0]], [-1.5e-3, 1.4e-3, 0])
        settings = json.loads(file.attrs["settings"])
        assert [settings[name] for name in ("sound_speed", "sampling_rate", "method", "iterations")] == [
            1500,
            40e6,
            "fista",
            5,
        ]
        assert relative_error(file["image"][2, 1], 6 * file["image"][0, 0]) < 1e-4


def test_numpy_and_matlab(export):
    np.testing.assert_array_equal(np.load(export("out.npy")), export.image)
    np.testing.assert_array_equal(loadmat(export("out.mat"))["image"], export.image)


def test_tiff_has_its_pixel_size(export):
    with tifffile.TiffFile(export("out.tif")) as file:
        np.testing.assert_array_equal(file.asarray(), export.image[..., 0].swapaxes(2, 3))
        assert (file.series[0].axes, file.imagej_metadata["unit"]) == ("TCYX", "mm")
        assert file.pages[0].resolution == pytest.approx((10, 10))


@pytest.mark.parametrize("name", ["out.nii", "out.nii.gz"])
def test_nifti_has_its_pixel_size_and_origin(export, name):
    volume = nibabel.load(export(name))
    np.testing.assert_array_equal(volume.get_fdata(), export.image.transpose(2, 3, 4, 0, 1))
    np.testing.assert_allclose(volume.affine @ (1, 0, 0, 1), (-1.4, -1.5, 0, 1), atol=1e-6)
    assert volume.header.get_xyzt_units()[0] == "mm"


def test_a_stored_result_of_format_1_opens_whole():
    result = pat.load_result(STORED / "result.h5")
    assert result.image.shape == (1, 1, 20, 16, 1)
    np.testing.assert_allclose([result.x[0], result.y[0], result.z[0]], [-2e-3, -1.6e-3, 0])
    assert np.unravel_index(result.image.argmax(), (20, 16)) == (6, 13)
    assert (result.frames.tolist(), result.arrays["positions"].shape, result.settings["tv"]) == ([0], (32, 3), 0.003)


def test_a_stored_scan_file_of_format_1_keeps_its_meaning(tmp_path, image_of):
    settings = read_scan(STORED / "scan.toml")
    assert (settings.ring_radius, settings.band, settings.size) == (5e-3, (1e5, 3e6), (4e-3, 3.2e-3))
    np.save(tmp_path / "ring.npy", ring_sinogram())
    image, stored = (
        image_of(tmp_path / "ring.npy", {}, scan=STORED / "scan.toml"),
        pat.load_result(STORED / "result.h5"),
    )
    assert np.corrcoef(image.ravel(), stored.image.ravel())[0, 1] > 0.98
    assert set(stored.settings) <= set(image_of.result.settings)


def test_a_later_format_is_refused(export):
    with h5py.File(path := export("out.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="upgrade"):
        pat.load_result(path)


@pytest.mark.parametrize("name", ["result.h5", "estimated.h5"])
def test_a_result_of_either_release_makes_its_own_image_again(name, tmp_path, image_of):
    """The second was made from traces through a turned band-pass, whose response that release estimated."""
    traces = ring_sinogram() if name == "result.h5" else filtered(ring_sinogram(), 40e6, band(1.5e6, 0.8, 60))
    np.save(tmp_path / "ring.npy", traces)
    stored = pat.load_result(STORED / name)
    # The first release did not weight the misfit by frequency, so its ten iterations ended at a slightly other image.
    allowed = 0.02 if name == "result.h5" else 0.01
    assert relative_error(image_of(tmp_path / "ring.npy", {}, scan=STORED / name), stored.image) < allowed

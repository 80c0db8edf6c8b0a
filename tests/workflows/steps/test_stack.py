"""Slices become volumes, at their true coordinates."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile

import patops as pat
from patops.adapters.napari_viewer import read_layers
from tests.made_results import result_of
from tests.studies import RING, TIME, VIEW, study_of, write_patato

pytestmark = pytest.mark.usefixtures("in_own_folder")


def numbered(bed_mm):
    """Each frame is filled with its own number."""
    return study_of(np.multiply.outer(np.outer(range(len(bed_mm)), [1, 1]), np.ones((16, 16))), bed_mm=bed_mm)


SWEEPS = {
    "one way": ([10, 10.5, 11] * 2, [[0, 1, 2], [3, 4, 5]]),
    "downwards": ([11, 10.5, 10], [[2, 1, 0]]),
    "to and fro": ([10, 10.5, 11, 11, 10.5, 10], [[0, 1, 2], [5, 4, 3]]),
    "repeats in place": ([10, 10, 10.5, 10.5, 11, 11], [[0, 2, 4], [1, 3, 5]]),
    "a loose bed": ([10.004, 10.5, 10.99, 9.996, 10.51, 11.01], [[0, 1, 2], [3, 4, 5]]),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_each_slice_goes_to_its_place_in_its_sweep(name):
    bed, frames = SWEEPS[name]
    volume = pat.stack(numbered(bed))
    assert volume.image[:, 1, 3, 4].tolist() == volume.arrays["slice_frames"].tolist() == frames
    np.testing.assert_allclose(volume.z, [10e-3, 10.5e-3, 11e-3])


@pytest.mark.parametrize(
    ("bed", "cause"),
    [
        ([10, 10.5, 11.5], "uneven, from 0.5 to 1 mm apart"),
        ([10, np.nan, 11], "missing for frame 1"),
        ([10, 10, 10], "stood still"),
        ([10, 11, 10, 10.5, 11], "a slice is missing"),
        ([10], "one frame"),
    ],
)
def test_positions_that_make_no_volume(bed, cause):
    with pytest.raises(ValueError, match=cause):
        pat.stack(numbered(bed))


def test_a_step_and_an_unfinished_sweep():
    with pytest.warns(UserWarning, match=r"the last 1 frame\(s\) make no whole sweep"):
        assert len(pat.stack(numbered([1, 2, 3, 1])).frames) == 1
    with pytest.warns(UserWarning, match="the file's slices are 0.5 to 1 mm apart"):
        np.testing.assert_allclose(np.diff(pat.stack(numbered([10, 10.5, 11.5]), "0.7mm").z), 0.7e-3)
    with pytest.raises(ValueError, match="mistaken units"):
        pat.stack(numbered([1, 2]), 0.5)
    under_probe = result_of(pat.Grid((6, 1, 5), 1e-4), frames=3)
    backwards = pat.stack(under_probe, -2e-4)
    np.testing.assert_allclose(backwards.y, [-4e-4, -2e-4, 0], atol=1e-12)
    np.testing.assert_array_equal(backwards.image[0, 0, :, 0], under_probe.image[2, 0, :, 0])


def test_selected_frames_of_a_file_keep_their_own_positions_and_times():
    path = write_patato(5, timestamp=np.arange(5.0), **{"Z-POS": [20, 21, 22, 23, 24]})
    volume = pat.stack(pat.reconstruct_scan(pat.load_scan(path), frames="2-4", **VIEW))
    np.testing.assert_allclose(volume.z, [22e-3, 23e-3, 24e-3])
    assert (volume.frames.tolist(), volume.times.tolist()) == ([2], [[2, 2]])
    with pytest.raises(ValueError, match="not cubes"):
        pat.PhotoacousticOperator(volume.grid, pat.Medium(1500), RING, TIME)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".h5", ".mat", ".tif", ".nii"])
def test_every_format_and_later_step_has_the_true_coordinates(command, suffix):
    slices = replace(
        result_of(frames=3, nanometres=(700, 850)), arrays={"slice_positions": np.array([5, 5.5, 6]) / 1e3}
    )
    slices.save("slices.h5")
    assert command("stack", "slices.h5", "-o", "volume.h5")[0] == 0
    assert command("stack", "slices.h5", "-o", "other" + suffix)[0] == 0
    assert command("unmix", "volume.h5", "-o", "so2" + suffix)[0] == 0
    for name in ("other", "so2"):
        loaded = pat.load_result(pat.load_result(name + suffix).save(f"again_{name}.h5"))
        np.testing.assert_allclose([*loaded.z, np.diff(loaded.x)[0]], [5e-3, 5.5e-3, 6e-3, 1e-4])
    np.testing.assert_array_equal(pat.load_result("other" + suffix).image[0, :, ..., 2], slices.image[2, ..., 0])


@pytest.mark.parametrize("shape", [(7, 9, 1), (7, 1, 9), (1, 7, 9)])
@pytest.mark.parametrize("suffix", [".h5", ".npy", ".tif", ".nii.gz"])
def test_a_volume_that_is_written_in_slabs_is_the_same(command, monkeypatch, suffix, shape):
    monkeypatch.setattr("patops.workflows.steps.stack._CELLS_A_SLAB", 100)
    monkeypatch.setattr("patops.workflows.reports.pictures.save", lambda *_: "no picture")
    slices = result_of(pat.Grid(shape, 1e-4), 5, (700, 850))
    assert command("stack", slices.save("slices.h5"), "--step", "1mm", "-o", "volume" + suffix)[0] == 0
    expected = np.concatenate(list(slices.image), 1 + shape.index(1))
    np.testing.assert_array_equal(pat.load_result("volume" + suffix).image[0], expected)


def test_other_programs_read_those_coordinates_and_labels_come_back_on_them():
    volume = pat.stack(numbered([5, 5.5, 6]))
    affine = nibabel.load(volume.save("volume.nii")).affine
    np.testing.assert_allclose(affine[2], [0, 0, 0.5, 5])
    with tifffile.TiffFile(volume.save("volume.tif")) as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["zorigin"]) == (0.5, -10)
        assert file.pages[0].resolution == (10, 10)
    placement = read_layers(str(volume.save("volume.h5")))[0][1]
    assert (placement["scale"][2], placement["translate"][2]) == pytest.approx((0.5, 5))
    affine[2, 3] = 6
    nibabel.save(nibabel.Nifti1Image(np.ones((16, 16, 1), np.uint8), affine), "last.nii")
    assert pat.measure("volume.h5", "last.nii")["mean"].tolist() == [2, 2]


def test_regions_differ_from_frame_to_frame_and_from_slice_to_slice():
    result = result_of(frames=3)
    labels = np.zeros((3, 16, 16), np.uint8)
    labels[0, :2], labels[1, 4:7], labels[1, 9] = 1, 1, 2
    table = pat.measure(result, labels)
    assert table["cells"].tolist() == [32, 48, 0, 0, 16, 0]
    np.testing.assert_allclose(table["mean"][[1, 2]], [result.image[1, 0, 4:7].mean(), np.nan], rtol=1e-6)
    tifffile.imwrite("once.tif", (labels == 2).astype(np.uint8), photometric="minisblack")
    assert pat.measure(result, "once.tif")["cells"].tolist() == [16, 16, 16]
    slices = pat.reconstruct_scan(pat.load_scan(write_patato(3, **{"Z-POS": [1, 2, 3]})), **VIEW | {"size": "3.2mm"})
    assert pat.measure(slices, "once.tif")["cells"][::2].tolist() == [0, 16, 0]

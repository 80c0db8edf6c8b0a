"""Labels, fluences and maps lie on an image where their files say, or are refused."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import patops as pat
from tests.made_results import result_of
from tests.saved_forms import RING, sinogram

pytestmark = pytest.mark.usefixtures("in_own_folder")
LABELS = np.zeros((16, 16, 1), np.uint8)
LABELS[2:6, 9:14] = 1
PICTURE = np.ascontiguousarray(LABELS[..., 0].T)


def assert_measures(result, file, labels=LABELS):
    expected = result.image[:, :, labels > 0].mean(axis=-1).ravel()
    np.testing.assert_allclose(pat.measure(result, file)["mean"], expected, rtol=1e-5)


def write_nifti(name, values, result, shift_mm=(0, 0, 0), scale=(1, 1, 1)):
    affine = nibabel.load(result.save("result.nii", overwrite=True)).affine @ np.diag([*scale, 1])
    affine[:3, 3] += shift_mm
    nibabel.Nifti1Image(values, affine).to_filename(name)
    return name


NIFTIS = {
    "moved": (np.roll(LABELS, (4, -2), (0, 1)), (-0.4, 0.2, 0), (1, 1, 1)),
    "cropped": (LABELS[2:6, 9:14], (0.2, 0.9, 0), (1, 1, 1)),
    "mirrored": (LABELS[::-1], (1.5, 0, 0), (-1, 1, 1)),
    "finer": (LABELS.repeat(2, 0).repeat(2, 1), (-0.025, -0.025, 0), (0.5, 0.5, 1)),
    "drawn on one frame of three": (np.stack([LABELS, 0 * LABELS, 0 * LABELS], -1), (0, 0, 0), (1, 1, 1)),
}


@pytest.mark.parametrize("form", NIFTIS)
def test_nifti_labels_lie_where_their_affine_says(form):
    result, (values, *placement) = result_of(frames=3), NIFTIS[form]
    assert_measures(result, write_nifti("labels.nii.gz", values, result, *placement))


def test_labels_beside_the_image_or_across_it_are_refused():
    result = result_of()
    with pytest.raises(ValueError, match="does not cover the image"):
        pat.measure(result, write_nifti("far.nii", LABELS, result, (30, 0, 0)))
    with pytest.raises(ValueError, match="another plane"):
        pat.measure(result, write_nifti("across.nii", LABELS.swapaxes(1, 2), result))
    with pytest.warns(UserWarning, match="lies outside the image"):
        pat.measure(result, write_nifti("cut.nii", LABELS, result, (-0.4, 0, 0)))


def write_transparent(name):
    picture = np.full((16, 16, 4), (255, 255, 255, 0), np.uint8)
    picture[..., 3] = 255 * PICTURE
    Image.fromarray(picture).save(name)


def write_packed(name):
    Image.fromarray(PICTURE).save("plain.tif")
    Path(name).write_bytes(gzip.compress(Path("plain.tif").read_bytes()))


PICTURES = {
    "lzw.tif": lambda name: Image.fromarray(PICTURE).save(name, compression="tiff_lzw"),
    "lzw16.tif": lambda name: Image.fromarray(PICTURE.astype(np.uint16)).save(name, compression="tiff_lzw"),
    "rgb.tif": lambda name: Image.fromarray(255 * PICTURE).convert("RGB").save(name),
    "clear.png": write_transparent,
    "clear.tif": write_transparent,
    "packed.tif.gz": write_packed,
}


@pytest.mark.parametrize("name", PICTURES)
def test_x_runs_across_every_picture(name):
    PICTURES[name](name)
    assert_measures(result_of(), name)


def test_a_mask_of_a_hyperstack_keeps_depth_and_channels_apart():
    labels = np.zeros((12, 9, 3), np.uint8)
    labels[2:5, 3:7, 1] = 255
    tifffile.imwrite("mask.tif", np.stack([labels.T] * 3, axis=1), imagej=True, metadata={"axes": "ZCYX"})
    assert_measures(result_of(pat.Grid(labels.shape, 1e-4), nanometres=(700, 800, 900)), "mask.tif", labels)


def test_a_mask_that_imagej_made_of_another_view_keeps_its_origin():
    with tifffile.TiffFile(result_of(pat.Grid((16, 16, 1), 1e-4, (2e-4, 0, 0))).save("moved.tif")) as file:
        header = {key: file.imagej_metadata[key] for key in ("unit", "xorigin", "yorigin")}
    tifffile.imwrite("mask.tif", np.roll(PICTURE, -2, 1), imagej=True, resolution=(10, 10), metadata=header)
    assert_measures(result_of(), "mask.tif")


def test_a_region_that_moves_from_page_to_page_is_not_merged():
    tifffile.imwrite("labels.tif", [PICTURE, np.roll(PICTURE, 6, 1)], photometric="minisblack")
    with pytest.raises(ValueError, match="differ from page to page"):
        pat.measure(result_of(nanometres=(700, 800)), "labels.tif")


def test_an_npz_that_napari_may_have_saved_is_doubted():
    np.savez_compressed("regions.npz", PICTURE)
    with pytest.warns(UserWarning, match="if napari saved it"):
        pat.measure(result_of(), "regions.npz")


def write_blood(light):
    """Blood at 70% under this (wavelengths, x, y, z) light."""
    result = result_of(nanometres=(700, 760, 850))
    result.image[0] = np.dot([(1794.28, 290), (1548.52, 586), (691.32, 1058)], (0.3, 0.7))[:, None, None, None] * light
    result.save("images.h5")
    return result


def saturation(command, *flags):
    status, _, errors = command("unmix", "images.h5", "-o", "so2.h5", "--threshold", "0", "--overwrite", *flags)
    assert status == 0, errors
    return pat.load_result("so2.h5").so2


def test_a_fluence_lies_as_its_file_says(command):
    light = np.exp(-np.multiply.outer([0.1, 0.05, 0.02], np.arange(-2, 18)))[..., None, None] * np.ones((16, 1))
    result = write_blood(light[:, 2:-2])
    pages = light[:, 2:-2, :, 0].swapaxes(1, 2).astype(np.float32)
    tifffile.imwrite("light.tif", pages, imagej=True, metadata={"axes": "CYX"})
    write_nifti("wider.nii", np.moveaxis(light, 0, -1), result, (-0.2, 0, 0))
    for name in ("light.tif", "wider.nii"):
        np.testing.assert_allclose(saturation(command, "--fluence", name), 0.7, atol=1e-4)
    write_nifti("short.nii", np.moveaxis(light, 0, -1), result, (0.5, 0, 0))
    assert "does not cover" in command("unmix", "images.h5", "-o", "other.h5", "--fluence", "short.nii")[2]


def test_fluences_follow_the_order_in_which_the_wavelengths_are_given(command):
    write_blood(np.reshape([1.0, 0.8, 0.5], (3, 1, 1, 1)))
    np.save("light.npy", [0.5, 1.0])
    np.testing.assert_allclose(saturation(command, "--wavelengths=850nm,700nm", "--fluence=light.npy"), 0.7, atol=1e-4)


def test_a_list_of_the_wavelengths_is_no_fluence(command):
    write_blood(np.ones((3, 1, 1, 1)))
    Path("light.csv").write_text("wavelength (nm)\n700\n850\n")
    said = command("unmix", "images.h5", "-o", "so2.h5", "--wavelengths=700nm,850nm", "--fluence=light.csv")[2]
    assert "holds only the wavelengths" in said


@pytest.mark.filterwarnings("ignore:das uses the mean|something bright")
def test_a_map_lies_as_its_file_says_and_its_result_repeats():
    speeds = np.full((48, 48, 1), 1500.0, np.float32)
    speeds[10:20, 25:40] = 1550
    np.save("scan.npy", sinogram())
    settings = {key: RING[key] for key in ("ring_radius", "sampling_rate", "threads")} | {"method": "das"}
    scan = pat.load_scan("scan.npy", **settings)
    tifffile.imwrite("speeds.tif", speeds[..., 0].T)
    with pytest.warns(UserWarning, match=r"x runs across speeds\.tif"):
        made = pat.reconstruct_scan(scan, sound_speed="speeds.tif", spacing="0.2mm")
    np.testing.assert_array_equal(made.sound_speed, speeds)

    write_nifti("speeds.nii", speeds[5:25, 20:45], made, (1, 4, 0))
    placed = pat.reconstruct_scan(scan, sound_speed="speeds.nii", size="9.6mm", center=(0, 0))
    np.testing.assert_allclose(placed.sound_speed, speeds)
    again = pat.reconstruct_scan(pat.load_scan("scan.npy", scan=placed.save("placed.h5")))
    np.testing.assert_allclose(again.sound_speed, speeds)
    np.testing.assert_allclose(pat.reconstruct_scan(scan, sound_speed="speeds.nii").x, made.x[5:25], atol=1e-9)

"""Seconds: from a file, an array or a rate, through every format, to tables and movies."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image, ImageSequence

import patops as pat
from patops.io.recording import elapsed
from tests.made_results import result_of
from tests.studies import RING, TIME, VIEW, write_patato

pytestmark = pytest.mark.usefixtures("in_own_folder")
SECONDS = np.array([[0, 0.1], [3.5, 3.6], [9, 9.1], [9.5, 9.6]])


@pytest.mark.parametrize("stamps", [SECONDS, 6.37e10 + SECONDS, (6.37e17 + 1e7 * SECONDS).astype(np.uint64)])
def test_a_files_stamps_reach_the_selected_images(stamps):
    scan = pat.load_scan(write_patato(4, timestamp=stamps))
    result = pat.reconstruct_scan(scan, frames="1-2", wavelengths="850nm", **VIEW)
    np.testing.assert_allclose(result.times, [[3.6], [9.1]], atol=1e-4)


def test_averaged_shots_have_their_mean_time_and_a_rate_overrides_the_file():
    path = write_patato(4, timestamp=SECONDS)
    np.testing.assert_allclose(pat.load_scan(path, average=2).times, [[1.75, 1.85], [9.25, 9.35]])
    with pytest.warns(UserWarning, match="time stamps span 9.6 s"):
        result = pat.reconstruct_scan(pat.load_scan(path), frame_rate="10Hz", **VIEW)
    np.testing.assert_allclose(result.times[:, 0], [0, 0.1, 0.2, 0.3])


def test_a_finished_result_without_the_rate_is_not_taken_for_one_with_it():
    path = write_patato(2)
    pat.reconstruct_file(path, "images.h5", report=str, **VIEW)
    with pytest.raises(FileExistsError):
        pat.reconstruct_file(path, "images.h5", report=str, frame_rate=2, **VIEW)


def test_stamps_that_say_nothing_are_unknown():
    assert elapsed(np.zeros(3), (3, 1)) is None
    assert elapsed(np.full(3, 6e10), (3, 1)) is None
    np.testing.assert_array_equal(elapsed(np.array([6e10, 0, 6e10 + 2]), (3, 1)), [[0], [np.nan], [2]])


@pytest.mark.parametrize("stamps", [SECONDS, SECONDS.T, SECONDS.ravel()], ids=["by frame", "by wavelength", "flat"])
def test_ipasc_stamps(command, stamps):
    Path("scan.toml").write_text('format_version = 1\n[receivers]\ncount = 8\nring_radius = "3mm"\n')
    flags = "--sampling-rate 20MHz --sound-speed 1500 --size 2mm --spacing 0.2mm --p0 vessels"
    assert command("simulate", "scan.toml", "-o", "scan.hdf5", *flags.split())[0] == 0
    with h5py.File("scan.hdf5", "r+") as file:
        traces = np.tile(file.pop("binary_time_series_data"), (1, 1, 2, 4))
        file["meta_data/sizes"][:] = traces.shape
        file.update({"binary_time_series_data": traces, "meta_data/measurement_timestamps": 1.7e9 + stamps})
    np.testing.assert_allclose(pat.load_scan("scan.hdf5").times, SECONDS, atol=1e-5)


def test_itheras_stamps_and_water(measured):
    folder = Path(shutil.copytree(measured("mouse_ithera"), "scan", copy_function=shutil.copyfile))
    result = pat.reconstruct_scan(pat.load_scan(folder), sound_speed=1468, method="das", size="4mm", spacing="0.4mm")
    assert result.times.tolist() == [[0]]
    np.testing.assert_allclose(result.settings["water_transmission"], [[700e-9, np.exp(-0.647 * 0.03)]])


def test_an_arrays_times_count_from_the_first_and_survive_a_pickle():
    traces = np.zeros((3, len(RING), TIME.samples))
    scan = pickle.loads(pickle.dumps(pat.Scan(traces, RING, TIME, 1500, times=[10, 12, 15])))
    assert scan.times.tolist() == [[0], [2], [5]]
    with pytest.raises(ValueError, match="one for each frame"):
        pat.Scan(traces, RING, TIME, 1500, times=[0, 1])


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".tif", ".nii"])
def test_times_pass_through_every_format_to_a_table(command, suffix):
    result = replace(result_of(frames=4, nanometres=(700, 850)), times=SECONDS)
    assert pat.measure(result.save("saved" + suffix), np.ones((16, 16)))["time_s"].tolist() == SECONDS.ravel().tolist()
    result.save("images.h5")
    assert command("unmix", "images.h5", "-o", "so2" + suffix)[0] == 0
    table = pat.measure("so2" + suffix, np.ones((16, 16)))
    np.testing.assert_allclose(table["time_s"][table["quantity"] == "so2"], SECONDS.mean(axis=1))


def test_even_times_reach_niftis_header_and_cropped_frames_never_keep_wrong_ones():
    result = replace(result_of(frames=3), times=[0, 0.5, 1])
    assert nibabel.load(result.save("images.nii")).header.get_zooms()[3] == 0.5
    cropped = replace(result, image=result.image[1:], frames=result.frames[1:])
    assert np.isnan(cropped.times).all()
    assert "time_s" not in pat.measure(cropped, np.ones((16, 16)))


def test_a_movie_has_every_frame_on_one_grey_scale(command):
    result = result_of(frames=4, nanometres=(700, 850))
    result.image[:] = 0
    result.image[:, :, 2:10, 8:] = np.outer([1, 1, 2, 4], [1, 0.5])[..., None, None, None]
    result.save("images.h5")
    assert command("convert", "images.h5", "-o", "movie.gif")[0] == 0
    with Image.open("movie.gif") as movie:
        frames = np.array([np.array(frame.convert("L")) for frame in ImageSequence.Iterator(movie)])
    # y rises, and the second wavelength stands on the right.
    assert frames[:, 0, [2, 18]].tolist() == [[64, 32], [64, 32], [128, 64], [255, 128]]
    assert not frames[:, 8:].any()

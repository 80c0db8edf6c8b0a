"""Tables of regions, and the viewer in which regions are drawn."""

import csv
import importlib.util
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import patops as pat

GRID = pat.Grid((12, 9, 1), 1e-4)
LABELS = np.zeros((12, 9), int)
LABELS[1:4, 2:8], LABELS[7:, :3] = 1, 5


def result_of(frames=2, wavelengths=(700e-9,), grid=GRID):
    image = np.random.default_rng(0).random((frames, len(wavelengths), *grid.shape), np.float32)
    settings = {"spacing": grid.spacing, "center": list(grid.center)}
    return pat.Result(image, *grid.axes, np.arange(frames) + 3, np.array(wavelengths), settings, {})


def test_two_frames_and_two_regions_give_numpys_four_means():
    result = result_of()
    table = pd.DataFrame(pat.measure(result, LABELS, names={5: "liver"}))
    assert table[["region", "name", "frame"]].to_numpy().tolist() == [
        [label, name, frame] for label, name in ((1, "region 1"), (5, "liver")) for frame in (3, 4)
    ]
    cells = [result.image[place, 0, label == LABELS] for label in (1, 5) for place in (0, 1)]
    for column, statistic in {"mean": np.mean, "std": np.std, "median": np.median, "cells": np.size}.items():
        np.testing.assert_allclose(table[column], list(map(statistic, cells)), rtol=1e-6)


def test_masked_saturation_is_left_out_and_counted(command):
    result = result_of(1, (700e-9, 850e-9))
    result.image[:, :, 1] = result.image[:, :, 7:] = 0
    result.save("images.h5")
    np.save("labels.npy", LABELS)
    assert command("unmix", "images.h5", "-o", "so2.h5", "--threshold", "0")[0] == 0
    assert command("measure", "so2.h5", "--regions", "labels.npy", "-o", "table.csv")[0] == 0
    table = pd.read_csv("table.csv").set_index(["quantity", "region"]).loc["so2"]
    assert table[["cells", "nan_cells"]].to_numpy().tolist() == [[12, 6], [0, 15]]
    assert table["mean"][1] == pytest.approx(np.nanmean(pat.load_result("so2.h5").so2[0, LABELS == 1]), rel=1e-5)
    assert np.isnan(table["mean"][5])


SAVERS = {
    "labels.npy": lambda path, labels: np.save(path, labels[..., None].astype(float)),
    "labels.tif": lambda path, labels: tifffile.imwrite(path, labels.T.astype(np.uint16)),
    "labels.png": lambda path, labels: Image.fromarray(labels.T.astype(np.uint8)).save(path),
    "pages.tif": lambda path, labels: tifffile.imwrite(path, np.array([0 * labels.T, labels.T], np.uint8)),
    "flipped.nii.gz": lambda path, labels: nibabel.Nifti1Image(
        labels[::-1, :, None].astype(np.int16), np.diag([-1, 1, 1, 1])
    ).to_filename(path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_labels_of_a_square_image_keep_their_orientation(name, tmp_path):
    result, labels = result_of(grid=pat.Grid((9, 9, 1), 1e-4)), LABELS[:9]
    SAVERS[name](tmp_path / name, labels)
    np.testing.assert_array_equal(pat.measure(result, tmp_path / name)["mean"], pat.measure(result, labels)["mean"])


def test_a_mask_drawn_on_the_exported_tiff_fits(tmp_path):
    result = result_of(1, grid=pat.Grid((9, 1, 9), 1e-4))
    tifffile.imwrite(tmp_path / "mask.tif", (tifffile.imread(result.save(tmp_path / "a.tif")) > 0.8).astype(np.uint8))
    assert pat.measure(result, tmp_path / "mask.tif")["min"] > 0.8


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (LABELS.T, "shape"),
        (LABELS / 2, "whole"),
        (-LABELS, "whole"),
        (LABELS * np.nan, "whole"),
        (0 * LABELS, "no region"),
    ],
)
def test_bad_labels_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        pat.measure(result_of(), labels)


def test_names_stay_text_and_inputs_stay_whole(command, tmp_path):
    result_of().save("images.h5")
    np.savetxt("labels.csv", LABELS, "%d", ",")
    words = "measure", "images.h5", "--regions", "labels.csv"
    assert command(*words, "-o", "table.csv", "--names", "=1+1,$\\bad{$ é")[0] == 0
    with open("table.csv", encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)][::2] == ["'=1+1", "$\\bad{$ é"]
    assert (tmp_path / "table.png").exists()
    assert "already exists" in command(*words, "-o", "table.csv")[2]
    assert "is an input" in command(*words, "-o", "labels.csv", "--overwrite")[2]
    assert "one name for each" in command(*words, "-o", "other.csv", "--names", "a")[2]


def test_a_long_study_is_not_loaded_whole(tmp_path):
    result = result_of(1000, grid=pat.Grid((64, 64, 1), 1e-4))
    path = result.save(tmp_path / "long.h5")
    tracemalloc.start()
    means = pat.measure(path, np.ones((64, 64)))["mean"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.image.nbytes / 10
    np.testing.assert_allclose(means, result.image.mean(axis=(1, 2, 3, 4)), rtol=1e-5)


def test_the_viewer_says_what_it_lacks(command, monkeypatch):
    result_of().save("images.h5")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setattr("importlib.util.find_spec", lambda _: True)
    assert "needs a display" in command("view", "images.h5")[2]
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    assert 'pip install ".[view]"' in command("view", "images.h5")[2]


IN_NAPARI = """
import napari
from patops.cli.main import main

def draw():
    viewer = napari.current_viewer()
    assert viewer.dims.axis_labels == ("frame", "wavelength", "y", "x")
    assert viewer.dims.nsteps[:2] == (3, 2)
    regions = viewer.layers["regions"]
    regions.brush_size = 1
    regions.paint(regions.world_to_data((0, 0, 0.2, -0.3)), 7)
    regions.save("drawn.tif")
    assert viewer.screenshot(canvas_only=True)[..., :3].std() > 10
    viewer.layers.clear()
    assert [layer.name for layer in viewer.open("images.h5", plugin="patops")] == ["images", "regions"]
    viewer.close()

napari.run = draw
assert main(["view", "images.h5", "so2.h5"]) == 0

def look():
    viewer = napari.current_viewer()
    under, over = viewer.layers[:2]
    assert (under.name, over.blending) == ("echoes", "additive")
    assert under.get_value((0, 0, 0.45, -0.95), world=True) == 200
    viewer.close()

napari.run = look
assert main(["view", "images.h5", "--ultrasound", "echoes.png", "--extent", "-1mm,1mm,0.5mm,-0.5mm"]) == 0
"""


@pytest.mark.slow
@pytest.mark.skipif(
    not (importlib.util.find_spec("napari") and shutil.which("xvfb-run")), reason="needs napari and Xvfb"
)
def test_a_region_drawn_in_napari_is_measured_where_it_was_drawn(command):
    grid = pat.Grid((11, 11, 1), 1e-4)
    result = replace(result_of(3, (700e-9, 850e-9), grid), frames=np.arange(3))
    result.save("images.h5")
    command("unmix", "images.h5", "-o", "so2.h5")
    Image.fromarray(np.pad([[200]], ((0, 9), (0, 19))).astype(np.uint8)).save("echoes.png")
    done = subprocess.run(["xvfb-run", "-a", sys.executable, "-c", IN_NAPARI], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    # The brush stood at x = -0.3 mm and y = 0.2 mm.
    np.testing.assert_allclose(pat.measure(result, "drawn.tif")["mean"], result.image[:, :, 2, 7].ravel())

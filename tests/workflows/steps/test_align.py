"""Motion is undone, and nothing else is taken for motion."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import patops as pat
from tests.made_results import result_of
from tests.studies import study_of

pytestmark = pytest.mark.usefixtures("in_own_folder")
GRID = pat.Grid((96, 96, 1), 1e-4)
PLACES = np.random.default_rng(3).uniform(-3e-3, 3e-3, (7, 3))


def body(shift=(0, 0, 0), levels=1.0, grid=GRID, noise=0.01, seed=0):
    places = (PLACES + shift) * (np.array(grid.shape) > 1)
    blobs = [pat.phantoms.gaussian(grid, 0.2e-3, place) for place in places]
    image = np.tensordot(np.broadcast_to(levels, len(PLACES)), blobs, 1)
    return image + np.random.default_rng(seed).normal(0, noise, grid.shape)


def test_planted_shifts_are_found_and_undone_at_wavelengths_of_other_contrast():
    shifts = np.zeros((7, 2, 3))
    shifts[0, :, :2], shifts[3, 1, :2], shifts[4, 0, :2] = (2.3e-4, -6e-4), (0.7e-4, 4.4e-4), (-9e-4, 0)
    levels = (1.0, np.linspace(3, 0.3, 7))
    images = [[body(*each, seed=seed) for each in zip(pair, levels, strict=True)] for seed, pair in enumerate(shifts)]
    result = study_of(images, GRID)
    still = pat.align(result)
    np.testing.assert_allclose(still.arrays["shifts"], -shifts, atol=0.15e-4)
    assert abs(still.image[3, 1] - body(levels=levels[1], noise=0)).max() < 0.12
    np.testing.assert_array_equal(still.image[[1, 2, 5, 6]], result.image[[1, 2, 5, 6]])
    assert pat.align(result, keep=4 / 7).frames.tolist() == [1, 2, 5, 6]


def test_one_frame_and_a_volume():
    one = pat.align(study_of([[body(), body((0, 3e-4, 0), np.linspace(2, 0.5, 7))]], GRID))
    np.testing.assert_allclose(one.arrays["shifts"][0], [[0, 0, 0], [0, -3e-4, 0]], atol=0.15e-4)
    grid = pat.Grid((48, 48, 48), 1.5e-4)
    volumes = study_of([[body(shift, grid=grid, seed=n)] for n, shift in enumerate((0, (2e-4, 0, -4e-4), 0))], grid)
    np.testing.assert_allclose(pat.align(volumes).arrays["shifts"][1, 0], [-2e-4, 0, 4e-4], atol=0.25e-4)


@pytest.mark.parametrize("brightness", [0, 1, 30])
@pytest.mark.parametrize("width", [0.2e-3, 1.5e-3])
@pytest.mark.parametrize("aside", [0.2e-3, 1e-3])
def test_a_dye_that_arrives_beside_a_vessel_moves_nothing(brightness, width, aside):
    dye = brightness * pat.phantoms.gaussian(GRID, width, (PLACES[0, 0] + aside, PLACES[0, 1], 0))
    doses = (0, 0, 0.3, 1, 1, 0.8)
    result = study_of([[body(seed=n) + dose * dye, body(seed=9 + n)] for n, dose in enumerate(doses)], GRID)
    np.testing.assert_array_equal(pat.align(result).image, result.image)


def test_dark_frames_and_other_slices_are_not_moved():
    dark = study_of([[0 * body()], [body(levels=0)], [body()], [body(seed=1)]], GRID)
    assert not pat.align(dark).arrays["shifts"].any()
    slanted = [[body((n * 3e-4, 0, 0))] for n in (0, 1, 2) * 3]
    slanted[4] = [body((3e-4, 5e-4, 0))]
    aligned = pat.align(study_of(slanted, GRID, bed_mm=[1, 2, 3] * 3))
    assert np.flatnonzero(aligned.arrays["shifts"].any(axis=(1, 2))).tolist() == [4]
    assert 4 not in pat.stack(pat.align(study_of(slanted, GRID, bed_mm=[1, 2, 3] * 3), 2 / 3)).arrays["slice_frames"]


def test_a_breath_that_only_swells_the_body_is_left_out_first():
    swollen = ndimage.zoom(body()[..., 0], 104 / 96)[4:-4, 4:-4, None]
    images = [[swollen if frame in (1, 5) else body(seed=frame)] for frame in range(8)]
    assert pat.align(study_of(images, GRID), "75%").frames.tolist() == [0, 2, 3, 4, 6, 7]


def test_a_shift_planted_in_the_measured_mouse(measured):
    with pytest.warns(UserWarning, match="clipped"):
        mouse = pat.reconstruct_scan(pat.load_scan(measured("mouse_msot.hdf5")), size="25mm", spacing="0.1mm")
    rest = mouse.image[0]
    breath = [rest[0], ndimage.shift(rest[1], (1.3, 5.6, 0), mode="nearest")]
    expected = np.zeros((3, 2, 3))
    expected[1, 1] = -1.3e-4, -5.6e-4, 0
    np.testing.assert_allclose(
        pat.align(study_of([rest, breath, rest], mouse.grid)).arrays["shifts"], expected, atol=2e-5
    )


def test_the_command_stores_and_draws_the_shifts_and_refuses_clearly(command):
    result = study_of([[body(shift)] for shift in (0, (0, 4e-4, 0), 0)], GRID)
    result.save("images.h5")
    assert "moved 1 of 3 image(s), by up to 0.4 mm" in command("align", "images.h5", "-o", "still.h5")[1]
    np.testing.assert_array_equal(pat.load_result("still.h5").image, pat.align("images.h5").image)
    assert Path("still.png").exists()
    assert "from 0 to 1" in command("align", "images.h5", "--keep", "70", "-o", "other.h5")[2]
    assert "is an input" in command("align", "images.h5", "-o", "images.h5", "--overwrite")[2]
    result.image[2, 0, 0] = np.nan
    result.save("images.h5", overwrite=True)
    assert "frame 2 contains NaN" in command("align", "images.h5", "-o", "other.h5")[2]
    assert not list(Path().glob("*other*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    ["align -o out.h5", "stack -o out.nii", "stack --step 1mm -o out.h5", "convert -o out.gif", "unmix -o out.h5"],
)
def test_a_thousand_frames_are_not_loaded_whole(command, words):
    result = result_of(pat.Grid((128, 128, 1), 1e-4), 1000, (700, 850))
    result.arrays["slice_positions"] = np.arange(1000) % 10 * 1e-3 * ("--step" not in words)
    result.save("long.h5")
    name, *rest = words.split()
    tracemalloc.start()
    status, _, bar = command(name, "long.h5", *rest)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, "100%" in bar) == (0, True)
    assert peak < result.image.nbytes / 3

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from scipy.io import loadmat
from scipy.optimize import nnls

import patops as pat
from tests import closed_forms
from tests.scans import RING_SETTINGS, ROOT

# From Prahl's table.
NANOMETRES, HB, HBO2 = (
    [700, 760, 800, 850],
    np.array([1794.28, 1548.52, 761.72, 691.32]),
    np.array([290, 586, 816, 1058]),
)
VESSELS = {0.3: (1e-3, -0.6e-3), 0.9: (-0.8e-3, 0.9e-3)}


def spectrum(so2):
    return (1 - so2) * HB + so2 * HBO2


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    """Closed-form sound of two vessels, in two frames, through `reconstruct`. The wavelengths are unnamed."""
    folder, ring = tmp_path_factory.mktemp("vessels"), pat.Receivers.ring(64, 5e-3, center=(0, 0, 0)).positions
    waves = {
        so2: closed_forms.pressure(ring, np.arange(240) / 40e6, 2e-4, (*place, 0)) for so2, place in VESSELS.items()
    }
    traces = sum(spectrum(so2)[:, None, None] * wave for so2, wave in waves.items())
    noise = 0.003 * traces.max() * np.random.default_rng(0).standard_normal((2, *traces.shape))
    np.save(folder / "scan.npy", traces + noise)
    return pat.reconstruct_file(folder / "scan.npy", folder / "images.h5", report=str, **RING_SETTINGS)


def unmixed(command, images, output="so2.h5", *more):
    status, told, errors = command("unmix", images, "-o", output, "--wavelengths", "700,760nm,800,850", *more)
    assert status == 0, errors
    return told


def test_two_vessels_through_both_commands(command, images):
    assert "fluence is not corrected" in unmixed(command, images)
    with h5py.File("so2.h5") as file:
        assert (file["so2"].shape, file["concentration"].shape) == ((2, 40, 40, 1), (2, 2, 40, 40, 1))
        for so2, (x, y) in VESSELS.items():
            near = np.hypot(file["x"][()][:, None] - x, file["y"][()] - y) < 1.5e-4
            assert abs(file["so2"][()][:, near] - so2).max() < 0.02
        assert np.isnan(file["so2"][0, 3, 3, 0])
    assert Path("so2.png").exists()


def test_every_format_holds_the_same(command, images):
    for name in ("a.h5", "a.mat", "a.npy", "a.tif", "a.nii.gz"):
        unmixed(command, images, name)
    with h5py.File("a.h5") as file, h5py.File(ROOT / "tests" / "io" / "format_1" / "unmixed.h5") as stored:
        channels = np.concatenate([file["so2"][()][:, None], file["concentration"]], axis=1)
        assert {n: (file[n].ndim, file[n].dtype) for n in stored} == {
            n: (item.ndim, item.dtype) for n, item in stored.items()
        }
        assert set(stored.attrs) <= set(file.attrs)
    np.testing.assert_array_equal(np.load("a.npy"), channels)
    np.testing.assert_array_equal(loadmat("a.mat")["so2"], channels[:, 0])
    np.testing.assert_array_equal(tifffile.imread("a.tif"), channels[..., 0].swapaxes(2, 3))
    np.testing.assert_array_equal(nibabel.load("a.nii.gz").get_fdata(), channels.transpose(2, 3, 4, 0, 1))


def test_a_users_spectra_and_fluence(command, images):
    light = np.array([1, 2, 1, 0.5])
    rows = (
        f"{nm / 1e3};{a};{b}".replace(".", ",") for nm, a, b in zip(NANOMETRES, HBO2 / light, HB / light, strict=True)
    )
    Path("s.csv").write_text("\n".join(["λ (µm);Oxyhaemoglobin;deoxy-Hb", *rows]), "utf-16")
    np.save("light.npy", light[:, None, None] * np.ones((40, 40)))
    unmixed(command, images, "plain.npy")
    assert "not corrected" not in unmixed(command, images, "own.npy", "--spectra", "s.csv", "--fluence", "light.npy")
    assert np.nanmedian(abs(np.load("own.npy")[:, 0] - np.load("plain.npy")[:, 0])) < 0.01


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "does not know its 4 wavelengths"),
        (["--wavelengths", "700,700,700,700"], "at least 2 different"),
        (["--wavelengths", "400,700,800,850"], "not at 400 nm"),
        (["--wavelengths", "850,851,852,853"], "too alike"),
    ],
)
def test_what_cannot_be_unmixed_gets_one_line(command, images, more, words):
    status, _, errors = command("unmix", images, "-o", "out.h5", *more)
    assert (status, errors.count("\n"), words in errors, Path("out.h5").exists()) == (1, 1, True, False)


@pytest.mark.parametrize("count", [1, 3, 7, 10])
def test_it_is_non_negative_least_squares(count):
    rng = np.random.default_rng(count)
    matrix, pixels = rng.random((12, count)) ** 3, rng.normal(0.5, 1, (12, 600))
    found = pat.unmix(pixels, 700 + np.arange(12), dict(zip("abcdefghij", matrix.T, strict=False)))
    np.testing.assert_allclose(found.concentration.T, [nnls(matrix, pixel)[0] for pixel in pixels.T], atol=1e-9)
    assert np.isnan(found.so2).all()


def test_a_results_frames_lead():
    stack = np.stack([spectrum(0.2), 1e-3 * spectrum(0.8)]).reshape(2, 4, 1, 1, 1)
    np.testing.assert_allclose(pat.unmix(stack, np.array(NANOMETRES) / 1e9).so2.ravel(), [0.2, 0.8])

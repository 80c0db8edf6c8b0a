"""One path from traces to images, whether it starts in Python or at the command."""

import pickle

import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import RADIUS, RATE, flags, ring_sinogram

RING = pat.Receivers.ring(32, RADIUS)
TIME = pat.TimeAxis(240, 1 / RATE)
DESCRIBED = {"ring_radius": "5mm", "sampling_rate": "40MHz", "sound_speed": 1500}
SMALL = {"size": "4mm", "spacing": "0.1mm", "iterations": 4}
pytestmark = pytest.mark.usefixtures("in_own_folder")


def scan_of(traces=None, **more):
    return pat.Scan(ring_sinogram() if traces is None else traces, RING, TIME, sound_speed=1500, **more)


def test_an_array_a_loaded_file_and_the_command_give_one_image(command):
    np.save("scan.npy", ring_sinogram())
    assert command("reconstruct", "scan.npy", "-o", "out.h5", *flags(DESCRIBED))[0] == 0
    written = pat.load_result("out.h5").image
    assert relative_error(pat.reconstruct_scan(scan_of()).image, written) < 1e-3
    assert relative_error(pat.reconstruct_scan(pat.load_scan("scan.npy", **DESCRIBED)).image, written) < 1e-3
    assert relative_error(pat.reconstruct_scan(pat.load_scan("scan.npy"), **DESCRIBED).image, written) < 1e-3


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".tif", ".nii", ".nii.gz", ".npy"])
def test_a_saved_result_comes_back(suffix):
    traces = ring_sinogram() * np.arange(1, 7).reshape(3, 2, 1, 1)
    result = pat.reconstruct_scan(scan_of(traces, wavelengths=[700, 850]), **SMALL | {"size": "4mm,3mm"})
    loaded = pat.load_result(result.save(f"out{suffix}"))
    np.testing.assert_array_equal(loaded.image, result.image)
    if suffix != ".npy":
        assert loaded.settings == result.settings
        for name in ("x", "y", "z", "frames", "wavelengths"):
            np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(f"out{suffix}")


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".tif", ".nii"])
def test_a_result_of_unmixing_opens(command, suffix):
    traces = np.multiply.outer([0.3 * 1794.28 + 0.7 * 290, 0.3 * 691.32 + 0.7 * 1058], ring_sinogram())
    pat.reconstruct_scan(scan_of(traces, wavelengths=[700, 850]), **SMALL).save("images.h5")
    assert command("unmix", "images.h5", "-o", f"so2{suffix}")[0] == 0
    found = pat.load_result(f"so2{suffix}")
    assert (found.names, found.concentration.shape, found.grid.shape) == (
        ("Hb", "HbO2"),
        (1, 2, 40, 40, 1),
        (40, 40, 1),
    )
    assert np.nanmedian(pat.load_result(found.save("again.h5")).so2) == pytest.approx(0.7, abs=1e-3)


def test_a_plan_pickles_and_images_further_traces_without_choosing(monkeypatch):
    np.save("scan.npy", ring_sinogram())
    plan = pat.plan(pat.load_scan("scan.npy", **DESCRIBED))
    image = plan.run().image[0, 0]
    for search in ("framing.SourceSearch", "acoustics.DownsampledProblem", "solver.choose_options"):
        monkeypatch.setattr(f"patops.workflows.planning.{search}", None)
    copy = pickle.loads(pickle.dumps(plan))
    assert relative_error(copy.run().image[0, 0], image) < 1e-4
    assert relative_error(copy.image(2 * ring_sinogram()), 2 * image) < 1e-4
    assert copy.operator is copy.operator
    assert copy.grid.shape == image.shape


def test_a_plan_tells_its_choices_as_keywords_which_make_the_same_image():
    plan = pat.plan(scan_of())
    assert "(spacing)" in str(plan)
    assert "--" not in str(plan)
    np.testing.assert_array_equal(pat.reconstruct_scan(scan_of(), **plan.settings).image, plan.run().image)


def test_an_array_serves_for_each_file_and_the_result_holds_it(tmp_path):
    x = np.arange(40) - 20
    given = {
        "positions": RING.positions,
        "impulse_response": np.array([0.2, 1.0, -0.3]),
        "sound_speed": 1500 + 30.0 * (np.hypot(x[:, None], x) < 12),
    }
    np.save("scan.npy", ring_sinogram())
    for name, values in given.items():
        np.save(f"{name}.npy", values)
    files = {name: f"{name}.npy" for name in given}
    pat.reconstruct_file("scan.npy", "out.h5", report=str, sampling_rate=RATE, **files, **SMALL)
    expected = pat.load_result("out.h5")
    found = pat.reconstruct_scan(pat.load_scan("scan.npy", sampling_rate=RATE), **given, **SMALL)
    assert relative_error(found.image, expected.image) < 1e-5
    for name in files.values():
        (tmp_path / name).unlink()
    np.testing.assert_array_equal(pat.reconstruct_scan(pat.load_scan("scan.npy", scan="out.h5")).image, expected.image)
    assert tmp_path.name not in str(expected.settings)


def test_the_callers_own_receivers_keep_their_shape():
    wide = pat.Receivers.ring(32, RADIUS, width=0.8e-3)
    assert pat.plan(pat.Scan(ring_sinogram(), wide, TIME, 1500), **SMALL).operator.receivers is wide


def test_a_loaded_scan_reads_what_is_indexed():
    np.save("scan.npy", [ring_sinogram(), 2 * ring_sinogram()])
    with pat.load_scan("scan.npy", **DESCRIBED) as scan:
        np.testing.assert_array_equal(scan.traces[1, 0], 2 * ring_sinogram())
        assert (np.shape(scan.traces), len(scan.receivers), scan.time, scan.sound_speed) == (
            (2, 1, 32, 240),
            32,
            TIME,
            1500,
        )
        with pytest.raises(ValueError, match="is an input"):
            pat.reconstruct_scan(scan, **SMALL).save("scan.npy", overwrite=True)


def test_bad_arrays_are_refused_by_the_name_of_the_argument():
    with pytest.raises(ValueError, match=r"traces has shape \(240, 32\).*transpose"):
        scan_of(ring_sinogram().T)
    broken = ring_sinogram()
    broken[17, 120] = np.nan
    with pytest.raises(ValueError, match=r'traces contain NaN.*dead_channels="17"'):
        pat.reconstruct_scan(scan_of(broken), **SMALL)
    plan = pat.plan(scan_of(), **SMALL)
    with pytest.raises(ValueError, match=r'traces contain NaN.*dead_channels="17"'):
        plan.image(broken)
    with pytest.raises(ValueError, match=r"traces has shape \(31, 240\)"):
        plan.image(broken[1:])
    with pytest.raises(ValueError, match=r"^spacing: .*positive"):
        pat.plan(scan_of(), spacing=-1)
    with pytest.warns(UserWarning, match="1500 m/s is assumed"):
        pat.plan(pat.Scan(ring_sinogram(), RING.positions, TIME), **SMALL)

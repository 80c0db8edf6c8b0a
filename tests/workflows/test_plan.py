"""One plan gives one image: from `run`, from `image`, and from a copy."""

import pickle
import pickletools
from pathlib import Path

import h5py
import numpy as np
import pytest

import patops as pat
from tests import closed_forms, strangers
from tests.closed_forms import relative_error
from tests.scans import DX, RADIUS, RATE, ROOT, ring_sinogram

RING = pat.Receivers.ring(32, RADIUS)
TIME = pat.TimeAxis(240, 1 / RATE)
VIEW = {"size": "4mm", "spacing": "0.1mm"}
pytestmark = pytest.mark.usefixtures("in_own_folder")


def measured_frame():
    """Two wavelengths that show different things, through a response that the plan is not told of."""
    frame = [ring_sinogram(), np.roll(ring_sinogram(), 5, axis=0) + 0.3 * ring_sinogram()]
    return np.array([strangers.filtered(traces, RATE, strangers.high_pass, 0.05) for traces in frame])


def copy_of(plan):
    return pickle.loads(pickle.dumps(plan))


@pytest.mark.parametrize("method", ["restored", "reweighted", "fista", "das"])
def test_a_frame_is_imaged_as_the_run_images_it(method):
    plan = pat.plan(pat.Scan(measured_frame(), RING, TIME, 1500, wavelengths=[700, 850]), method=method, **VIEW)
    expected = plan.run().image[0]
    np.testing.assert_array_equal(plan.image(measured_frame()), expected)
    np.testing.assert_array_equal(copy_of(plan).image(measured_frame()), expected)
    np.testing.assert_array_equal(copy_of(copy_of(plan)).run().image[0], expected)


def test_a_raw_raster_has_its_backward_lines_turned_once():
    positions = pat.Receivers.plane((12, 12), 2 * DX).positions
    raster = closed_forms.pressure(positions, np.arange(120) / RATE, 1.5 * DX, (7 * DX, 7 * DX, 15 * DX))
    raw = raster.reshape(12, 12, -1).copy()
    raw[1::2] = raw[1::2, ::-1]
    np.save("raster.npy", raw)
    scan = pat.load_scan("raster.npy", pitch="0.2mm,0.2mm", layout="x,y,samples", to_and_fro=True, sampling_rate=RATE)
    plan = pat.plan(scan, sound_speed=1500, size="3mm,3mm,3mm", spacing="0.15mm", method="restored")
    expected = plan.run().image[0, 0]
    np.testing.assert_array_equal(plan.image(raw.reshape(144, -1)), expected)
    np.testing.assert_array_equal(plan.image(scan.traces[0, 0]), expected)
    assert relative_error(plan.image(2 * scan.traces[0])[0], 2 * expected) < 1e-5


def test_a_raw_frame_is_divided_by_its_laser_energies():
    energies = np.array([[10.0, 30.0], [14.0, 26.0]])
    raw = energies[:, :, None, None] * measured_frame()
    with h5py.File("scan.hdf5", "w") as file:
        file["raw_data"], file["wavelengths"], file["POWER"] = raw, [700, 850], energies
        file["GEOMETRY"] = np.pad(RING.positions, ((0, 0), (0, 1)))
        file["raw_data"].attrs.update(fs=RATE, speedofsound=1500.0)
    plan = pat.plan(pat.load_scan("scan.hdf5"), method="restored", **VIEW)
    expected = plan.run().image[1]
    assert relative_error(plan.image(raw[1], energies=energies[1]), expected) < 1e-5
    assert relative_error(plan.image(raw.mean(axis=0)), expected) < 1e-5
    with pytest.raises(ValueError, match=r"2 wavelengths.*this frame has 3"):
        plan.image(raw[0, [0, 1, 1]])


@pytest.mark.parametrize("source", ["array", "file"])
def test_a_pickle_holds_no_class_of_the_planner(source):
    np.save("scan.npy", measured_frame()[0])
    scan = pat.Scan(measured_frame(), RING, TIME, 1500)
    if source == "file":
        scan = pat.load_scan("scan.npy", ring_radius=RADIUS, sampling_rate=RATE, sound_speed=1500)
    plan = pat.plan(scan, **VIEW)
    names = {word for _, word, _ in pickletools.genops(pickle.dumps(plan)) if str(word).startswith("patops.")}
    assert {name for name in names if not name.startswith("patops.model.")} == {
        "patops.workflows.plan",
        "patops.workflows.reading.scan",
    }
    assert (str(copy_of(plan)), copy_of(plan).settings.keys()) == (str(plan), plan.settings.keys())


def test_a_copy_opens_the_scans_file_for_itself():
    with h5py.File("scan.h5", "w") as file:
        file["traces"] = measured_frame()[0]
    with pat.load_scan("scan.h5", ring_radius=RADIUS, sampling_rate=RATE, sound_speed=1500) as scan:
        plan = pat.plan(scan, **VIEW)
        expected, stored = plan.run().image, pickle.dumps(plan)
    np.testing.assert_array_equal(pickle.loads(stored).run().image, expected)


def test_a_copy_images_frames_where_the_scans_file_is_missing():
    np.save("scan.npy", measured_frame()[0])
    with pat.load_scan("scan.npy", ring_radius=RADIUS, sampling_rate=RATE, sound_speed=1500) as scan:
        plan = pat.plan(scan, **VIEW)
        expected, stored = plan.run().image[0, 0], pickle.dumps(plan)
    Path("scan.npy").unlink()
    np.testing.assert_array_equal(pickle.loads(stored).image(measured_frame()[0]), expected)


def test_a_plan_of_the_third_release_makes_the_same_images():
    plan = pickle.loads((ROOT / "tests" / "reference" / "plan_ecba6f8.pickle").read_bytes())
    expected = np.load(ROOT / "tests" / "reference" / "plan_ecba6f8_images.npy")
    assert relative_error(plan.run().image, expected) < 1e-4
    assert relative_error(copy_of(plan).run().image, expected) < 1e-4


@pytest.mark.parametrize("apodization", [None, lambda across: 1 + across[:, 0]], ids=["plain", "apodized"])
def test_apertures_with_three_coordinates_are_kept_under_cylindrical_waves(apodization):
    grid = pat.Grid((40, 40), DX)
    flat, solid = (pat.Receivers.ring(32, RADIUS, 7 * DX, center=(0,) * n, apodization=apodization) for n in (2, 3))
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), flat, TIME).forward(pat.phantoms.vessels(grid))
    view = VIEW | {"propagation": "cylindrical", "method": "lsqr"}
    images = [pat.reconstruct_scan(pat.Scan(traces, ring, TIME, 1500), **view).image for ring in (solid, flat)]
    assert relative_error(*images) < 1e-3


@pytest.mark.parametrize(
    ("settings", "shape"),
    [({"element_height": "2mm"}, (7 * DX, 20 * DX)), ({"ring_radius": "5.1mm"}, (7 * DX,))],
)
def test_a_width_is_kept_when_a_setting_moves_or_reshapes_the_receivers(settings, shape):
    scan = pat.Scan(ring_sinogram(), pat.Receivers.ring(32, RADIUS, 7 * DX), TIME, 1500)
    assert pat.plan(scan, method="das", **VIEW, **settings).operator.weights == pytest.approx(np.prod(shape))


def test_tall_faces_rule_out_cylindrical_waves_unless_those_are_given():
    positions = pat.Receivers.ring(32, RADIUS, center=(0, 0, 0)).positions
    tall = pat.Receivers.rectangles(positions, -positions, 2 * DX, 3 * DX)
    grid = pat.Grid((40, 40), DX)
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), RING, TIME).forward(pat.phantoms.vessels(grid))
    scan = pat.Scan(traces, tall, TIME, 1500)
    assert pat.plan(scan, **VIEW).operator.receivers is tall
    assert pat.plan(scan, propagation="cylindrical", **VIEW).operator.weights == pytest.approx(2 * DX)


def test_a_plan_meets_an_accuracy_that_the_library_can():
    scan, body = pat.Scan(ring_sinogram(), RING, TIME, 1500), {"body_speed": 1560, "body_radius": "1.5mm"}
    exact, rough = (pat.plan(scan, method="das", accuracy=each, **body, **VIEW).operator for each in (0.02, 0.5))
    assert exact.estimated_error <= 0.02
    assert rough.engine == "rays"


def test_an_option_that_changes_the_method_says_so():
    scan = pat.Scan(measured_frame()[0], RING, TIME, 1500)
    assert [pat.plan(scan, **VIEW, iterations=count).settings["method"] for count in ("auto", 0)] == ["restored"] * 2
    assert "with iterations given, the method is fista" in str(pat.plan(scan, **VIEW, iterations=5))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "das", "iterations": 5},
        {"method": "reweighted", "iterations": 5},
        {"method": "lsqr", "nonnegative": True},
        {"method": "restored", "tolerance": 0.1},
        {"method": "restored", "iterations": 5},
        {"method": "backprojection", "absorption": 0.5},
        {"propagation": "cylindrical", "slice_thickness": "1mm"},
    ],
    ids=str,
)
def test_an_option_that_is_not_used_is_named(settings):
    with pytest.warns(UserWarning, match=f"^{list(settings)[-1]} is not used"):
        pat.plan(pat.Scan(ring_sinogram(), RING, TIME, 1500), **VIEW, **settings)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["das", "reweighted", "restored", "lsqr"])
def test_a_plans_own_settings_draw_no_warning(method):
    scan = pat.Scan(ring_sinogram(), RING, TIME, 1500)
    plan = pat.plan(scan, method=method, **VIEW)
    np.testing.assert_array_equal(pat.reconstruct_scan(scan, **plan.settings).image, plan.run().image)

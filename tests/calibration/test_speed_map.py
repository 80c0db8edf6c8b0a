import numpy as np
import pytest

import patops as pat
from patops.calibration.speed_map import calibrate
from tests import bodies, yardstick
from tests.closed_forms import relative_error
from tests.scans import DX
from tests.sketches import MM, WATER, gaussian, operator
from tests.strangers import within


@pytest.fixture
def mapped(image_of, tmp_path):
    def run(body, **settings):
        np.save(tmp_path / "body.npy", body.traces)
        image = image_of(tmp_path / "body.npy", bodies.SETTINGS | {"speed_map": "auto"}, **settings)
        return relative_error(image.squeeze(), body.p0)

    return run


def water_operator(receivers=bodies.RING):
    return pat.PhotoacousticOperator(bodies.GRID, WATER, receivers, bodies.TIME, smoothing=None)


@pytest.mark.slow
def test_the_map_of_a_body_is_found_stored_and_reused(mapped, image_of, tmp_path):
    body = bodies.reference()
    assert mapped(body) < 0.15
    first = image_of.result
    assert body.map_error(first.sound_speed) < 20
    mapped(body, speed_map=tmp_path / "result-0.h5")
    assert relative_error(image_of.result.image, first.image) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [None, 7, 8, 9])
def test_other_bodies_and_stepping(mapped, image_of, tmp_path, seed):
    body = bodies.reference() if seed is None else bodies.random_body(seed)
    assert mapped(body) < 0.15
    assert body.map_error(image_of.result.sound_speed) < 20
    assert mapped(body, speed_map=tmp_path / "result-0.h5", engine="stepping") < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("water", [bodies.WATER, None])
def test_nothing_is_invented_in_plain_water(water):
    scan = bodies.scanned(bodies.reference().p0, bodies.WATER)
    with pytest.warns(UserWarning, match="does not clearly help"):
        found = pat.calibrate(water_operator(), scan.traces, water_speed=water)
    assert not found.is_map
    assert abs(found.sound_speed - bodies.WATER).max() < 8


def test_half_a_ring_gets_one_speed_and_a_reason():
    half = pat.Receivers.points(bodies.RING.positions[:120])
    with pytest.warns(UserWarning, match="180 degrees"):
        found = pat.calibrate(water_operator(half), bodies.reference().traces[:120], water_speed=bodies.WATER)
    assert (found.sound_speed == bodies.WATER).all()


@pytest.mark.slow
def test_a_users_map_is_stepped_in_a_box_if_the_receivers_are_far(image_of, tmp_path):
    grid = pat.Grid((30, 30, 1), DX)
    speeds, p0 = 1500 + 40 * gaussian(grid, (0, 0, 0), 4 * DX), gaussian(grid, (0.3 * MM, 0, 0), 1.5 * DX)
    np.save(tmp_path / "speeds.npy", speeds)
    time = pat.TimeAxis(200, 25e-9, 64e-6)
    A = operator(grid, pat.Medium(speeds), pat.Receivers.ring(48, 100 * MM), time, engine="rays")
    np.save(tmp_path / "far.npy", A.forward(p0))
    scan = {"ring_radius": "100mm", "sampling_rate": "40MHz", "delay": "64us", "spacing": "0.1mm"}
    image = image_of(tmp_path / "far.npy", scan, sound_speed=tmp_path / "speeds.npy")
    assert image_of.result.settings["engine"] == "hybrid"
    assert image.argmax() == p0.argmax()


@pytest.mark.slow
def test_the_true_map_gives_as_good_an_image_in_a_box_as_stepped(mapped):
    body = bodies.reference()
    given = {"speed_map": None, "sound_speed": body.speeds}
    assert mapped(body, engine="hybrid", **given) < 1.03 * mapped(body, engine="stepping", **given)


@pytest.mark.slow
def test_a_map_is_found_from_a_wrong_single_speed(monkeypatch):
    """The middle band's search is made to return a speed 60 m/s off, as a side peak would."""
    search, wrong = calibrate._best_stretch, iter([1500 / 1590])
    monkeypatch.setattr(calibrate, "_best_stretch", lambda band: next(wrong, None) or search(band))
    body = bodies.reference()
    found = pat.calibrate(water_operator(), body.traces)
    assert found.water_speed == pytest.approx(bodies.WATER, abs=12)
    assert body.map_error(found.sound_speed) < 20


@pytest.mark.slow
def test_the_mouse_gets_a_plausible_map(image_of, measured):
    image_of(measured("mouse_msot.hdf5"), {"speed_map": "auto", "wavelengths": 0, "method": "das"})
    told = next(line for line in image_of.lines if "agreement of opposite views" in line)
    before, after = (float(word) for word in told.split()[-3::2])
    speeds = image_of.result.sound_speed
    assert after >= 2 * before
    assert 1429 < speeds.min() < speeds.max() < 1681
    assert 1500 < np.median(speeds[speeds > speeds.flat[0] + 5]) < 1600


@pytest.mark.slow
def test_the_housing_is_not_taken_for_part_of_a_mouse(measured):
    result = yardstick.mouse_arc(measured("mouse_arc.npy")).run(speed_map="auto", sound_speed="auto", method="das")
    is_tissue = result.sound_speed != result.sound_speed.flat[0]
    assert is_tissue[within(result.grid, (0, 0, 0), 6e-3)].all()
    assert is_tissue.mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["phantom_arc.d", "rotated/two_256.mat"])
def test_a_map_that_would_only_warp_a_phantom_is_refused(measured, name):
    result = yardstick.SCANS[name](measured(name)).run(speed_map="auto", sound_speed="auto", method="das")
    assert np.ptp(result.sound_speed) == 0

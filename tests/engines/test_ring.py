"""The ring engine against closed forms and Green's functions."""

import numpy as np
import pytest

import patops as pat
from patops.engines.kernels.dense_product import PANEL
from patops.engines.ring.low_rank import Factors
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, error_in_band

WATER = pat.Medium(1500)
ENGINES = ("ring", "green")
ANGLES = np.random.default_rng(0).uniform(0, 5, 37)


def on_circle(radius, centre=(0, 0)):
    return centre + radius * np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def crossing(cells, step=0.4, start=0):
    return pat.TimeAxis(int(cells / step), step * DX / 1500, start * DX / 1500)


SCANS = {
    "2D, the corners nearly on the circle": (pat.Grid((40, 33), DX), on_circle(26 * DX), crossing(90)),
    "a slice, off centre": (
        pat.Grid((30, 45, 1), DX),
        on_circle(80 * DX, (9.3 * DX, -20 * DX)),
        crossing(110, 0.5, 25),
    ),
    "a slice across y, sampled sparsely": (pat.Grid((33, 1, 28), DX), on_circle(50 * DX), crossing(80, 1.7)),
    "a short record": (pat.Grid((48, 48), DX), on_circle(200 * DX), crossing(30, 0.4, 180)),
}


def pair(grid, places, time, medium=WATER, **options):
    scan = grid, medium, pat.Receivers.points(places), time
    return [pat.PhotoacousticOperator(*scan, engine=engine, **options) for engine in ENGINES]


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize(("absorption", "smoothing"), [(0, None), (1, "blackman")])
def test_it_matches_greens_functions_and_is_transposed_exactly(name, absorption, smoothing):
    ring, green = pair(*SCANS[name], pat.Medium(1500, absorption=absorption), smoothing=smoothing, dtype=float)
    corner = np.zeros(ring.input_shape)
    corner.flat[-1] = 1
    for image in np.random.default_rng(0).standard_normal(corner.shape), pat.phantoms.vessels(ring.grid), corner:
        assert relative_error(ring.forward(image), green.forward(image)) < min(error_in_band(ring), 1e-3)
    assert pat.dot_test(ring) < 1e-12


@pytest.mark.parametrize("width", [1.5, 12])
def test_a_gaussian_matches_the_closed_form(width):
    grid, places, time = pat.Grid((128, 128), DX), on_circle(300 * DX), crossing(400, 0.5, 200)
    A = pair(grid, places, time, smoothing=None)[0]
    centre = (5 * DX, -3 * DX)
    truth = closed_forms.pressure(places, time.times, width * DX, centre)
    assert relative_error(A.forward(pat.phantoms.gaussian(grid, width * DX, centre)), truth) < 3e-4


def test_the_estimate_counts_receivers_that_are_slightly_off_the_circle():
    grid, places, time = SCANS["a short record"]
    jitter = 1 + 5e-5 * np.random.default_rng(0).uniform(-1, 1, (len(places), 1))
    ring, green = pair(grid, places * jitter, time, smoothing=None)
    noise = np.random.default_rng(0).standard_normal(grid.shape)
    assert 0.1 * error_in_band(ring) < relative_error(ring.forward(noise), green.forward(noise)) < error_in_band(ring)


@pytest.mark.parametrize("rows", [(), (len(ANGLES),)], ids=["one for all", "one each"])
@pytest.mark.parametrize("name", ["2D, the corners nearly on the circle", "a short record"])
def test_an_impulse_response_acts_as_on_greens_functions(name, rows):
    response = np.random.default_rng(0).standard_normal((*rows, 24))
    ring, green = pair(*SCANS[name], impulse_response=response, dtype=float)
    noise = np.random.default_rng(0).standard_normal(ring.input_shape)
    assert relative_error(ring.forward(noise), green.forward(noise)) < 3e-4
    assert pat.dot_test(ring) < 1e-12


def test_neither_a_stack_nor_the_threads_change_a_bit():
    one, two = (pair(*SCANS["a slice, off centre"], threads=threads)[0] for threads in (1, 2))
    images, traces = (np.random.default_rng(0).standard_normal((n, 3), np.float32) for n in one.shape[::-1])
    np.testing.assert_array_equal(two @ images, np.transpose([one @ image for image in images.T]))
    np.testing.assert_array_equal(two.T @ traces, np.transpose([one.T @ frame for frame in traces.T]))


@pytest.mark.parametrize(
    ("shape", "count", "width", "apodization"),
    [((96, 80, 1), 141, 3, None), ((60, 70, 1), 20, 90, None), ((64, 50), 20, 60, lambda at: 1.2 - at[:, 0] ** 2)],
    ids=["many narrow", "wide", "tapered"],
)
def test_faces_of_any_width_match_greens_functions(shape, count, width, apodization):
    faces = pat.Receivers.ring(count, 150 * DX, width * DX, apodization=apodization)
    scan = pat.Grid(shape, DX), WATER, faces, crossing(160, 0.5, 70)
    ring, green = (pat.PhotoacousticOperator(*scan, engine=name, smoothing=None, dtype=float) for name in ENGINES)
    corner = np.zeros(shape)
    corner.flat[-1] = 1
    for image in np.random.default_rng(0).standard_normal(shape), pat.phantoms.vessels(ring.grid), corner:
        assert relative_error(ring.forward(image), green.forward(image)) < min(error_in_band(ring), 2e-3)
    assert pat.dot_test(ring) < 1e-12


@pytest.mark.parametrize("fault", ["tilted", "of two widths", "lopsided"])
def test_faces_that_are_not_one_face_turned_get_another_engine(fault):
    places = on_circle(80 * DX)
    normals = -places + 0.05 * places[:, ::-1] * (1, -1) * (fault == "tilted")
    widths = DX * (10 + 0.5 * (np.arange(len(places)) % 2) * (fault == "of two widths"))
    apodization = (lambda at: 1 + 0.3 * at[:, 0]) if fault == "lopsided" else None
    faces = pat.Receivers.segments(places, normals, widths, apodization=apodization)
    scan = pat.Grid((32, 32), DX), WATER, faces, crossing(120)
    with pytest.raises(ValueError, match="faces are all alike"):
        pat.PhotoacousticOperator(*scan, engine="ring")
    assert pat.PhotoacousticOperator(*scan, accuracy=0.01).engine != "ring"


@pytest.mark.parametrize("shape", [(300, 411), (5, 1), (64, 900)])
def test_a_matrix_of_waves_in_blocks_of_low_rank_multiplies_as_the_dense_one(shape):
    matrix = np.cos(np.outer(np.linspace(0, 2, shape[0]), np.arange(shape[1])))
    factors = Factors.of(matrix, np.dtype(float))
    for dense, blocks in (matrix, factors), (matrix.T, factors.transposed()):
        right = np.random.default_rng(0).standard_normal((3, dense.shape[1], 2 * PANEL))
        assert relative_error(blocks.times(right, len(dense), 2), dense @ right) < 1e-4


def test_auto_takes_it_only_within_a_tolerance():
    scan = pat.Grid((128, 128, 1), DX), WATER, pat.Receivers.arc(256, 200 * DX, 4.7), crossing(200, 0.5, 100)
    chosen = [pat.PhotoacousticOperator(*scan, accuracy=accuracy).engine for accuracy in (None, 5e-4, 0.01)]
    assert chosen == ["green", "green", "ring"]


@pytest.mark.parametrize(
    ("shape", "places", "cause"),
    [
        ((32, 32), on_circle(40 * DX) * (1, 1.01), "on one circle"),
        ((32, 32), np.c_[ANGLES * DX, np.full(37, 30 * DX)], "on one circle"),
        ((32, 32, 1), np.c_[on_circle(40 * DX), np.full(37, 3 * DX)], "in the plane of the image"),
        ((32, 32), on_circle(20 * DX), "inside the receivers' circle"),
        ((32, 32), on_circle(20 * DX, (60 * DX, 0)), "inside the receivers' circle"),
        ((16, 16, 16), np.c_[on_circle(40 * DX), np.zeros(37)], "2D image or a thin slice"),
    ],
)
def test_other_scans_get_a_clear_error_or_another_engine(shape, places, cause):
    scan = pat.Grid(shape, DX), WATER, pat.Receivers.points(places), crossing(60)
    with pytest.raises(ValueError, match=cause):
        pat.PhotoacousticOperator(*scan, engine="ring")
    assert pat.PhotoacousticOperator(*scan, accuracy=0.01).engine != "ring"

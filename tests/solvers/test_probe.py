"""Under a probe: products of traces, the coherence factor, an acceptance angle, and a lens."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import patops as pat
from patops.adapters.ultrasound import ultrasound_layer
from patops.io.layers import layers_of
from tests.closed_forms import relative_error
from tests.made_results import result_of

GRID = pat.Grid((40, 1, 150), 0.05e-3, (0.01e-3, 0, 6e-3))
PROBE, TIME = pat.Receivers.line(24, 0.4e-3, center=(0, 0, 0)), pat.TimeAxis(500, 20e-9)
WIRES = np.array([(0.3e-3, 0, 5e-3), (-0.5e-3, 0, 8e-3)])
CELLS = np.stack(np.meshgrid(*GRID.axes, indexing="ij"), -1)
OFFSETS = CELLS - PROBE.positions[:, None, None, None]
DISTANCES = np.linalg.norm(OFFSETS, axis=-1)


def pulse(late):
    return -late / 80e-9 * np.exp(-((late / 80e-9) ** 2) / 2)


def heard(times):
    """Return what each element hears at its own times, in closed form."""
    arrivals = np.linalg.norm(PROBE.positions[:, None] - WIRES, axis=2) / 1500
    return sum(pulse(times - each.reshape(-1, *[1] * (times.ndim - 1))) for each in arrivals.T)


@pytest.mark.parametrize("coherence_factor", [False, True])
@pytest.mark.parametrize(("f_number", "angle"), [(0, None), (None, None), (None, 0.3)])
@pytest.mark.parametrize("method", ["das", "dmas"])
def test_the_published_definitions(method, f_number, angle, coherence_factor):
    is_heard = np.arccos(OFFSETS[..., 2] / DISTANCES) <= (angle or (np.pi if f_number == 0 else np.arctan(0.5)))
    s = heard(DISTANCES / 1500) * is_heard
    truth = s.sum(axis=0) / len(s)
    if method == "dmas":
        truth = sum(np.sign(a * b) * np.sqrt(abs(a * b)) for a, b in itertools.combinations(s, 2))
    if coherence_factor:
        truth = truth * s.sum(axis=0) ** 2 / (is_heard.sum(axis=0) * (s**2).sum(axis=0) + 1e-300)
    A = pat.PhotoacousticOperator(GRID, pat.Medium(1500), PROBE, TIME, acceptance_angle=angle)
    options = {"method": method, "f_number": f_number, "coherence_factor": coherence_factor}
    assert relative_error(pat.reconstruct(A, heard(TIME.times[None]), **options).image, truth) < 5e-3


def test_a_cell_is_heard_only_within_the_angle_and_the_transpose_is_exact():
    options = {"smoothing": None, "dtype": np.float64}
    wide = pat.PhotoacousticOperator(GRID, pat.Medium(1500), PROBE, TIME, engine="green", **options)
    narrow = pickle.loads(
        pickle.dumps(pat.PhotoacousticOperator(GRID, wide.medium, PROBE, TIME, acceptance_angle=0.4, **options))
    )
    cell = np.zeros(GRID.shape)
    cell[7, 0, 60] = 1
    is_heard = np.arccos(OFFSETS[:, 7, 0, 60, 2] / DISTANCES[:, 7, 0, 60]) < 0.4
    assert 0 < is_heard.sum() < len(PROBE)
    np.testing.assert_allclose(narrow.forward(cell), wide.forward(cell) * is_heard[:, None], atol=1e-14)
    assert pat.dot_test(narrow) < 1e-12
    stack = np.random.default_rng(0).random((narrow.shape[1], 4))
    np.testing.assert_allclose((narrow @ stack)[:, 2], narrow @ stack[:, 2], atol=1e-12)


@pytest.mark.parametrize("method", ["das", "dmas", "backprojection", "restored", "reweighted", "lsqr", "fista"])
def test_every_method_ignores_what_no_cone_reaches(method):
    """Only the first element hears anything, so nothing far aside of it can be known."""
    A = pat.PhotoacousticOperator(
        pat.Grid((100, 1, 40), 0.1e-3, (0, 0, 4e-3)), pat.Medium(1500), PROBE, TIME, acceptance_angle=0.4
    )
    traces = np.random.default_rng(0).normal(size=A.output_shape) * (np.arange(24) < 2)[:, None]
    image = abs(pat.reconstruct(A, traces, method=method, iterations=2).image)
    assert image[60:].max() < 0.02 * image.max()


def test_what_cannot_have_an_angle_says_so():
    with pytest.raises(ValueError, match='use engine="green"'):
        pat.PhotoacousticOperator(GRID, pat.Medium(1500), PROBE, TIME, engine="stepping", acceptance_angle=0.4)
    with pytest.raises(ValueError, match="in radians"):
        pat.PhotoacousticOperator(GRID, pat.Medium(1500), PROBE, TIME, acceptance_angle=30)
    A = pat.PhotoacousticOperator(GRID, pat.Medium(1500), PROBE, TIME, acceptance_angle=0.4)
    with pytest.raises(ValueError, match="in every direction"):
        pat.reconstruct(A, np.zeros(A.output_shape), method="time_reversal")
    with pytest.raises(ValueError, match="das or dmas"):
        pat.reconstruct(A, np.zeros(A.output_shape), coherence_factor=True)


def under_layer(speed, thickness, sense=1):
    elements, crossings = (np.arange(64) - 31.5) * 0.25e-3, np.linspace(-10e-3, 10e-3, 20001)
    legs = (
        np.hypot(crossings - elements[:, None], thickness) / speed + np.hypot(crossings - 1e-3, 7e-3 - thickness) / 1540
    )
    probe = pat.Receivers.points(np.outer(elements, (1, 0, 0)), np.tile((0, 0, sense), (64, 1)))
    return pat.Scan(pulse(TIME.times - legs.min(axis=1)[:, None]), probe, TIME, 1540)


@pytest.mark.filterwarnings("ignore:the polarity is in doubt")
@pytest.mark.parametrize(
    ("speed", "thickness", "sense", "method"),
    [(1000, 2e-3, 1, "das"), (1000, 2e-3, -1, "dmas"), (2200, 3e-3, 1, "backprojection"), (1000, 1e-3, 1, "restored")],
)
def test_a_wire_behind_a_layer_is_in_its_place_and_in_focus(speed, thickness, sense, method):
    view = {"size": "4mm", "center": (0, 0, sense * 7e-3), "spacing": "0.05mm", "method": method, "envelope": True}
    clear = pat.reconstruct_scan(under_layer(1540, thickness, sense), **view)
    plan = pat.plan(under_layer(speed, thickness, sense), layer_thickness=thickness, layer_speed=speed, **view)
    image = pickle.loads(pickle.dumps(plan)).run().image
    x, _, z = np.unravel_index(image.argmax(), image.shape)[2:]
    assert (clear.x[x], clear.z[z]) == pytest.approx((1e-3, sense * 7e-3), abs=0.08e-3)
    assert image.max() > 0.85 * clear.image.max()


def test_bent_rays_arrive_when_the_stepped_wave_does():
    """Straight rays would be over two samples late at the outer elements."""
    view = {"size": "2mm", "center": (0, 0, 7e-3), "spacing": "0.05mm", "method": "das", "propagation": "cylindrical"}
    rays = pat.plan(under_layer(1100, 2e-3), layer_thickness="2mm", layer_speed=1100, **view).operator
    source = pat.phantoms.gaussian(rays.grid, 0.1e-3, rays.grid.center)
    stepped = pat.PhotoacousticOperator(
        rays.grid, rays.medium, rays.receivers, rays.time, smoothing=None, engine="stepping"
    )
    assert abs(rays.forward(source).argmax(axis=1) - stepped.forward(source).argmax(axis=1)).max() <= 1


def test_a_layer_needs_both_its_numbers_and_a_flat_probe(command):
    with pytest.raises(ValueError, match="needs both"):
        pat.plan(under_layer(1000, 2e-3), layer_speed=1000)
    ring = pat.Scan(np.ones((16, 500)), pat.Receivers.ring(16, 5e-3), TIME, 1500)
    with pytest.raises(ValueError, match="against a flat probe"):
        pat.plan(ring, layer_thickness="1mm", layer_speed=1000)
    np.save("scan.npy", under_layer(1000, 2e-3).traces[0, 0])
    flags = "--pitch 0.25mm --sampling-rate 50MHz --sound-speed 1540 --layer-thickness 2mm --layer-speed 1000"
    said = command("reconstruct", "scan.npy", *flags.split(), "--coherence-factor", "--method", "dmas", "-o", "a.h5")[1]
    assert "behind a layer of 1000 m/s" in said
    assert command("reconstruct", "scan.npy", "--scan", "a.h5", "-o", "b.h5")[0] == 0
    np.testing.assert_array_equal(pat.load_result("a.h5").image, pat.load_result("b.h5").image)


@pytest.mark.usefixtures("in_own_folder")
def test_an_ultrasound_picture_lies_at_its_stated_edges():
    Image.fromarray(np.zeros((30, 40, 3), np.uint8)).save("echoes.jpg")
    layers = layers_of(result_of(GRID))
    _, place, _ = ultrasound_layer(Path("echoes.jpg"), "-10mm,10mm,0,30mm", layers)
    assert (*place["scale"], *place["translate"]) == pytest.approx((1, 0.5, 0.5, -9.75))
    with pytest.raises(ValueError, match="misses the result, whose z is"):
        ultrasound_layer(Path("echoes.jpg"), "-10mm,10mm,20mm,30mm", layers)
    with pytest.raises(ValueError, match="left, right, top and bottom"):
        ultrasound_layer(Path("echoes.jpg"), "-10,10,0,30", layers)

import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, disc_error, fine_axes
from tests.sketches import MM, WATER, gaussian, operator, reconstructed


@pytest.mark.parametrize(("name", "limit"), [("disc_tissue", 5e-4), ("disc_bone", 7e-3)])
def test_a_disc_matches_its_series(name, limit):
    assert disc_error(name, 8) < limit < disc_error(name) / 4


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("offset", [0.0, 0.25])
def test_an_echo_comes_from_the_true_place_of_a_wall(ndim, offset):
    """At equal speeds the echo of a density step is exactly that of a mirrored source."""
    grid, wall = pat.Grid((40, 24, 24)[:ndim], DX), (10 + offset) * DX
    beyond = np.meshgrid(*fine_axes(grid, 4), indexing="ij")[0] > wall
    medium, axis = pat.Medium.from_fine(grid, 1500, np.where(beyond, 1300, 1000)), np.eye(ndim)[0]
    place, time = [(-9.3 * DX, 2 * DX, DX)[:ndim]], pat.TimeAxis(120, 25e-9)
    scan, p0 = (pat.Receivers.points(place), time), gaussian(grid, 0 * axis, 2 * DX)
    echo = operator(grid, medium, *scan).forward(p0) - operator(grid, WATER, *scan, engine="stepping").forward(p0)
    mirrored = closed_forms.pressure(place, time.times, 2 * DX, 2 * wall * axis)
    assert relative_error(echo, 300 / 2300 * mirrored) < 0.02


def test_a_bodys_ellipse_has_no_staircase():
    grid, semi_axes = pat.Grid((72, 72), DX), (2.33 * MM, 1.61 * MM)
    x, y = np.meshgrid(*fine_axes(grid, 16), indexing="ij")
    fine = pat.Medium.from_fine(grid, np.where(np.hypot(x / semi_axes[0], y / semi_axes[1]) < 1, 1620.0, 1500))
    body = pat.Medium(1500, body=pat.Body.ellipse((0, 0), semi_axes, 1620))
    scan, p0 = (pat.Receivers.ring(8, 3.2 * MM), pat.TimeAxis(200, 20e-9)), gaussian(grid, (0.5 * MM, 0), 2.5 * DX)
    assert relative_error(*(operator(grid, medium, *scan).forward(p0) for medium in (body, fine))) < 5e-4


def test_gas_stays_positive_and_stable():
    grid = pat.Grid((32, 32), DX)
    x, y = np.meshgrid(*fine_axes(grid, 5), indexing="ij")
    air, bone = np.hypot(x - MM, y) < 0.43 * MM, x > 0.52 * MM
    maps = [np.select([air, bone], pair, water) for *pair, water in ((343, 2800, 1500), (1.2, 1900, 1000), (0, 4, 0.1))]
    medium = pat.Medium.from_fine(grid, *maps)
    assert medium.density.min() == pytest.approx(1.2)
    A = pat.PhotoacousticOperator(grid, medium, pat.Receivers.ring(4, 1.5 * MM), pat.TimeAxis(500, 40e-9))
    traces = abs(A.forward(gaussian(grid, (-0.7 * MM, 0), 2 * DX)))
    assert traces[:, -100:].max() < 0.1 * traces.max() < 0.1


def test_maps_may_differ_in_fineness_but_must_tile_the_grid():
    grid, speeds = pat.Grid((6, 4), DX), np.random.default_rng(0).uniform(1450, 1600, (6, 4))
    medium = pat.Medium.from_fine(grid, speeds, absorption=np.tile([0.0, 1.0], (18, 4)))
    np.testing.assert_allclose(medium.sound_speed, speeds)
    np.testing.assert_allclose(medium.absorption, np.full(grid.shape, 0.5))
    with pytest.raises(ValueError, match=r"density has shape .* no whole multiple"):
        pat.Medium.from_fine(grid, speeds, np.ones((9, 4)))


def test_the_command_keeps_the_edges_of_a_finer_map(tmp_path):
    grid = pat.Grid((40, 40), DX)
    x, y = np.meshgrid(*fine_axes(grid, 4), indexing="ij")
    speeds, p0 = np.where(np.hypot(x, y) < 1.23 * MM, 1700.0, 1500), gaussian(grid, (0.3 * MM, 0), 1.5 * DX)
    np.save(tmp_path / "speeds.npy", speeds)
    medium = pat.Medium.from_fine(grid, speeds)
    data = operator(grid, medium, pat.Receivers.ring(64, 1.9 * MM), pat.TimeAxis(160, 25e-9)).forward(p0)
    scan = {"ring_radius": "1.9mm", "spacing": "0.1mm", "size": "4mm", "propagation": "cylindrical"}
    result = reconstructed(tmp_path, data, sound_speed=tmp_path / "speeds.npy", **scan)
    assert relative_error(result.image.squeeze(), p0) < 0.05

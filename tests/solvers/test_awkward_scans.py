"""Scans whose medium or layout once misled a direct method."""

import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX
from tests.sketches import AIR_SPEED, MM, WATER, coordinates, gaussian, operator, reconstructed


@pytest.mark.parametrize("route", ["command", "time reversal"])
def test_one_slow_cell_does_not_blur_the_whole_image(tmp_path, route):
    grid, ring, time = pat.Grid((48, 48), DX), pat.Receivers.ring(64, 2.1 * MM), pat.TimeAxis(160, 25e-9)
    speeds = np.full(grid.shape, 1500.0)
    speeds[2, 2] = AIR_SPEED
    A = operator(grid, pat.Medium(speeds), ring, time)
    data = A.forward(gaussian(grid, (0.3 * MM, -0.2 * MM), 0.12 * MM))

    if route == "command":
        np.save(tmp_path / "speeds.npy", speeds)
        settings = {"ring_radius": "2.1mm", "spacing": "0.1mm", "propagation": "cylindrical"}
        image = reconstructed(tmp_path, data, sound_speed=tmp_path / "speeds.npy", **settings).image
    else:
        image = pat.reconstruct(A, data, method="time_reversal").image

    assert image.max() == pytest.approx(1, abs=0.15)


def test_the_default_window_keeps_the_skin(tmp_path):
    grid = pat.Grid((48, 1, 32), DX, center=(0, 0, 1.6 * MM))
    x, _, z = coordinates(grid)
    skin = np.exp(-(((z - 0.4 * MM) / DX) ** 2) / 2 - (x / (1.5 * MM)) ** 4)
    data = operator(grid, WATER, pat.Receivers.line(48, DX, center=(0, 0, 0)), pat.TimeAxis(200, 25e-9)).forward(skin)

    settings = {"pitch": "0.1mm", "sound_speed": 1500, "spacing": "0.1mm", "size": "4.8mm,3.2mm"}
    result = reconstructed(tmp_path, data, method="backprojection", **settings)

    assert result.image[0, 0, abs(result.x).argmin(), 0].max() == pytest.approx(1, abs=0.15)


def test_several_views_of_a_linear_array_image_their_plane(tmp_path):
    facings = [np.array([np.sin(angle), np.cos(angle)]) for angle in np.radians([-30, 0, 30])]
    positions = np.vstack([pat.Receivers.line(32, 0.3 * MM, center=-6 * MM * n, normal=n).positions for n in facings])
    np.savetxt(tmp_path / "positions.csv", positions, delimiter=",")
    grid, absorber = pat.Grid((20, 20, 1), 0.2 * MM), (0.6 * MM, -0.4 * MM, 0)
    A = operator(grid, WATER, pat.Receivers.points(positions), pat.TimeAxis(400, 25e-9))
    data = A.forward(gaussian(grid, absorber, 0.25 * MM))

    settings = {"sound_speed": 1500, "spacing": "0.2mm", "size": "4mm", "center": "0,0,0", "iterations": 5}
    result = reconstructed(tmp_path, data, positions=tmp_path / "positions.csv", **settings)
    assert result.image.shape[2:] == (20, 20, 1)
    i, j, k = np.unravel_index(result.image.argmax(), result.image.shape[2:])
    assert (result.x[i], result.y[j], result.z[k]) == pytest.approx(absorber, abs=0.25 * MM)


@pytest.mark.parametrize("method", ["backprojection", "time_reversal"])
def test_points_on_a_line_reconstruct_as_the_line_does(method):
    grid, time = pat.Grid((96, 32), DX, center=(0, 1.8 * MM)), pat.TimeAxis(260, 25e-9)
    line = pat.Receivers.line(96, DX)
    A = operator(grid, WATER, line, time)
    data = A.forward(gaussian(grid, (3 * MM, 1.2 * MM), 0.2 * MM) + gaussian(grid, (-1 * MM, 1.8 * MM), 0.2 * MM))
    expected = pat.reconstruct(A, data, method=method).image

    bare = operator(grid, WATER, pat.Receivers.points(line.positions), time)
    assert relative_error(pat.reconstruct(bare, data, method=method).image, expected) < 0.05


def test_repeated_positions_do_not_change_a_backprojection():
    grid, ring, time = pat.Grid((48, 48), DX), pat.Receivers.ring(96, 3.5 * MM), pat.TimeAxis(300, 25e-9)
    A = operator(grid, WATER, ring, time)
    data = A.forward(gaussian(grid, (1 * MM, 0.5 * MM), 0.2 * MM) + gaussian(grid, (-1 * MM, -1 * MM), 0.2 * MM))
    expected = pat.reconstruct(A, data, method="backprojection").image

    order = np.r_[0:96, 0:48, 0:48]
    repeated = operator(grid, WATER, pat.Receivers.points(ring.positions[order], ring.normals[order]), time)

    assert relative_error(pat.reconstruct(repeated, data[order], method="backprojection").image, expected) < 0.03

"""Scenes in which a wrong answer would look right: odd receivers, extreme media and long paths."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from scipy.signal import resample

import patops as pat
from tests.closed_forms import relative_error

MM = 1e-3
DX = 0.1 * MM
WATER = pat.Medium(1500.0)


def operator(grid, medium, receivers, time, **options):
    return pat.PhotoacousticOperator(grid, medium, receivers, time, threads=1, **({"smoothing": None} | options))


def coordinates(grid):
    return np.meshgrid(*grid.axes, indexing="ij")


def gaussian(grid, center, width):
    return np.exp(-sum((x - c) ** 2 for x, c in zip(coordinates(grid), center, strict=True)) / (2 * width**2))


def brightest_place(grid, image):
    return tuple(axis[i] for axis, i in zip(grid.axes, np.unravel_index(image.argmax(), image.shape), strict=True))


def peak_times(traces, time):
    return time.start + resample(traces, 16 * time.samples, axis=1).argmax(axis=1) * time.dt / 16


@contextlib.contextmanager
def or_message_naming(cause):
    """Accept a ValueError or a warning in place of the right answer, if it matches this pattern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            if not re.search(cause, str(error)):
                raise
        except AssertionError:
            if not any(re.search(cause, str(warning.message)) for warning in caught):
                raise


def check_automatic_speed(folder, data, truth, **settings):
    """The speed found in a 40 MHz sinogram must be right, or be doubted."""
    source, output, lines = folder / "traces.npy", folder / "image.h5", []
    np.save(source, data)
    with or_message_naming("focus|sound.speed"):
        settings |= {"sampling_rate": "40MHz", "sound_speed": "auto", "spacing": "0.1mm", "method": "das", "threads": 1}
        pat.reconstruct_file(source, output, report=lines.append, **settings)
        if not any(re.search("warning.*(focus|sound.speed)", line) for line in lines):
            assert pat.load_result(output).settings["sound_speed"] == pytest.approx(truth, abs=25)


def test_the_automatic_speed_under_a_linear_probe_is_right_or_doubted(tmp_path):
    grid, probe = pat.Grid((96, 1, 96), DX, center=(0, 0, 8 * MM)), pat.Receivers.line(64, 0.2 * MM, center=(0, 0, 0))
    data = operator(grid, pat.Medium(1480.0), probe, pat.TimeAxis(500, 25e-9)).forward(pat.phantoms.vessels(grid))

    check_automatic_speed(tmp_path, data, 1480, pitch="0.2mm", size="9.6mm", center="0,0,8mm")


def test_the_automatic_speed_in_a_small_field_is_right_or_doubted(tmp_path):
    grid, ring = pat.Grid((32, 32, 1), DX), pat.Receivers.ring(64, 40 * MM)
    A = operator(grid, pat.Medium(1480.0), ring, pat.TimeAxis(1400, 25e-9))
    data = A.forward(gaussian(grid, (0.3 * MM, 0.2 * MM, 0), 0.15 * MM))

    check_automatic_speed(tmp_path, data, 1480, ring_radius="40mm", size="3.2mm")


@pytest.mark.parametrize("method", ["das", "backprojection"])
def test_a_target_at_the_focus_of_a_scanned_bowl_is_imaged_there(method):
    grid, focus = pat.Grid((21, 1, 41), 0.05 * MM, center=(0, 0, 8 * MM)), (0, 0, 8 * MM)
    apexes = pat.Receivers.line(11, DX, center=(0, 0, 0)).positions
    A = operator(grid, WATER, pat.Receivers.bowls(apexes, (0, 0, 1), 4 * MM, 8 * MM), pat.TimeAxis(400, 20e-9))

    image = pat.reconstruct(A, A.forward(gaussian(grid, focus, 0.08 * MM)), method=method).image

    assert brightest_place(grid, image) == pytest.approx(focus, abs=0.17 * MM)


def test_rays_cross_the_gap_to_a_probe_at_the_speed_of_the_edge_that_faces_it():
    grid, time = pat.Grid((48, 48), DX, center=(0, 2.4 * MM)), pat.TimeAxis(400, 25e-9)
    medium = pat.Medium(np.where(coordinates(grid)[1] > 0.8 * MM, 1580.0, 1490.0))
    probe, p0 = pat.Receivers.points([(0, -10 * MM), (1 * MM, -10 * MM)]), gaussian(grid, (0, 2.5 * MM), 0.2 * MM)
    expected = peak_times(operator(grid, medium, probe, time, engine="stepping").forward(p0), time)

    found = peak_times(operator(grid, medium, probe, time, engine="rays").forward(p0), time)
    assert found == pytest.approx(expected, abs=25e-9)


def test_rays_reach_a_receiver_far_out_of_the_slice_on_time():
    grid, time = pat.Grid((40, 40, 1), 0.2 * MM), pat.TimeAxis(600, 40e-9)
    x, y, _ = coordinates(grid)
    medium = pat.Medium(np.where(np.hypot(x, y) < 3.5 * MM, 1560.0, 1500.0))
    above, p0 = pat.Receivers.points([(1 * MM, 0, 30 * MM)]), gaussian(grid, (0, 0, 0), 0.3 * MM)
    expected = peak_times(operator(grid, pat.Medium(1560.0), above, time, engine="green").forward(p0), time)

    found = peak_times(operator(grid, medium, above, time, engine="rays").forward(p0), time)
    assert found == pytest.approx(expected, abs=40e-9)


@pytest.mark.slow
def test_the_default_pml_absorbs_along_a_narrow_grid():
    grid, time = pat.Grid((1024, 16), DX), pat.TimeAxis(160, 25e-9, 64.5e-6)
    receiver, p0 = pat.Receivers.points([(50 * MM, 0)]), gaussian(grid, (-50 * MM, 0), 0.15 * MM)
    expected = operator(grid, WATER, receiver, time, engine="green").forward(p0)

    assert relative_error(operator(grid, WATER, receiver, time, engine="stepping").forward(p0), expected) < 0.03


def test_a_steel_needle_does_not_turn_tissue_into_gas():
    grid, time = pat.Grid((64, 48), DX), pat.TimeAxis(100, 20e-9)
    receivers = pat.Receivers.points([(0.5 * MM, 0.5 * MM), (0.8 * MM, -1 * MM)])
    x, y = coordinates(grid)
    air, needle = x > 2.25 * MM, np.hypot(x + 2.6 * MM, y) < 0.25 * MM
    skin = ((x > 1.75 * MM) & ~air) * np.exp(-((y / (0.6 * MM)) ** 2))
    speed, density = np.where(air, 343.0, 1540), np.where(air, 1.2, 1050)
    expected = operator(grid, pat.Medium(speed, density), receivers, time, smoothing="blackman").forward(skin)

    pierced = pat.Medium(np.where(needle, 5900, speed), np.where(needle, 7900, density))

    assert relative_error(operator(grid, pierced, receivers, time, smoothing="blackman").forward(skin), expected) < 0.02


def test_the_automatic_engine_stays_accurate_over_a_long_path():
    grid, time, receiver = pat.Grid((32, 32), DX), pat.TimeAxis(160, 25e-9, 38e-6), pat.Receivers.points([(60 * MM, 0)])
    law, speeds = {"absorption": 0.1, "absorption_power": 1.5}, np.full(grid.shape, 1500.0)
    speeds[3, 3] += 0.01
    p0 = gaussian(grid, (0, 0), 0.03 * MM)
    expected = operator(grid, pat.Medium(1500.0, **law), receiver, time, smoothing="blackman", engine="green").forward(
        p0
    )

    found = operator(grid, pat.Medium(speeds, **law), receiver, time, smoothing="blackman").forward(p0)

    assert relative_error(found, expected) < 0.02


def test_stepping_follows_the_power_law_in_bone():
    grid, time, receiver = pat.Grid((48, 48), DX), pat.TimeAxis(120, 20e-9), pat.Receivers.points([(1.8 * MM, 0)])
    p0 = gaussian(grid, (0, 0), 0.25 * MM)

    bone = pat.Medium(2800, 1850, absorption=8, absorption_power=1.15)
    expected = operator(grid, bone, receiver, time, engine="green").forward(p0)
    assert relative_error(operator(grid, bone, receiver, time, engine="stepping").forward(p0), expected) < 0.025


def test_delay_and_sum_is_not_silently_blank_behind_the_default_normal():
    grid, absorber = pat.Grid((48, 32), DX, center=(0, -2.5 * MM)), (0.5 * MM, -2.4 * MM)

    A = operator(grid, WATER, pat.Receivers.line(48, DX), pat.TimeAxis(200, 25e-9))
    image = pat.reconstruct(A, A.forward(gaussian(grid, absorber, 0.15 * MM)), method="das").image
    assert brightest_place(grid, image) == pytest.approx(absorber, abs=0.25 * MM)


def test_a_probe_may_have_a_hann_apodization():
    grid, time, hann = pat.Grid((48, 32), DX, center=(0, 2.5 * MM)), pat.TimeAxis(200, 25e-9), np.hanning(48)
    absorber = (0.5 * MM, 2.4 * MM)
    p0 = gaussian(grid, absorber, 0.15 * MM)
    expected = hann[:, None] * operator(grid, WATER, pat.Receivers.line(48, DX), time, engine="green").forward(p0)

    A = operator(grid, WATER, pat.Receivers.line(48, DX, apodization=hann), time)

    assert relative_error(A.forward(p0), expected) < 0.01
    assert brightest_place(grid, pat.reconstruct(A, expected, method="das").image) == pytest.approx(
        absorber, abs=0.25 * MM
    )


def test_the_planar_engine_tells_tiny_sensitivities_apart():
    grid, time = pat.Grid((48, 32), DX, center=(0, 2.5 * MM)), pat.TimeAxis(200, 25e-9)
    gains, p0 = 1e-9 * np.linspace(0.5, 1.5, 48), gaussian(grid, (0.5 * MM, 2.4 * MM), 0.15 * MM)
    expected = gains[:, None] * operator(grid, WATER, pat.Receivers.line(48, DX), time, engine="green").forward(p0)

    with or_message_naming("identical|sensitivit|apodization"):
        A = operator(grid, WATER, pat.Receivers.line(48, DX, apodization=gains), time, engine="planar")
        assert relative_error(A.forward(p0), expected) < 0.01


def test_one_hot_pixel_does_not_blank_the_saturation():
    vessels = pat.phantoms.vessels(pat.Grid((64, 64), DX))
    images = np.multiply.outer([0.3 * 1794.28 + 0.7 * 290, 0.3 * 691.32 + 0.7 * 1058], vessels)
    images[:, 2, 3] = 50 * images.max()

    so2 = pat.unmix(images, [700, 850]).so2

    assert so2[vessels > 0.5] == pytest.approx(0.7, abs=0.01)
    assert np.isnan(so2[vessels == 0]).mean() > 0.99

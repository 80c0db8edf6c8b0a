"""The field and the cells stay sane, whatever the array and the noise."""

import numpy as np
import pytest

import patops as pat
from tests import closed_forms, strangers
from tests.strangers import MM, band, filtered, within

RATE = 20e6


def ring(count, radius):
    return pat.Receivers.ring(count, radius, center=(0, 0, 0)).positions


def balls(positions, places, samples, start=0.0, sigma=0.25 * MM):
    times = start + np.arange(samples) / RATE
    return sum(closed_forms.pressure(positions, times, sigma, np.multiply(place, MM)) for place in places)


def scan_of(traces, receivers, noise=0.0, start=0.0, **more):
    noisy = traces + noise * abs(traces).max() * np.random.default_rng(0).standard_normal(traces.shape)
    return pat.Scan(noisy, receivers, pat.TimeAxis(traces.shape[-1], 1 / RATE, start), 1500, **more)


def brightest(result):
    cell = np.unravel_index(result.image[0, 0].argmax(), result.grid.shape)
    return [axis[index] / MM for axis, index in zip(result.grid.axes, cell, strict=True)]


@pytest.mark.parametrize(("shape", "place"), [((1, 2), (0, 1)), ((1, 9), (0, 4)), ((40, 2), (17, 1))])
def test_the_field_holds_a_dye_that_one_wavelength_of_one_frame_shows(shape, place):
    positions = ring(96, 20 * MM)
    traces = np.tile(balls(positions, [(0, 0, 0), (1, 1, 0)], 500), (*shape, 1, 1))
    traces[place] += 0.3 * balls(positions, [(-6, 4, 0)], 500)
    grid = pat.plan(scan_of(traces, positions, 0.003), method="das").grid
    assert within(grid, (-6 * MM, 4 * MM, 0), 0.3 * MM).any()
    assert grid.shape[0] * grid.spacing < 20 * MM


@pytest.mark.parametrize("frames", [1, 30])
def test_the_field_under_a_distant_ring_is_about_the_size_of_the_sample(frames):
    positions = ring(128, 110 * MM)
    traces = np.tile(balls(positions, [(3, -1, 0), (-2, 2, 0)], 340, 65e-6), (frames, 1, 1))
    grid = pat.plan(scan_of(traces, positions, start=65e-6), method="das").grid
    assert 6 * MM < grid.shape[0] * grid.spacing < 20 * MM


@pytest.mark.parametrize("normals", ["outwards", "unknown"])
def test_a_convex_probe_images_the_side_that_it_faces(normals):
    angles = np.radians(np.linspace(-30, 30, 96))
    outwards = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    positions = 40 * MM * (outwards - (0, 0, 1))
    probe = pat.Receivers.points(positions, outwards if normals == "outwards" else None)
    result = pat.reconstruct_scan(scan_of(balls(positions, [(4, 0, 15)], 700), probe, 0.01))
    assert brightest(result) == pytest.approx([4, 0, 15], abs=0.5)
    assert result.z.min() > positions[:, 2].min() - 0.2 * MM


@pytest.mark.parametrize("sign", [1, -1], ids=["facing outwards", "as --ring-radius gives it"])
def test_a_radial_probe_images_what_lies_around_it(sign):
    positions = ring(64, 2 * MM)
    traces = balls(positions, [(5, 3, 0)], 300, sigma=0.1 * MM)
    result = pat.reconstruct_scan(scan_of(traces, pat.Receivers.points(positions, sign * positions), 0.01))
    assert brightest(result) == pytest.approx([5, 3, 0], abs=0.5)


def test_a_ring_whose_normals_are_the_wrong_way_round_still_looks_inwards():
    positions = ring(64, 15 * MM)
    scan = scan_of(balls(positions, [(3, -1, 0)], 400), pat.Receivers.points(positions, positions), 0.01)
    assert brightest(pat.reconstruct_scan(scan)) == pytest.approx([3, -1, 0], abs=0.3)


def test_a_ring_that_is_flat_to_a_few_microns_images_a_slice():
    positions = ring(64, 15 * MM) + [0, 0, 5e-6] * np.random.default_rng(0).standard_normal((64, 1))
    result = pat.reconstruct_scan(scan_of(balls(positions, [(3, -1, 0)], 400), positions))
    assert result.grid.shape[2] == 1
    assert brightest(result) == pytest.approx([3, -1, 0], abs=0.3)


@pytest.mark.parametrize("noise", [0.003, 0.01, 0.1])
def test_white_noise_does_not_refine_the_cells(noise):
    """Above 5 MHz these balls send under a ten-thousandth of their peak, which calls for cells of 0.12 mm or more."""
    positions = ring(128, 40 * MM)
    scan = scan_of(balls(positions, [(3, -1, 0), (-2, 2, 0)], 680), positions, noise)
    assert pat.plan(scan, method="das").grid.spacing > 0.11 * MM


@pytest.mark.slow
@pytest.mark.parametrize("noise_band", [np.ones_like, band(5e6, 1.0)], ids=["white", "in the probe's band"])
def test_a_weak_target_under_a_probe_is_not_taken_for_a_simulation(noise_band):
    probe, time = pat.Receivers.line(128, 0.3 * MM, center=(0, 0, 0)), pat.TimeAxis(1000, 25e-9)
    target = closed_forms.pressure(probe.positions, time.times, 0.08 * MM, (MM, 0, 15 * MM))
    traces = filtered(target, 40e6, band(5e6, 0.7, 40))
    noise = filtered(np.random.default_rng(0).standard_normal(traces.shape), 40e6, noise_band)
    result = pat.reconstruct_scan(pat.Scan(traces / abs(traces).max() + 0.15 * noise / noise.std(), probe, time, 1500))
    assert [result.settings[name] for name in ("propagation", "method", "envelope")] == ["spherical", "restored", True]
    assert result.grid.spacing > 0.055 * MM
    assert brightest(result) == pytest.approx([1, 0, 15], abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("gains", [np.ones_like, band(2e6, 1.0, 30)], ids=["ideal", "a response"])
def test_six_balls_under_a_bowl_get_a_volume_of_their_own_size(gains):
    scan, places = strangers.six_balls(gains)
    result = pat.reconstruct_scan(scan)
    image = result.image[0, 0]
    near = [within(result.grid, place, 0.8 * MM) for place in places]
    assert image.size < 3e6
    assert min(image[cells].max() for cells in near) > 5 * image[~np.any(near, axis=0)].max()

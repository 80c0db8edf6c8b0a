"""From raw traces and settings to an image in the right place."""

import h5py
import numpy as np
import pacfish
import pytest
from scipy import ndimage

import patops as pat
from patops.solvers.methods import METHODS
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, RADIUS, RATE, RING_SETTINGS, SOURCES, flags, ring_sinogram

NO_GEOMETRY = {name: value for name, value in RING_SETTINGS.items() if name != "ring_radius"}


@pytest.fixture
def of_traces(tmp_path, image_of):
    def run(traces, *base, **settings):
        np.save(tmp_path / "traces.npy", traces)
        return image_of(tmp_path / "traces.npy", *base, **settings)

    return run


def brightest(result):
    cell = np.unravel_index(result.image[0, 0].argmax(), result.image.shape[2:])
    return [axis[index] for axis, index in zip((result.x, result.y, result.z), cell, strict=True)]


def point_traces(positions, source, speed=1500.0):
    return closed_forms.pressure(positions, np.arange(300) / RATE, 1.5e-4, source, speed)


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("das", "dmas")])
def test_every_method_gives_the_initial_pressure_of_a_cylindrical_scan(of_traces, method):
    positions, grid = pat.Receivers.ring(96, RADIUS).positions, pat.Grid((40, 40), DX)
    traces = sum(closed_forms.pressure(positions, np.arange(300) / RATE, sigma, center) for center, sigma in SOURCES)
    image = of_traces(traces + 7, method=method, propagation="cylindrical", iterations=25)
    assert (
        relative_error(image.squeeze(), sum(pat.phantoms.gaussian(grid, sigma, center) for center, sigma in SOURCES))
        < 0.2
    )


def test_inverted_polarity_is_found_and_told(of_traces, image_of):
    clean = of_traces(ring_sinogram())
    np.testing.assert_array_equal(of_traces(-ring_sinogram(), polarity="inverted"), clean)
    np.testing.assert_array_equal(of_traces(-ring_sinogram()), clean)
    assert any("inverted (guessed" in line for line in image_of.lines)


def test_a_trigger_delay_moves_the_clock(of_traces):
    assert relative_error(of_traces(ring_sinogram(start=0.5e-6), delay="0.5us"), of_traces(ring_sinogram())) < 1e-3


def test_dead_channels_leave_the_model_too(of_traces, image_of):
    broken = ring_sinogram()
    broken[3], broken[9], broken[20] = 5, np.nan, np.random.default_rng(0).random(240)
    np.testing.assert_array_equal(
        of_traces(broken, dead_channels="20"), of_traces(ring_sinogram(), dead_channels=[3, 9, 20])
    )
    assert image_of.result.settings["dead_channels"] == [3, 9, 20]
    assert (
        relative_error(of_traces(broken, dead_channels=20, iterations=20), of_traces(ring_sinogram(), iterations=20))
        < 0.1
    )


def test_the_window_and_the_band_keep_out_what_is_not_sound(of_traces):
    noisy = ring_sinogram() + 0.02 * np.sin(2 * np.pi * 16e6 * np.arange(240) / RATE)
    noisy[:, :10] = 100
    assert relative_error(of_traces(noisy), of_traces(ring_sinogram())) < 0.01
    assert relative_error(of_traces(noisy, window="none", band="none"), of_traces(ring_sinogram())) > 0.1


def test_a_response_is_undone(tmp_path, of_traces):
    np.savetxt(tmp_path / "irf.txt", kernel := np.r_[np.zeros(16), 3.0])
    late = np.array([np.convolve(trace, kernel, "same") for trace in ring_sinogram()])
    assert relative_error(of_traces(late, impulse_response=tmp_path / "irf.txt"), of_traces(ring_sinogram())) < 0.02


@pytest.mark.parametrize(
    ("receivers", "source", "settings", "shape"),
    [
        (pat.Receivers.line(48, 1e-4, center=(0, 0, 0)), (5e-4, 0, 2.5e-3), {"pitch": "0.1mm"}, (40, 1, 40)),
        (
            pat.Receivers.arc(48, RADIUS, 4, middle=-1, center=(0, 0, 0)).positions[::-1],
            (1e-3, 5e-4, 0),
            {"ring_radius": RADIUS, "ring_start": 1, "ring_span": -4},
            (40, 40, 1),
        ),
        (
            pat.Receivers.ring(48, RADIUS, center=(0.02, 0, 0.003)).positions[:, [2, 0, 1]],
            (0.003, 0.021, -5e-4),
            {},
            (1, 40, 40),
        ),
        (pat.Receivers.hemisphere(99, RADIUS), (1e-3, 0, -5e-4), {}, (40, 40, 40)),
        (pat.Receivers.plane((10, 10), 4e-4), (4e-4, -2e-4, 2e-3), {}, (40, 40, 40)),
    ],
)
def test_any_array_finds_its_image_in_the_devices_coordinates(
    tmp_path, of_traces, image_of, receivers, source, settings, shape
):
    positions = getattr(receivers, "positions", receivers)
    np.savetxt(tmp_path / "positions.csv", positions * 1e3, delimiter=",", header="x (mm),y (mm),z (mm)", comments="")
    image = of_traces(
        point_traces(positions, source), NO_GEOMETRY, **settings or {"positions": tmp_path / "positions.csv"}
    )
    assert image.shape[2:] == shape
    np.testing.assert_allclose(brightest(image_of.result), source, atol=1.1e-4)


def test_a_flag_overrides_the_scan_file_which_overrides_the_data(tmp_path, command, image_of):
    (tmp_path / "made.toml").write_text(
        'count = 16\nring_radius = "5mm"\nsampling_rate = 2e7\nsound_speed = 1500\nsize = "3mm"'
    )
    (tmp_path / "other.toml").write_text("sound_speed = 1510\niterations = 1")
    assert command("simulate", "made.toml", "-o", "scan.hdf5")[0] == 0
    speeds = []
    for settings in ({}, {"scan": "other.toml"}, {"scan": "other.toml", "sound_speed": 1520}):
        image_of("scan.hdf5", {}, **settings)
        speeds.append(image_of.result.settings["sound_speed"])
    assert speeds == [1500, 1510, 1520]


def test_a_simulation_with_maps_is_read_by_pacfish_and_by_us(tmp_path, command, image_of):
    grid = pat.Grid((40, 36), DX)
    p0 = pat.phantoms.gaussian(grid, 3e-4, (5e-4, -3e-4))
    np.save(tmp_path / "p0.npy", p0)
    np.savetxt(tmp_path / "speed.csv", speed := 1500 + 200 * pat.phantoms.gaussian(grid, 6e-4), delimiter=",")
    scan = 'p0 = "p0.npy"\nsound_speed = "speed.csv"\nspacing = "0.1mm"\npropagation = "cylindrical"'
    (tmp_path / "scan.toml").write_text(scan)
    geometry = {
        "count": 48,
        "ring_radius": "3mm",
        "element_width": "0.2mm",
        "sampling_rate": "40MHz",
        "delay": "-0.1us",
        "samples": 200,
    }
    assert command("simulate", "scan.toml", "-o", "scan.hdf5", *flags(geometry))[0] == 0

    read, receivers = pacfish.load_data("scan.hdf5"), pat.Receivers.ring(48, 3e-3, 2e-4)
    expected = pat.PhotoacousticOperator(
        grid, pat.Medium(speed), receivers, pat.TimeAxis(200, 1 / RATE, -1e-7)
    ).forward(p0)
    assert relative_error(read.binary_time_series_data[:, :, 0, 0], expected) < 1e-5
    np.testing.assert_allclose(read.get_detector_position()[:, :2], receivers.positions, atol=1e-12)
    assert read.get_sampling_rate() == RATE
    assert pacfish.ConsistencyChecker().check_acquisition_meta_data(read.meta_data_acquisition)
    assert pacfish.ConsistencyChecker().check_device_meta_data(read.meta_data_device)
    assert relative_error(image_of("scan.hdf5", {}, scan="scan.toml").squeeze(), p0) < 0.15
    assert "already exists" in command("simulate", "scan.toml", "-o", "scan.hdf5", *flags(geometry))[2]


def test_a_body_restores_the_focus(of_traces, image_of):
    grid, body = pat.Grid((40, 40), DX), pat.Body.circle((0, 0), 3e-3, 1650)
    p0 = pat.phantoms.gaussian(grid, 1.5e-4, (5e-4, 0))
    scan = grid, pat.Medium(1500, body=body), pat.Receivers.ring(64, RADIUS), pat.TimeAxis(260, 1 / RATE)
    traces = pat.PhotoacousticOperator(*scan, smoothing=None).forward(p0)
    plain = of_traces(traces, propagation="cylindrical", response_phase=0)
    focused = of_traces(traces, propagation="cylindrical", body_speed=1650, body_radius="3mm")
    assert relative_error(focused.squeeze(), p0) < 0.25 < 0.5 < relative_error(plain.squeeze(), p0)
    assert any("straight rays" in line for line in image_of.lines)


@pytest.mark.parametrize(("ndim", "speed"), [(2, 1447.0), (3, 1563.0)])
def test_autofocus_finds_the_speed_of_closed_form_data(ndim, speed):
    receivers, time = pat.Receivers.ring(64, 0.012, center=(0,) * ndim), pat.TimeAxis(500, 1 / RATE)
    data = sum(closed_forms.pressure(receivers.positions, time.times, s, (*c, 0)[:ndim], speed) for c, s in SOURCES)
    A = pat.PhotoacousticOperator(pat.Grid((50, 50, 1)[:ndim], DX), pat.Medium(1500), receivers, time)
    assert pat.autofocus(A, data).sound_speed == pytest.approx(speed, abs=3)
    with pytest.raises(ValueError, match="no focus"):
        pat.autofocus(A, data, bounds=(speed + 4, speed + 15))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"ring_radius": 40}, "40 m away.*units"),
        ({"sampling_rate": 40}, "40 Hz.*units"),
        ({"sound_speed": 1.5}, "1.5 m/s.*units"),
        ({"spacing": 0.1}, "0.1 m.*units"),
        ({"size": 25}, "25 m.*units"),
        ({"ring_span": 270}, "270 radians.*units"),
        ({"ring_radius": "40mm"}, "record ends.*before sound from the image arrives"),
        ({"delay": "50us"}, "record starts"),
        ({"spacing": "0.1um", "size": "40mm"}, "GB of memory"),
        ({"spacing": "0.1um", "method": "lbfgsb"}, "lbfgsb on an image.*GB of memory"),
        ({"sampling_rate": None, "sound_speed": None}, "--sampling-rate.*--sound-speed"),
        ({"count": 64}, "64 receivers"),
        ({"frames": "1"}, "--frames"),
        ({"wavelengths": "700nm"}, "--wavelengths"),
        ({"method": "lsqr", "tv": 0.1}, "tv is for"),
        ({"body_speed": 1560}, "--body-radius"),
        ({"center_frequency": "5MHz"}, "--bandwidth"),
    ],
)
def test_a_mistake_is_named(of_traces, settings, named):
    with pytest.raises(ValueError, match=named):
        of_traces(ring_sinogram(), **settings)


def test_the_linear_array_shows_its_sixteen_targets(image_of, measured):
    image = image_of(measured("linear_array_ipasc.hdf5"), {"sound_speed": 1540, "spacing": "0.15mm"})[0, 0, :, 0]
    peaks = np.argwhere(ndimage.maximum_filter(image, 21) == image)
    x, z = peaks[np.argsort(-image[tuple(peaks.T)])[:16]].T
    found = np.column_stack([image_of.result.x[x], image_of.result.z[z]]) * 1e3
    targets = np.array([(x, z) for x in (-7.5, -2.5, 2.5, 7.5) for z in (4.8, 9.8, 14.8, 19.8)])
    assert np.linalg.norm(found - targets[:, None], axis=2).min(axis=1).max() < 0.45


def test_the_mouse_matches_its_stored_image(image_of, measured):
    path = measured("mouse_msot.hdf5")
    images = image_of(path, {"spacing": "0.075mm", "size": "24.975mm"})[0, :, :, :, 0]
    with h5py.File(path) as file:
        stored = file["recons/Reference Backprojection/0"][0, :, 0].swapaxes(1, 2)
    for pair in zip(images, stored, strict=True):
        details = [(ndimage.gaussian_filter(x, 1.5) - ndimage.gaussian_filter(x, 10)).ravel() for x in pair]
        assert np.corrcoef(details)[0, 1] > 0.88
    assert not image_of.result.settings["nonnegative"]  # The scanner's high-pass makes the true image signed.


@pytest.mark.slow
def test_autofocus_finds_the_mouses_speed(image_of, measured):
    image_of(
        measured("mouse_msot.hdf5"), {"sound_speed": "auto", "size": "25mm", "wavelengths": "730nm", "iterations": 1}
    )
    assert image_of.result.settings["sound_speed"] == pytest.approx(1468, abs=8)
    assert image_of.result.wavelengths == pytest.approx([730e-9])

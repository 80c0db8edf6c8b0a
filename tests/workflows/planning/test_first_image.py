"""What the command makes of a stranger's scan, told only the geometry, the rate and the speed."""

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.interpolate import RegularGridInterpolator

import patops as pat
from patops.settings.table import DESCRIPTIONS
from tests import closed_forms, strangers
from tests.closed_forms import relative_error
from tests.scans import RING_SETTINGS, ring_sinogram
from tests.strangers import MM, band, ring_scan


@pytest.fixture
def first(tmp_path, image_of):
    """Return the result for a scan; what was said is in `.told`."""

    def run(scan, **settings):
        np.save(tmp_path / "traces.npy", scan.traces)
        image_of(tmp_path / "traces.npy", scan.settings, **settings)
        run.told = "\n".join(image_of.lines)
        return image_of.result

    return run


def radii(result, centre):
    return np.hypot(result.x[:, None] - centre[0], result.y - centre[1])


def values_at(result, points):
    return RegularGridInterpolator((result.x, result.y, result.z), result.image[0, 0])(points)


def test_three_points_all_show(image_of, measured):
    path = measured("three_points_ring.txt")
    image = image_of(path, strangers.public_settings(path)).squeeze()
    near = [radii(image_of.result, (x * MM, -0.4 * MM)) < 0.8 * MM for x in (-7.9, 0.1, 8.1)]
    assert min(image[mask].max() for mask in near) > 3 * abs(image[~np.any(near, axis=0)]).max()
    assert any("for a 2D simulation, give --propagation cylindrical" in line for line in image_of.lines)


@pytest.mark.slow
def test_the_housing_is_not_taken_for_the_mouse(image_of, measured):
    image_of(measured("mouse_msot.hdf5"), {"method": "das", "wavelengths": 0})
    assert 22 * MM < np.ptp(image_of.result.y) < 30 * MM


def test_a_half_ring_in_2d_is_recognised(first, measured):
    scan = strangers.half_ring_scan(measured("half_ring_2d/clean_180_data.npy"))
    result = first(scan)
    assert result.settings["propagation"] == "cylindrical"
    assert np.corrcoef(result.image.ravel(), scan.truth_on(result).ravel())[0, 1] > 0.99


@pytest.mark.slow
def test_vessels_lie_on_the_origins_side_of_their_plane(image_of, measured):
    path = measured("vessels_plane/sensor_Vessel_data_matrix_64.mat")
    image = image_of(path, strangers.public_settings(path))[0, 0]
    result = image_of.result
    assert result.z.max() < 25.6 * MM
    assert image.size < 4e6
    cells = np.stack(np.meshgrid(result.x, result.y, result.z, indexing="ij"), -1)
    for point in np.array([(-17, 2.8, -3.2), (-14, 5.1, -3.5), (-11, 7.1, -3.2)]) * MM:
        distances = np.linalg.norm(cells - point, axis=-1)
        assert image[distances < MM].max() > max(np.percentile(image, 99.9), 0.8 * image[distances < 2.5 * MM].max())
        cut = abs(result.x - point[0]).argmin()
        near = (abs(cells[cut, ..., 1] - point[1] + 0.5 * MM) < 2.5 * MM) & (
            abs(cells[cut, ..., 2] - point[2]) < 4 * MM
        )
        assert distances[cut][near][image[cut][near].argmax()] < MM


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 90, -45, 180])
def test_solid_discs_are_filled_through_an_untold_response(first, degrees):
    result = first(ring_scan(strangers.discs(), band(2e6, 1.5, degrees), 0.005))
    found = np.degrees(result.settings["response_phase"]) + 180 * (result.settings["polarity"] == "inverted")
    assert abs((found - degrees + 180) % 360 - 180) < 20
    for centre in strangers.DISCS:
        image, distances = result.image.squeeze(), radii(result, centre)
        rim = max(image[abs(distances - radius * MM) < 0.1 * MM].mean() for radius in (1.6, 1.75, 1.9))
        assert image[distances < 0.6 * MM].mean() > 0.5 * rim > 0


@pytest.mark.parametrize("cylindrical", [False, True])
def test_ideal_receivers_get_no_response_and_keep_the_units(first, cylindrical):
    scan = ring_scan(strangers.discs() + strangers.vessels(), cylindrical=cylindrical)
    result = first(scan, iterations=5)
    assert (result.settings["impulse_response"], result.settings["response_phase"]) == (None, 0)
    assert result.settings["propagation"] == ("cylindrical" if cylindrical else "spherical")
    assert relative_error(result.image.squeeze(), scan.truth_on(result)) < 0.1


def test_a_diffuse_body_has_no_black_patches(first):
    result = first(ring_scan(strangers.diffuse_body(), strangers.high_pass, 0.005))
    assert np.mean(result.image.squeeze()[radii(result, (0, 0)) < 6.8 * MM] == 0) < 0.01


@pytest.mark.slow
def test_a_probe_shows_vessels_and_not_stripes(first):
    scan = strangers.probe_scan()
    result = first(scan)
    assert result.settings["envelope"]
    view = {name: result.settings[name] for name in ("spacing", "size", "center")}
    plain = first(scan, method="das", envelope="off", **view).image.squeeze()
    ours, theirs = result.image.squeeze(), abs(signal.hilbert(plain))
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.85
    assert np.sum(ours > ours.max() / 2) <= np.sum(theirs > theirs.max() / 2)
    assert strangers.scaled_error(ours, scan.truth_on(result)) <= 0.58


@pytest.mark.slow
def test_close_balls_in_a_large_bowl_are_resolved(first, tmp_path):
    result = first(strangers.bowl_scan(tmp_path))
    left, between, right = (values_at(result, strangers.BALLS + part * strangers.BALL_GAP) for part in (0, 0.5, 1))
    assert (between < 0.7 * np.minimum(left, right)).all()


def test_more_iterations_do_not_make_it_worse(first):
    scan = ring_scan(strangers.vessels(2), noise=0.1)
    results = [first(scan, iterations=count, impulse_response="none") for count in (10, 80)]
    few, many = (relative_error(result.image.squeeze(), scan.truth_on(result)) for result in results)
    assert many < 1.05 * few


def test_the_stored_settings_make_the_image_again(first, tmp_path, image_of):
    scan = ring_scan(strangers.discs(), band(2e6, 1.5, 70), 0.005, speed=1530.0)
    result = first(scan, sound_speed="auto")
    assert result.settings["sound_speed"] == pytest.approx(1530, abs=5)
    stored = {n: v for n, v in result.settings.items() if n in DESCRIPTIONS and not str(v).startswith("array")}
    np.testing.assert_array_equal(first(scan, **stored).image, result.image)
    np.testing.assert_array_equal(image_of(tmp_path / "traces.npy", {}, scan=tmp_path / "result-0.h5"), result.image)


def test_autofocus_serves_a_probe(first):
    result = first(strangers.probe_scan(1560.0), sound_speed="auto", method="das")
    assert result.settings["sound_speed"] == pytest.approx(1560, abs=10)


@pytest.mark.parametrize("level", [0, 1])
def test_noise_or_zeros_get_a_warning_and_no_choice(first, level):
    settings = {"ring_radius": "5mm", "sampling_rate": "40MHz", "sound_speed": 1500}
    scan = strangers.Scan(level * np.random.default_rng(0).standard_normal((32, 300)), settings)
    chosen = first(scan).settings
    assert "nothing in the traces stands above the noise" in first.told
    assert [chosen[name] for name in ("impulse_response", "response_phase", "tv", "envelope")] == [None, 0, 0, False]
    with pytest.raises(ValueError, match="nothing to focus on"):
        first(scan, sound_speed="auto")


def test_cropping_is_told_with_the_flags_that_undo_it(first):
    scan = strangers.Scan(ring_sinogram(), RING_SETTINGS)
    first(scan, size="1mm")
    words = next(line for line in first.told.splitlines() if "outside the image" in line).split()
    first(scan, size=words[words.index("--size") + 1], center=words[words.index("--center") + 1])
    assert "outside the image" not in first.told


@pytest.mark.parametrize(
    ("positions", "source"),
    [
        (pat.Receivers.line(48, 0.2 * MM, center=(0, 6 * MM)).positions, (1 * MM, 0.5 * MM)),
        (pat.Receivers.line(48, 0.2 * MM, center=(4 * MM, 4 * MM), normal=(1, 1)).positions, (1 * MM, 0.5 * MM)),
        (
            np.vstack(
                [
                    pat.Receivers.line(24, 0.3 * MM, center=(0.02, 0.01) - 6 * MM * n, normal=n).positions
                    for n in np.array([(-0.6, 0.8), (0, 1), (0.6, 0.8)])
                ]
            ),
            (21 * MM, 9.5 * MM),
        ),
    ],
    ids=["a line above the origin", "a tilted line", "three views"],
)
def test_bare_positions_find_their_scene(first, tmp_path, positions, source):
    np.savetxt(tmp_path / "positions.csv", positions, delimiter=",")
    traces = closed_forms.pressure(np.pad(positions, ((0, 0), (0, 1))), np.arange(400) / 40e6, 0.2 * MM, (*source, 0))
    settings = {"positions": tmp_path / "positions.csv", "sampling_rate": "40MHz", "sound_speed": 1500}
    result = first(strangers.Scan(traces, settings))
    i, j, _ = ndimage.maximum_position(result.image[0, 0])
    assert len(result.z) == 1
    assert (result.x[i], result.y[j]) == pytest.approx(source, abs=0.2 * MM)


@pytest.mark.parametrize("seed", [3, 5])
def test_the_thin_tips_of_vessels_are_not_cropped(image_of, tmp_path, seed):
    scene, time = pat.Grid((160, 160, 1), 75e-6), pat.TimeAxis(560, 25e-9, 6e-6)
    p0 = pat.phantoms.vessels(scene, seed=seed)
    traces = pat.PhotoacousticOperator(scene, pat.Medium(1500), pat.Receivers.ring(128, 20e-3), time).forward(p0)
    np.save(tmp_path / "a.npy", traces + 0.1 * traces.std() * np.random.default_rng(0).standard_normal(traces.shape))
    image_of(
        tmp_path / "a.npy",
        {"ring_radius": "20mm", "sampling_rate": "40MHz", "delay": "6us", "sound_speed": 1500},
        method="das",
    )
    places, (low, high) = scene.bounds[0] + np.argwhere(p0 > 0.05) * scene.spacing, image_of.result.grid.bounds
    assert ((low <= places) & (places <= high)).all()

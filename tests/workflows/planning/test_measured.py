"""On measured scans the default image shows all that delay-and-sum shows, as sharply, and with less clutter."""

import functools

import numpy as np
import pytest

import patops as pat
from tests import closed_forms, strangers, yardstick
from tests.closed_forms import relative_error
from tests.strangers import MM, band, ring_scan
from tests.yardstick import HAIR_DEPTHS, hair_contrast, hair_level

slow = pytest.mark.slow
opened = functools.cache(lambda path: yardstick.SCANS[path.name](path))


@pytest.fixture
def scan(measured):
    return lambda name: opened(measured(name))


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


@slow
@pytest.mark.parametrize(
    ("name", "coarsest"), [("mouse_arc.npy", 0.11), ("phantom_arc.d", 0.16), ("handheld_arc.npy", 0.16)]
)
def test_an_arc_shows_the_sample_with_the_detail_of_delay_and_sum(scan, name, coarsest):
    arc = scan(name)
    assert (arc.default.settings["propagation"], arc.default.settings["estimated_response"]) == ("spherical", None)
    assert arc.default.settings["spacing"] <= coarsest * MM
    assert yardstick.share_of_energy(arc) > 0.7
    assert yardstick.likeness_in_detail(arc, arc.image) > 0.8
    assert yardstick.sharpness(arc, arc.image) > 0.7


@slow
def test_a_solid_inclusion_is_filled(scan):
    phantom = scan("phantom_arc.d")
    core, whole = (phantom.image[phantom.near((0, -0.7), radius)] for radius in (2.5, 6))
    assert np.median(core) > 0.3 * np.percentile(whole, 95)


@slow
def test_a_probe_shows_the_envelope_with_more_contrast_and_no_row_lost(scan):
    probe = scan("hairs_probe.lom")
    assert probe.default.settings["spacing"] <= 0.13 * MM
    assert yardstick.likeness_to_envelope(probe, probe.image) > 0.7
    for depth in HAIR_DEPTHS:
        assert hair_contrast(probe, probe.image, depth) > hair_contrast(probe, probe.delay_and_sum, depth) + 1.5
        assert hair_level(probe, probe.image, depth) == pytest.approx(
            hair_level(probe, probe.delay_and_sum, depth), abs=7
        )
    gains = [hair_contrast(probe, probe.image, z) - hair_contrast(probe, probe.delay_and_sum, z) for z in HAIR_DEPTHS]
    assert np.mean(gains) > 7
    padded = probe.with_traces(np.pad(probe.traces, ((0, 0), (0, 600))))
    assert correlation(padded.image, probe.image) > 0.999


@slow
def test_a_larger_field_leaves_the_values_alone(scan):
    mouse = scan("mouse_arc.npy")
    small, large = (mouse.sampled(mouse.run(size=size)) for size in ("30mm", "44mm"))
    assert correlation(small, large) > 0.9
    assert small.std() == pytest.approx(large.std(), rel=0.15)


@slow
def test_autofocus_under_a_measured_probe(scan):
    """The hairs are sharpest in delay-and-sum from 1500 to 1520 m/s; the scanner assumes 1480."""
    assert 1485 < scan("hairs_probe.lom").run(sound_speed="auto", method="das").settings["sound_speed"] < 1535


@slow
def test_a_measured_mouses_lost_delay_is_found(scan):
    mouse = scan("mouse_arc.npy")
    late = mouse.with_traces(mouse.traces[:, 60:]).run(delay="auto", size="30mm", method="das")
    assert late.settings["delay"] == pytest.approx(1.5e-6, abs=0.2e-6)


def test_no_object_of_a_sparse_ring_is_cropped(measured):
    path = measured("few_views_2d/few_views.npy")
    truth = np.load(path.with_name("few_views_truth.npy")).T
    rings = yardstick.on_arc(np.load(path).T, 12, 0, 16e6, 1500, (-11.5, 11.5, -11.5, 11.5))
    drawn = yardstick.RegularGridInterpolator([np.linspace(-12, 12, 257)] * 2, truth)(rings.points)
    assert correlation(rings.image, drawn) > 0.99


def on_ring(traces, **more):
    return pat.Scan(traces, pat.Receivers.ring(128, 20 * MM), pat.TimeAxis(traces.shape[-1], 40e-9), 1500, **more)


@pytest.mark.slow
def test_a_lost_delay_is_found():
    late = ring_scan(strangers.vessels(), noise=0.02).traces[:, 77:]
    assert pat.plan(on_ring(late), delay="auto", method="das").settings["delay"] == pytest.approx(3.08e-6, abs=10e-9)


def test_a_phase_that_drifts_with_frequency_is_undone():
    def drifting(frequencies):
        return np.exp(1j * np.interp(np.log(frequencies + 1), np.log([2e5, 3e6]), [1.4, -1.4]))

    scene = ring_scan(strangers.discs() + strangers.vessels(), drifting, 0.005)
    result = pat.reconstruct_scan(on_ring(scene.traces))
    assert relative_error(result.image.squeeze(), scene.truth_on(result)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "reweighted"])
def test_wavelengths_share_their_weights_so_that_their_ratios_hold(method):
    arteries, veins = (ring_scan(strangers.vessels(seed), band(2e6, 0.9)).traces for seed in (1, 2))
    frame = np.array([arteries + 3 * veins, 2 * arteries + veins, arteries, veins])
    scan = on_ring(frame, wavelengths=[700, 750, 800, 850])
    result = pat.reconstruct_scan(scan, method=method)
    first, second, of_arteries, of_veins = result.image[0]
    assert result.settings["method"] == ("restored" if method == "auto" else method)
    assert relative_error(first, of_arteries + 3 * of_veins) < 1e-3
    assert relative_error(second, 2 * of_arteries + of_veins) < 1e-3
    np.testing.assert_array_equal(pat.reconstruct_scan(scan, method=method, wavelengths="750nm").image[0, 0], second)


def test_values_follow_the_thickness_and_not_a_chosen_spacing():
    scan = on_ring(ring_scan(strangers.discs()).traces)
    plain = {"method": "backprojection", "size": "13mm"}
    given = [{}, {"spacing": "0.2mm", "slice_thickness": "0.1mm"}, {"spacing": "0.2mm"}]
    chosen, thin, thick = (np.percentile(pat.reconstruct_scan(scan, **plain, **each).image, 90) for each in given)
    assert (thin, 2 * thick) == pytest.approx((chosen,) * 2, rel=0.01)
    assert chosen == pytest.approx(0.6, rel=0.15)


@pytest.mark.parametrize("half_width", [5.5 * MM, 15 * MM], ids=["as wide as the probe", "far wider"])
def test_pick_up_goes_and_a_flat_skin_stays(half_width):
    grid, time = pat.Grid((400, 1, 120), 0.075 * MM, (0, 0, 7 * MM)), pat.TimeAxis(600, 25e-9)
    probe, (x, _, z) = pat.Receivers.line(56, 0.2 * MM, center=(0, 0, 0)), np.meshgrid(*grid.axes, indexing="ij")
    p0 = 0.1 * np.exp(-(((z - 4 * MM) / (0.1 * MM)) ** 2)) * (abs(x) < half_width)
    p0 += pat.phantoms.gaussian(grid, 0.08 * MM, (1 * MM, 0, 7 * MM))
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), probe, time).forward(p0)
    traces = strangers.filtered(traces, 40e6, band(5e6, 0.7), 0.003)
    burst = np.exp(-(((time.times - 7e-6) / 0.15e-6) ** 2)) * np.cos(2 * np.pi * 5e6 * time.times)
    scan = pat.Scan(traces + traces.max() * burst, probe, time, 1500)
    cleaned, kept = (pat.reconstruct_scan(scan, size="11mm,12mm", remove_shared=each) for each in ("auto", "off"))

    def level(result, depth):
        return result.image.squeeze()[abs(result.x) < 3 * MM][:, abs(result.z - depth) < 0.3 * MM].mean()

    assert cleaned.settings["envelope"]
    assert level(cleaned, 4 * MM) > 0.8 * level(kept, 4 * MM)
    assert level(cleaned, 10.5 * MM) < 0.1 * level(kept, 10.5 * MM)


@slow
def test_a_late_echo_neither_coarsens_a_volume_nor_deepens_it():
    grid, time, samples = (
        pat.Grid((32, 32, 24), 1e-4, center=(0, 0, 3 * MM)),
        pat.TimeAxis(2000, 20e-9),
        np.arange(2000),
    )
    raster, response = pat.Receivers.plane((40, 40), 1e-4), pat.GaussianResponse(4e6, 0.9)
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), raster, time, impulse_response=response).forward(
        pat.phantoms.vessels(grid)
    )
    traces = traces / abs(traces).max() + 0.3 * np.exp(-(((samples - 1700) / 8) ** 2)) * np.cos(samples / 2)
    traces += 0.02 * np.random.default_rng(0).standard_normal(traces.shape)
    plan = pat.plan(pat.Scan(traces, raster, time, 1500))
    assert plan.grid.spacing < 0.16 * MM
    assert plan.grid.bounds[1, 2] < 10 * MM


def test_a_doubtful_focus_falls_back_and_says_so():
    grid, probe = (
        pat.Grid((96, 1, 96), 0.1 * MM, center=(0, 0, 8 * MM)),
        pat.Receivers.line(64, 0.2 * MM, center=(0, 0, 0)),
    )
    A = pat.PhotoacousticOperator(grid, pat.Medium(1480.0), probe, pat.TimeAxis(500, 25e-9), smoothing=None)
    scan = pat.Scan(A.forward(pat.phantoms.vessels(grid)), probe, A.time, "auto")
    with pytest.warns(UserWarning, match="focus"):
        assert pat.plan(scan, method="das", size="9.6mm", center="0,0,8mm").settings["sound_speed"] == 1500


@pytest.mark.parametrize("seed", [0, 15, 35])
def test_autofocus_warns_where_a_bend_in_a_long_vessel_makes_the_peak(seed):
    grid, probe = pat.Grid((64, 1, 64), 0.1 * MM, (0, 0, 9 * MM)), pat.Receivers.line(128, 0.2 * MM, center=(0, 0, 0))
    A = pat.PhotoacousticOperator(grid, pat.Medium(1480.0), probe, pat.TimeAxis(600, 25e-9))
    with pytest.warns(UserWarning, match="long vessels"):
        found = pat.autofocus(A, A.forward(pat.phantoms.vessels(grid, seed=seed)), bounds=(1300, 1700))
    assert abs(found.sound_speed - 1480) > 15
    assert not found.is_clear


@pytest.mark.slow
@pytest.mark.parametrize("seed", [107, 115])
def test_two_bends_that_agree_by_chance_give_no_speed(seed):
    grid = pat.Grid((96, 1, 80), 0.1 * MM, (0, 0, (9 + seed % 5 * 2) * MM))
    scan = pat.Receivers.line(128, 0.3 * MM, center=(0, 0, 0)), pat.TimeAxis(900, 25e-9)
    medium, response = pat.Medium(1470 + seed % 4 * 25), pat.GaussianResponse(5e6, 0.8)
    A = pat.PhotoacousticOperator(grid, medium, *scan, impulse_response=response)
    traces = A.forward(pat.phantoms.vessels(grid, seed=seed))
    traces += 0.02 * abs(traces).max() * np.random.default_rng(0).standard_normal(traces.shape)
    with pytest.warns(UserWarning, match="long vessels"):
        assert pat.plan(pat.Scan(traces, *scan, "auto"), method="das").settings["sound_speed"] == 1500


def test_autofocus_is_not_misled_by_a_field_that_the_source_leaves():
    ring, time = pat.Receivers.ring(64, 40 * MM, center=(0, 0, 0)), pat.TimeAxis(1400, 25e-9)
    traces = closed_forms.pressure(ring.positions, time.times, 0.15 * MM, (0.3 * MM, 0.2 * MM, 0), 1480.0)
    plan = pat.plan(pat.Scan(traces, ring, time, "auto"), method="das", size="3.2mm", spacing="0.1mm")
    assert plan.settings["sound_speed"] == pytest.approx(1480, abs=3)

"""The default image can be measured: a value follows its own source, whatever else is in the picture."""

import dataclasses

import h5py
import numpy as np
import pytest
from scipy.ndimage import binary_fill_holes, gaussian_filter

import patops as pat
from tests import closed_forms, yardstick
from tests.scans import RADIUS, RATE, ring_sinogram
from tests.strangers import MM, within

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("name", ["mouse_arc.npy", "mouse_msot.hdf5", "phantom_arc.d"])
def test_an_arc_keeps_its_levels_and_loses_its_streaks(measured, name):
    # Delay-and-sum knows of no response, so neither may the image that is compared with it.
    arc = dataclasses.replace(yardstick.SCANS[name](measured(name)), response=None)
    assert yardstick.levels(arc, arc.image) < 0.2
    assert yardstick.clutter(arc, arc.image) < -5
    assert yardstick.sparse_error(arc) < 0.9


@slow
@pytest.mark.parametrize(("radius", "spread"), [(1.5, 1.05), (0.4, 1.2)])
def test_a_dye_in_a_measured_mouse_reads_in_proportion_to_its_dose(measured, radius, spread):
    readings = yardstick.signal_over_dose(yardstick.mouse_msot(measured("mouse_msot.hdf5")), radius)
    assert readings.max() / readings.min() < spread


def test_the_body_of_a_measured_mouse_is_positive(measured):
    path = measured("mouse_msot.hdf5")
    result = pat.reconstruct_scan(pat.load_scan(path), size="24.975mm", spacing="0.075mm", center=(0, 0, 0))
    with h5py.File(path) as file:
        edges = gaussian_filter(abs(np.gradient(file["recons/Reference Backprojection/0"][0, 0, 0].T, axis=0)), 6)
    body = binary_fill_holes(edges > np.percentile(edges, 60)) & within(result.grid, (0, 0, 0), 7 * MM)[..., 0]
    assert body.sum() > 15000
    assert (result.image[0, 0, ..., 0][body] > 0).mean() > 0.98


@slow
@pytest.mark.parametrize("name", ["two_16", "three_16"])
def test_solids_seen_from_sixteen_views_are_bright_and_the_doubt_is_told(measured, name):
    few, many = (yardstick.rotated_receiver(measured(f"rotated/{n}.mat")) for n in (name, name.replace("16", "256")))
    assert np.corrcoef(few.image.ravel(), many.image.ravel())[0, 1] > 0.4
    assert any("polarity is in doubt" in note for note in few.default.settings["notes"])
    assert not any("polarity is in doubt" in note for note in many.default.settings["notes"])


def test_a_faint_target_keeps_its_level_when_a_bright_one_appears_under_a_probe():
    assert yardstick.faint_beside_bright([10, 30]) == pytest.approx([1, 1], abs=0.12)


def test_the_fit_of_a_simulation_keeps_each_vessels_saturation():
    vessels = [((0, 0, 8 * MM), 1.0, 0.95), ((3 * MM, 0, 12 * MM), 0.4, 0.5), ((-3 * MM, 0, 15 * MM), 0.4, 0.2)]
    blood = {700: (1794.28, 290), 760: (1548.52, 586), 800: (761.72, 816), 850: (691.32, 1058)}
    probe, time = pat.Receivers.line(64, 0.3 * MM, center=(0, 0, 0)), pat.TimeAxis(400, 50e-9)
    traces = sum(
        np.multiply.outer(
            amount * np.array(list(blood.values())) @ (1 - so2, so2),
            closed_forms.pressure(probe.positions, time.times, 0.25 * MM, place),
        )
        for place, amount, so2 in vessels
    )
    result = pat.reconstruct_scan(pat.Scan(traces, probe, time, 1500, wavelengths=list(blood)))
    found = pat.unmix(result.image[0], list(blood)).so2
    assert result.settings["method"] == "fista"
    means = [np.nanmean(found[within(result.grid, place, 0.35 * MM)]) for place, _, _ in vessels]
    assert means == pytest.approx([0.95, 0.5, 0.2], abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["das", "reweighted", "restored"])
def test_unmix_and_measure_warn_of_values_that_are_not_pressures(command, method):
    frame = np.multiply.outer([1, 2], ring_sinogram())
    scan = pat.Scan(frame, pat.Receivers.ring(32, RADIUS), pat.TimeAxis(240, 1 / RATE), 1500, wavelengths=[700, 850])
    images = pat.reconstruct_scan(scan, method=method, size="4mm", spacing="0.1mm")
    images.save("images.h5")
    np.save("labels.npy", np.ones((40, 40), int))
    for words in (
        "unmix images.h5 -o so2.h5",
        *(f"measure {n}.h5 --regions labels.npy -o {n}.csv" for n in ("images", "so2")),
    ):
        status, *printed = command(*words.split())
        warnings = [line for line in "".join(printed).splitlines() if "warning" in line and "not in proportion" in line]
        assert status == 0
        assert [method in line for line in warnings] == [True] * (method != "restored")
    if method != "restored":
        with pytest.warns(UserWarning, match=f"not in proportion.*{method}"):
            pat.measure(images, np.ones((40, 40), int))

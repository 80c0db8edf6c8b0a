"""What a file states of its times, counts and wavelengths is used, in a folder as in one file."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import patops as pat
from tests.matlab import WRITERS
from tests.saved_forms import (
    SECONDS,
    X_MM,
    Y_MM,
    assert_same,
    difference,
    image_of,
    outcome_of,
    sinogram,
    traces_of,
    write_table,
)

pytestmark = pytest.mark.usefixtures("in_own_folder")
PULSES = np.random.default_rng(0).standard_normal((6, 32, 256))


@pytest.mark.parametrize("version", WRITERS)
def test_an_array_of_structs_keeps_its_times(version):
    name = WRITERS[version]("scan.mat", {"scan": [{"rf": each.T, "fs": 20e6, "t0": 2e-6} for each in PULSES]})
    scan = pat.load_scan(name, count=32)
    np.testing.assert_array_equal(scan.traces[:, 0], PULSES)
    assert (scan.time.dt, scan.time.start) == pytest.approx((50e-9, 2e-6))
    for variable in ("scan(2).rf", "scan/rf/2"):
        np.testing.assert_array_equal(traces_of(name, variable=variable, count=32)[0, 0], PULSES[1])


def test_times_and_wavelengths_in_each_file_of_a_folder():
    Path("scan").mkdir()
    for number, pulse in enumerate(PULSES):
        np.savez(f"scan/shot{number}.npz", rf=pulse, time=SECONDS - 1e-6, wavelength=(700, 850)[number % 2])
    scan = pat.load_scan("scan")
    np.testing.assert_array_equal(scan.traces, PULSES.reshape(3, 2, 32, 256))
    assert [*scan.wavelengths, scan.time.start] == pytest.approx([700e-9, 850e-9, -1e-6], rel=1e-6)
    np.savez("scan/shot3.npz", rf=PULSES[3], time=SECONDS, wavelength=850)
    with pytest.raises(ValueError, match="different times"):
        traces_of("scan")


PREAMBLES = {
    "colons and commas": [["Type:", "raw"], ["XInc:", 5e-8], ["XOrg:", 2e-6], ["X Units:", "second"], ["Data:"]],
    "a unit for all times": [["Horizontal Units", "us"], ["Sample Interval", 0.05], ["Horizontal Offset", 2]],
    "equals signs": [["HORIZ_INTERVAL = 5e-8"], ["HORIZ_OFFSET = 2e-6"], ["Ampl"]],
    "spaces": [["# sample rate 20 MHz"], ["# start time 2 us"]],
}


@pytest.mark.parametrize("form", PREAMBLES)
def test_an_oscilloscopes_preamble_above_one_column(form):
    Path("scan").mkdir()
    for number, trace in enumerate(PULSES[0, :8]):
        write_table(f"scan/wave{number:03d}.csv", *PREAMBLES[form], *trace[:, None])
    scan = pat.load_scan("scan")
    np.testing.assert_array_equal(scan.traces[0, 0], PULSES[0, :8])
    assert (scan.time.dt, scan.time.start) == pytest.approx((50e-9, 2e-6))


def test_the_step_from_zeros_up_to_an_offset_is_no_sound():
    counts = np.round(2048 + 1000 * sinogram()[:, 50:]).astype(np.uint16)
    assert difference(image_of(np.pad(counts, ((0, 0), (50, 0)))), image_of(counts, delay="2.5us")) < 0.05


@pytest.mark.parametrize("are_runs", [True, False])
def test_a_stated_count_of_elements_joins_the_banks(are_runs):
    traces = sinogram(count=128)
    banks = traces.reshape(4, 32, 256) if are_runs else traces.reshape(32, 4, 256).swapaxes(0, 1)
    savemat("scan.mat", {"rf": banks.T, "num_elements": 128, "num_channels": 32})
    np.testing.assert_array_equal(traces_of("scan.mat"), [[traces]])


def test_stated_counts_overrule_the_guess_and_a_mismatch_is_a_warning():
    frames = np.random.default_rng(0).standard_normal((40, 24, 32))
    np.savez("scan.npz", rf=frames, nFrames=40, nElements=32)
    np.testing.assert_array_equal(traces_of("scan.npz")[:, 0], frames.swapaxes(1, 2))
    np.savez("other.npz", rf=sinogram(), n_elements=64)
    assert "warning: other.npz says that it has 64 receivers, but 32 are read" in outcome_of("other.npz")[1]


def write_ipasc(pulses, orientation=(0, 0, 1), view=(-0.01, 0.01, 0, 0, 0, 0.02), **meta):
    with h5py.File("scan.hdf5", "w") as file:
        file["binary_time_series_data"] = np.moveaxis(pulses, (0, 1), (3, 2))
        file.create_group("meta_data").update(meta, ad_sampling_rate=20e6, speed_of_sound=1500.0)
        file["meta_data_device/general/field_of_view"] = view
        for number in range(32):
            detector = file.create_group(f"meta_data_device/detectors/{number:010d}")
            detector.update(detector_position=(0.3e-3 * number, 0, 0), detector_orientation=orientation)
    return "scan.hdf5"


@pytest.mark.parametrize("shape", [(1, 6), (6, 1)])
def test_wavelengths_that_cycle_make_frames(shape):
    energies = np.arange(1.0, 7)
    pulses = (PULSES * energies[:, None, None]).reshape(*shape, 32, 256)
    scan = pat.load_scan(write_ipasc(pulses, acquisition_wavelengths=[700e-9, 850e-9] * 3, pulse_energy=energies))
    np.testing.assert_allclose(scan.traces, energies.mean() * PULSES.reshape(3, 2, 32, 256))
    np.testing.assert_allclose(scan.wavelengths, [700e-9, 850e-9])


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1])
def test_wavelengths_may_be_in_metres_micrometres_or_nanometres(unit):
    listed = np.array([700, 850]) * unit
    scan = pat.load_scan(write_ipasc(PULSES.reshape(3, 2, 32, 256), acquisition_wavelengths=listed))
    np.testing.assert_allclose(scan.wavelengths, [700e-9, 850e-9])


def test_a_cycle_that_was_broken_off_is_left_out():
    np.savez("scan.npz", rf=PULSES[:5], wavelengths=[700, 850, 700, 850, 700])
    np.testing.assert_array_equal(traces_of("scan.npz"), PULSES[:4].reshape(2, 2, 32, 256))


@pytest.mark.filterwarnings("ignore:not used|nothing in the traces")
def test_fields_of_an_ipasc_file_that_cannot_be_what_they_claim_are_not_used(command):
    name = write_ipasc(PULSES[None, :1], orientation=(90, 180, 90), view=(-2, 2, 0, 0, 0, 4))
    told = command("info", name)[1]
    assert "warning: not used: detector_orientation" in told
    assert "warning: not used: field_of_view" in told
    grid = pat.plan(pat.load_scan(name), size="8mm", center=(0, 0, 6e-3), method="das", threads=1).grid
    assert grid.center == pytest.approx((0, 0, 6e-3))


def test_a_repeat_takes_the_new_files_own_variable():
    places = np.column_stack([X_MM, Y_MM])
    savemat("monday.mat", {"rf": sinogram(), "xy": places})
    savemat("tuesday.mat", {"rf": np.roll(sinogram(), 5, axis=0), "xy": np.roll(places, 5, axis=0)})
    first = image_of("monday.mat", output="first.h5", ring_radius=None, positions="xy", positions_unit="mm")
    assert_same(image_of("tuesday.mat", scan="first.h5"), first)
    assert_same(image_of(sinogram(), scan="first.h5"), first)

"""A table's units are used, its times and frequencies are kept, and a bare number that must be a slip is refused."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import patops as pat
from patops.io.containers.tables.table import read_table
from patops.io.readers.curves import read_response
from tests.made_results import result_of
from tests.saved_forms import X_MM, Y_MM, assert_same, image_of, outcome_of, sinogram, write_table

pytestmark = [pytest.mark.usefixtures("in_own_folder"), pytest.mark.filterwarnings("ignore:something bright|the polar")]
HERTZ = 0.25e6 * np.arange(1, 21)
GAINS = 1 / np.hypot(1, HERTZ / 1e6)


def setting_of(name, file):
    np.save("scan.npy", sinogram())
    scan = pat.load_scan("scan.npy", ring_radius="10mm", sampling_rate="20MHz", sound_speed=1500)
    return pat.plan(scan, size="2mm", spacing="0.2mm", method="das", threads=1, **{name: file}).settings[name]


TABLES_OF_GAINS = {
    "even steps in Hz": [["frequency (Hz)", "gain"], *zip(HERTZ, GAINS, strict=True)],
    "no headings": [*zip(HERTZ, GAINS, strict=True)],
    "MHz and dB": [["Freq [MHz]", "Magnitude [dB]"], *zip(HERTZ / 1e6, 20 * np.log10(GAINS), strict=True)],
    "a line of units": [["f", "gain"], ["[k Hz]", "%"], *zip(HERTZ / 1e3, 100 * GAINS, strict=True)],
    "rows": [["gain", *GAINS], ["frequency_MHz", *HERTZ / 1e6]],
    "an index and a phase": [
        ["", "f (MHz)", "gain", "phase"],
        *zip(range(20), HERTZ / 1e6, GAINS, -GAINS, strict=True),
    ],
}


@pytest.mark.parametrize("form", TABLES_OF_GAINS)
def test_gains_in_any_unit(form):
    found = setting_of("response_magnitude", write_table("gains.csv", *TABLES_OF_GAINS[form]))
    np.testing.assert_allclose(found, np.column_stack([HERTZ, GAINS]))


@pytest.mark.parametrize("first", [["n/a", -1], ["", -1], ["about 0.5", -1], [0.5, ""], [0.5, "(1)"]], ids=str)
def test_a_faulty_first_row_of_two_columns_is_no_header(first):
    table = write_table("gains.csv", ["f (MHz)", "gain (dB)"], first, *zip(1 + HERTZ / 1e6, -GAINS, strict=True))
    with pytest.raises(ValueError, match="line 2: "):
        setting_of("response_magnitude", table)


@pytest.mark.parametrize(
    ("name", "headings", "unit"),
    [
        ("positions", ["x", "y (mm)", "z (mm)"], "mm"),
        ("response_magnitude", ["frequency", "gain", "phase"], "MHz"),
        ("impulse_response", ["time", "first", "second"], "us"),
    ],
)
def test_a_needed_column_with_units_in_its_cells_is_not_left_out(name, headings, unit):
    table = write_table("table.csv", headings, *([f"{1 + n / 4} {unit}", n / 8, 1.5] for n in range(32)))
    np.save("scan.npy", sinogram())
    with pytest.raises(ValueError, match=f"'1.0 {unit}' under '{headings[0]}' is not a number"):
        pat.plan(pat.load_scan("scan.npy", sampling_rate="20MHz", **{name: table}), pitch="0.3mm")


def test_times_beside_an_empty_column_are_no_response():
    Path("response.tsv").write_text("time (us)\tresponse\n" + "".join(f"{n / 20}\t\n" for n in range(-16, 17)))
    with pytest.raises(ValueError, match="NaN"):
        setting_of("impulse_response", "response.tsv")


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("preamble", [["fs", "Model"], ["Model", "fs"], ["fs"]], ids=str)
def test_settings_above_one_column_of_a_spreadsheet_are_no_headings(preamble, mark):
    lines = [f"{name}{mark}{'2e7' if name == 'fs' else 'DSO'}" for name in preamble]
    Path("trace.csv").write_text("\n".join([*lines, *(f"{n / 8}{mark}" for n in range(40))]))
    table = read_table(Path("trace.csv"), "point")
    assert table.values.shape == (40, 1)
    assert table.settings == [("fs", "2e7")]


def test_phases_in_degrees_and_in_a_workspace():
    write_table("phases.csv", ["frequency (MHz)", "phase (deg)"], *zip(HERTZ / 1e6, np.degrees(GAINS), strict=True))
    savemat("phases.mat", {"phase": GAINS, "freq_MHz": HERTZ / 1e6})
    for file in ("phases.csv", "phases.mat"):
        np.testing.assert_allclose(setting_of("phase_curve", file), np.column_stack([HERTZ, GAINS]))


@pytest.mark.parametrize(
    ("name", "columns", "cause"),
    [
        ("response_magnitude", (HERTZ / 1e6, GAINS), "end at 5 Hz.*mistaken units"),
        ("response_magnitude", (HERTZ, 20 * np.log10(GAINS)), "decibels"),
        ("phase_curve", (HERTZ, 90 * GAINS), "radians.*mistaken units"),
    ],
)
def test_a_curve_in_an_unnamed_unit_is_refused(name, columns, cause):
    with pytest.raises(ValueError, match=cause):
        setting_of(name, write_table("curve.csv", *zip(*columns, strict=True)))


@pytest.mark.parametrize(
    "slip", [{"ring_start": 90}, {"element_height": 15}, {"slice_thickness": 0.8}, {"reference_frequency": 5}], ids=str
)
def test_a_bare_number_that_must_be_a_slip_is_refused(slip):
    with pytest.raises(ValueError, match=f"mistaken units.*--{next(iter(slip)).replace('_', '-')}"):
        image_of(sinogram(), **slip)


def ringing(times):
    return np.where(times > 0, (times / 0.1e-6) ** 3 * np.sin(2 * np.pi * 2e6 * times) * np.exp(-times / 0.1e-6), 0)


@pytest.mark.parametrize("rate", [20e6, 100e6])
def test_a_response_acts_at_its_own_times(rate):
    times = np.arange(2e-6 * rate + 1) / rate
    table = write_table("response.csv", ["time (µs)", "amplitude"], *zip(1e6 * times, ringing(times), strict=True))
    expected = ringing(np.arange(-40, 41) / 20e6)
    np.testing.assert_allclose(setting_of("impulse_response", table), expected, atol=0.01 * expected.max())


def test_a_centred_response_whose_times_start_at_zero_is_doubted():
    write_table("response.csv", ["t (ns)", "a"], *zip(range(0, 1050, 50), np.hanning(21), strict=True))
    assert "warning: response.csv peaks at 0.5 us" in outcome_of(sinogram(), impulse_response="response.csv")[1]


def test_responses_with_a_column_for_each_receiver():
    rows = np.outer(np.linspace(1, 2, 32), np.hanning(9))
    np.save("columns.npy", rows.T)
    assert_same(image_of(sinogram(), impulse_response="columns.npy"), image_of(sinogram(), impulse_response=rows))


SPECTRA = {
    "Prahl's own": "lambda\tHb02\tHb\nnm\tcm-1/M\tcm-1/M\n532\t4e4\t4e4\n545\t5e4\t5e4\n558\t3e4\t6e4\n",
    "two units": "wavelength (um),HbO2 (1/cm/mM),Hb (1/cm/M)\n0.532,40,4e4\n0.545,50,5e4\n0.558,30,6e4\n",
}


@pytest.mark.parametrize("form", SPECTRA)
def test_spectra_with_units(command, form):
    result = result_of(nanometres=(532, 558))
    result.image[0] = np.dot([(4, 4), (3, 6)], (0.8, 0.2))[:, None, None, None]
    result.save("images.h5")
    Path("spectra.txt").write_text(SPECTRA[form])
    assert command("unmix", "images.h5", "-o", "so2.h5", "--spectra", "spectra.txt")[0] == 0
    np.testing.assert_allclose(pat.load_result("so2.h5").so2, 0.8, atol=1e-4)


def test_a_workbooks_numbers_have_no_decimal_mark():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["x (mm)", "y (mm)"], *np.column_stack([X_MM, Y_MM]).round(3).tolist()]:
        book.active.append(row)
    book.save("ring.xlsx")
    np.save("scan.npy", sinogram())
    found = pat.load_scan("scan.npy", positions="ring.xlsx", decimal="comma").receivers.positions
    np.testing.assert_allclose(1e3 * found[:, 0], X_MM, atol=1e-3)


def test_the_unit_of_positions_is_applied_once():
    table = write_table("ring.csv", *zip(X_MM, Y_MM, strict=True))
    first = image_of(sinogram(), output="first.h5", ring_radius=None, positions=table, positions_unit="mm")
    assert_same(image_of("scan.npy", scan="first.h5", positions_unit="mm"), first)
    scan = pat.load_scan("scan.npy", positions=table, positions_unit="mm", sampling_rate="20MHz", sound_speed=1500)
    again = pat.plan(scan, positions_unit="mm", size="2mm", method="das", threads=1)
    np.testing.assert_allclose(again.settings["positions"][:, 0], X_MM / 1e3)


@pytest.mark.parametrize("cell", ["NaN", "inf"])
def test_a_response_with_a_cell_that_is_not_finite_is_refused_under_its_files_name(tmp_path, cell):
    rows = [f"{25 * n},{cell if n == 3 else np.sin(n)}" for n in range(16)]
    (path := tmp_path / "probe.csv").write_text("\n".join(["time (ns),response", *rows]))
    with pytest.raises(ValueError, match=r"probe\.csv has cells that are empty, NaN or infinite"):
        read_response(path, None)

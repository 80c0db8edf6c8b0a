"""Further forms of each kind, read back exactly."""

import base64
import shutil
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import patops as pat
from patops.io.readers.positions import read_positions
from patops.workflows.reading.scan import scan_of_file, study_for
from tests import closed_forms
from tests.saved_forms import write_table

pytestmark = pytest.mark.usefixtures("in_own_folder")
STUDY = np.random.default_rng(0).integers(-999, 999, (3, 2, 12, 64)) / 16
TRACES, NAMES = STUDY[0, 0], [f"ch{n}" for n in range(1, 13)]
MICROSECONDS = 2 + np.arange(64) / 40
XY = np.random.default_rng(1).integers(-99, 99, (12, 2)) / 8


def read(path, **settings):
    with scan_of_file(path, None, settings) as scan:
        study = study_for(scan)
        traces = study.recording.traces
        return study, np.array([[traces.read(f, w) for w in range(traces.shape[1])] for f in range(traces.shape[0])])


@given(
    by_rows=st.booleans(),
    time=st.sampled_from([None, ("Time (µs)", 1), ("t_ns", 1e3), ("time", 1e-6), ("Zeit [ms]", 1e-3)]),
    indexed=st.booleans(),
    stranger=st.sampled_from([None, "Trigger", "Photodiode (V)", "stage position"]),
    order=st.permutations(range(12)),
    pattern=st.sampled_from(["ch{}", "Element {} (mV)", "AI{:02d}"]),
    marks=st.sampled_from([",.", ";,", "\t."]),
    header=st.sampled_from([[], [["Model", "X 200"], ["Record Length", 64], []]]),
)
def test_every_column_and_row_is_accounted_for(
    tmp_path_factory, by_rows, time, indexed, stranger, order, pattern, marks, header
):
    lines = [["index", *range(64)]] * indexed + [[time[0], *MICROSECONDS * time[1]] for _ in [time] if time]
    lines += [[pattern.format(n + 1), *TRACES[n]] for n in order] + [[stranger, *STUDY[1, 1, 0]]] * bool(stranger)
    rows = header + (lines if by_rows else list(zip(*lines, strict=True)))
    path = tmp_path_factory.mktemp("table") / "scan.csv"
    path.write_text("\n".join(marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in rows), "utf-8")
    study, traces = read(path, count=12)
    np.testing.assert_array_equal(traces[0, 0], TRACES)
    assert (study.recording.sampling_rate, study.recording.start) == ((40e6, 2e-6) if time else (None, None))
    assert not stranger or any(stranger in note for note in study.notes)


@pytest.mark.parametrize("gap", [0, 5, 11])
@pytest.mark.parametrize("by_rows", [False, True])
def test_an_empty_channel_keeps_its_place(gap, by_rows):
    lines = [[name, *([""] * 64 if n == gap else TRACES[n])] for n, name in enumerate(NAMES)]
    expected = np.where(np.arange(12)[:, None] == gap, np.nan, TRACES)
    np.testing.assert_array_equal(
        read(write_table("a.csv", *(lines if by_rows else zip(*lines, strict=True))))[1][0, 0], expected
    )


def test_a_channel_that_the_names_skip_keeps_its_place_unless_the_count_says_otherwise():
    write_table("a.csv", np.delete(NAMES, 4), *np.delete(TRACES, 4, 0).T)
    assert np.flatnonzero(np.isnan(read("a.csv")[1][0, 0, :, 0])).tolist() == [4]
    assert read("a.csv", count=11)[1].shape[2] == 11


def test_headings_in_a_comment_and_rates_in_a_header():
    np.savetxt("a.txt", np.c_[MICROSECONDS, TRACES.T], header=" ".join(["time (us)", *NAMES]))
    write_table("b.csv", ["Sample Rate (MHz)", 40], NAMES, *TRACES.T)
    for name in ("a.txt", "b.csv"):
        study, traces = read(name)
        np.testing.assert_array_equal(traces[0, 0], TRACES)
        assert study.recording.sampling_rate == pytest.approx(40e6)


def test_uneven_times_are_refused():
    write_table("a.csv", ["time", *NAMES], *np.c_[MICROSECONDS + (np.arange(64) > 30), TRACES.T])
    with pytest.raises(ValueError, match="do not rise evenly"):
        read("a.csv")


def cells(items, shape):
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape)


def write_matlab_73_cells():
    with h5py.File("a.mat", "w") as file:
        parts = [file.create_dataset(f"#refs#/{n}", data=frame.T) for n, frame in enumerate(STUDY[:, 0])]
        for part in parts:
            part.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("rf", data=[[part.ref] for part in parts], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = (
            np.bytes_("cell")
        )


def write_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Notes on this scan"])
    for number, frame in enumerate(STUDY[:, 0], 1):
        sheet = book.create_sheet(f"frame {number}")
        for row in [[], [None, *NAMES], *([None, *row] for row in frame.T.tolist())]:
            sheet.append(row)
    book.save("a.xlsx")


def write_files():
    Path("a").mkdir()
    Path("a/read me.txt").write_text("three frames")
    for frame, wavelength in np.ndindex(3, 2):
        np.save(f"a/run{frame + 9}_{700 + 100 * wavelength}nm.npy", STUDY[frame, wavelength])


STUDIES = {
    "structs": (
        "a.mat",
        lambda: savemat("a.mat", {"s": np.array([(f, 1.0) for f in STUDY[:, 0]], [("rf", "O"), ("e", "O")])}),
        1,
    ),
    "variables": ("a.mat", lambda: savemat("a.mat", {f"frame{n + 9}": f.T for n, f in enumerate(STUDY[:, 0])}), 1),
    "cells in rows and columns": (
        "a.mat",
        lambda: savemat("a.mat", {"c": cells(list(STUDY.reshape(6, 12, 64)), (3, 2))}),
        2,
    ),
    "version 7.3 cells": ("a.mat", write_matlab_73_cells, 1),
    "sheets": ("a.xlsx", write_sheets, 1),
    "files": ("a", write_files, 2),
}


@pytest.mark.parametrize("form", STUDIES)
def test_numbered_arrays_are_frames(form):
    name, write, wavelengths = STUDIES[form]
    write()
    np.testing.assert_array_equal(read(name, count=12)[1], STUDY[:, :wavelengths])


def test_a_file_of_another_shape_in_a_folder_is_named():
    write_files()
    np.save("a/run10_800nm.npy", TRACES[:, :50])
    with pytest.raises(ValueError, match=r"run10_800nm\.npy has the shape"):
        read("a")


def test_raw_binary_with_its_type_and_shape():
    Path("a.bin").write_bytes(b"header" + (16 * STUDY[:, 0]).astype(">i2").tobytes())
    raw = {"raw_type": "int16be", "raw_offset": 6}
    np.testing.assert_array_equal(read("a.bin", raw_shape="-1,12,64", **raw)[1], 16 * STUDY[:, :1])
    with pytest.raises(ValueError, match="bytes of data"):
        read("a.bin", raw_shape="-1,12,65", **raw)


@pytest.mark.parametrize("positions", ["b", ":b", "a.mat:b"])
def test_a_setting_names_a_variable_and_the_workspace_gives_the_rate(positions):
    savemat("a.mat", {"rf": TRACES, "a": 2 * XY / 1e3, "b": XY / 1e3, "fs": 40e6})
    study = read("a.mat", positions=positions)[0]
    np.testing.assert_array_equal(study.layout.positions[:, :2], XY / 1e3)
    assert study.recording.sampling_rate == 40e6


@pytest.mark.parametrize(
    "rows",
    [
        [["Element", "posX [um]", "posY [um]", "gain"], *([12 - n, *1e3 * xy, 1] for n, xy in enumerate(XY[::-1]))],
        [["x (mm)", *XY[:, 0]], ["y (mm)", *XY[:, 1]]],
        [["theta", "R (mm)"], *zip(np.degrees(np.arctan2(XY[:, 1], XY[:, 0])), np.hypot(*XY.T), strict=True)],
        [["name", "x in millimetres", "y"], *sorted([f"E{n + 1}", *xy] for n, xy in enumerate(XY))],
    ],
)
def test_more_tables_of_positions(rows):
    np.testing.assert_allclose(read_positions(Path(write_table("p.csv", *rows)), None, None)[0], XY / 1e3)


def test_a_raster_scan_is_imaged_in_place():
    x, y = np.meshgrid((np.arange(20) - 9.5) * 2e-4, (np.arange(16) - 7.5) * 3e-4, indexing="ij")
    places, absorber = np.c_[x.ravel(), y.ravel(), 0 * x.ravel()], (6e-4, -4e-4, 1.4e-3)
    np.save("a.npy", closed_forms.pressure(places, np.arange(80) / 20e6, 2.5e-4, absorber).reshape(20, 16, -1))
    scan = {"pitch": "0.2mm,0.3mm", "sampling_rate": "20MHz", "sound_speed": 1500, "spacing": "0.2mm", "iterations": 3}
    result = pat.load_result(pat.reconstruct_file("a.npy", "a.h5", report=str, size="4mm,4mm,3mm", **scan))
    i, j, k = np.unravel_index(result.image.argmax(), result.image.shape[2:])
    assert (result.x[i], result.y[j], result.z[k]) == pytest.approx(absorber, abs=1.1e-4)


def write_ithera(pulses):
    values = "".join(
        "<PROJECTION>" + "".join(f"<VALUE>{v / 1e3}</VALUE>" for v in (*xy, 0)) + "</PROJECTION>" for xy in XY
    )
    colours = "".join(f'<WAVELENGTH unit-modifier="n">{nm}</WAVELENGTH>' for nm in (700, 800))
    records = "".join(
        f"<DataModelScanFrame><Frame><POWER>{1 + 2 * (n % 2)}</POWER></Frame></DataModelScanFrame>"
        for n in range(pulses)
    )
    response = base64.b64encode(np.array([1000, 1, 0], "<f8").tobytes()).decode()
    Path("a.msot").write_text(
        '<DataModelMsotProject><HARDWARE-DESC xmlns="Header_Schema"><SAMPLING-FREQUENCY unit-modifier="M">40'
        f"</SAMPLING-FREQUENCY><FRAME-DESC>{values}</FRAME-DESC></HARDWARE-DESC>"
        '<MEASUREMENT-DESC xmlns="Header_Schema">'
        f"<RECORDED-LENGTH>64</RECORDED-LENGTH><WAVELENGTHS>{colours}</WAVELENGTHS></MEASUREMENT-DESC><ScanNode>"
        f"<ScanFrames>{records}</ScanFrames><ImpulseResponse>{response}</ImpulseResponse>"
        "</ScanNode></DataModelMsotProject>"
    )
    (16 * STUDY + 1000).reshape(6, -1)[:pulses].astype("<u2").tofile("a.bin")


def test_an_ithera_scan_that_stopped_within_a_sweep():
    write_ithera(5)
    study, traces = read("a.msot")
    np.testing.assert_allclose(traces, (16 * STUDY[:2] + 1000) / np.array([0.5, 1.5])[:, None, None])
    np.testing.assert_array_equal(read(".", laser_energy=False)[1], 16 * STUDY[:2] + 1000)
    assert study.recording.impulse_response.tolist() == [0, 1, 0]


def test_entities_in_a_description_are_refused():
    write_ithera(2)
    Path("a.msot").write_text('<!DOCTYPE a [<!ENTITY b "c">]>' + Path("a.msot").read_text())
    with pytest.raises(ValueError, match=r"a\.msot is damaged"):
        read("a.msot")


def test_the_mouse_in_itheras_format_is_the_mouse(image_of, measured):
    view = {"sound_speed": 1468, "size": "25mm", "spacing": "0.15mm", "method": "backprojection"}
    shutil.copytree(measured("mouse_ithera"), "scan")
    images = image_of("scan", view), image_of(measured("mouse_msot.hdf5"), view, wavelengths="700nm")
    assert np.corrcoef(*map(np.ravel, images))[0, 1] > 0.99


@pytest.mark.filterwarnings("error")
def test_an_infinite_index_is_a_message_and_no_warning():
    Path("a.txt").write_text("#\tinf")
    with pytest.raises(ValueError, match="no array looks like"):
        read("a.txt")


@pytest.mark.parametrize(
    ("column", "rows", "cell"), [(0, slice(1), "about 2"), (4, slice(None), "(1.5)"), (12, slice(None), "3 mV")]
)
def test_a_faulty_first_row_or_column_is_not_dropped(column, rows, cell):
    table = np.c_[MICROSECONDS, TRACES.T].astype(object)
    table[rows, column] = cell
    with pytest.raises(ValueError, match=r"line 2.*is not a number"):
        read(write_table("a.csv", ["time", *NAMES], *table))


def test_a_row_of_settings_under_the_headings():
    study, traces = read(
        write_table("a.csv", ["time", *NAMES[::-1]], ["Offset", *[0] * 12], *np.c_[MICROSECONDS, TRACES[::-1].T])
    )
    np.testing.assert_array_equal(traces[0, 0], TRACES)
    assert any("skipped 1 line" in note for note in study.notes)

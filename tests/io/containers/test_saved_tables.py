"""A table as people save it gives the clean file's image."""

import re

import numpy as np
import pytest
from scipy.io import savemat

from tests.saved_forms import (
    ANGLES,
    CHANNELS,
    SECONDS,
    X_MM,
    Y_MM,
    assert_same,
    clean,
    image_of,
    outcome_of,
    sinogram,
    write_table,
)

pytestmark = pytest.mark.usefixtures("in_own_folder")


# Tables of traces


@pytest.mark.parametrize("along", ["column", "row"])
def test_times_that_start_after_the_pulse(along):
    """The table's times start at 2 us. That is the trigger delay."""
    late = sinogram()[:, 40:]
    rows = [["time (s)", *SECONDS[40:]], *([name, *trace] for name, trace in zip(CHANNELS, late, strict=True))]
    table = write_table("scan.csv", *(rows if along == "row" else zip(*rows, strict=True)))
    assert_same(image_of(table), image_of(late, delay="2us"))


def test_times_give_the_sampling_rate():
    """A column headed `time (us)` states the rate, so --sampling-rate is not needed."""
    table = write_table("scan.csv", ["time (us)", *CHANNELS], *np.column_stack([SECONDS * 1e6, sinogram().T]))
    assert_same(image_of(table, sampling_rate=None), clean())


def test_times_that_contradict_the_sampling_rate():
    """The table's times are 50 ns apart, but the user types 25 MHz. The table's own rate must be mentioned."""
    table = write_table("scan.csv", ["time (s)", *CHANNELS], *np.column_stack([SECONDS, sinogram().T]))
    _, told = outcome_of(table, sampling_rate="25MHz")
    assert re.search("warning: .*25MHz is used, but the file says 20 MHz", told), told


def test_channels_sorted_as_text():
    """The columns run ch1, ch10, ch11, ..., ch2, as sorting by name leaves them. The numbers give the order."""
    order = np.argsort(CHANNELS)
    assert_same(image_of(write_table("scan.csv", sorted(CHANNELS), *sinogram()[order].T)), clean())


@pytest.mark.parametrize(
    ("heading", "values"),
    [("Trigger", 5.0 * (np.arange(256) < 4)), ("Laser energy (mJ)", np.full(256, 11.8))],
    ids=["trigger", "laser energy"],
)
def test_a_further_column_is_not_a_receiver(heading, values):
    """After ch1 to ch32 comes a column whose heading says that it is something else."""
    table = write_table("scan.csv", [*CHANNELS, heading], *np.column_stack([sinogram().T, values]))
    assert_same(image_of(table), clean())


def test_an_empty_last_channel_keeps_its_place():
    """ch32 has a heading but no values. It is a dead channel; the other 31 do not spread over the whole ring."""
    table = write_table("scan.csv", CHANNELS, *([*row, ""] for row in sinogram()[:31].T))
    assert_same(image_of(table), image_of(sinogram(), dead_channels="31"))


@pytest.mark.parametrize("rows", ["receivers", "samples"])
def test_pandas_default_csv(rows):
    """`DataFrame(traces).to_csv(name)` numbers the rows and the columns, and leaves the corner empty."""
    values = sinogram() if rows == "receivers" else sinogram().T
    table = write_table("scan.csv", ["", *range(values.shape[1])], *([n, *row] for n, row in enumerate(values)))
    assert_same(image_of(table), clean())


def test_oscilloscope_header_block():
    """Keys and values stand above the traces, some with a value for each channel. They are not samples."""
    header = [
        ["Record Length", 256],
        ["Sample Interval", 5e-8],
        ["Probe Attenuation", *[1] * 32],
        ["Vertical Units", *["V"] * 32],
        ["Vertical Scale", *[0.2] * 32],
        [],
        ["TIME", *CHANNELS],
    ]
    assert_same(image_of(write_table("scan.csv", *header, *np.column_stack([SECONDS, sinogram().T]))), clean())


def test_a_row_of_units_under_the_headings_of_traces():
    """The time's unit has a row of its own. It still gives the sampling rate."""
    header = [["Time", *CHANNELS], ["(us)", *["(mV)"] * 32]]
    table = write_table("scan.csv", *header, *np.column_stack([SECONDS * 1e6, sinogram().T]))
    assert_same(image_of(table, sampling_rate=None), clean())


# Tables of positions

BY_NAME = np.argsort([str(n) for n in range(1, 33)])
POSITIONS = {
    "a row of units": [["x", "y"], ["mm", "mm"], *zip(X_MM, Y_MM, strict=True)],
    "a word before the axis": [["sensor_x (mm)", "sensor_y (mm)"], *zip(X_MM, Y_MM, strict=True)],
    "a word after the axis": [["X coordinate [mm]", "Y coordinate [mm]"], *zip(X_MM, Y_MM, strict=True)],
    "radius and angle": [["radius (mm)", "angle (deg)"], *([10, angle] for angle in np.degrees(ANGLES))],
    "ids first, sorted as text": [["id", "x (mm)", "y (mm)"], *([n + 1, X_MM[n], Y_MM[n]] for n in BY_NAME)],
    "ids first, without headings": [[n + 1, X_MM[n] / 1e3, Y_MM[n] / 1e3, 0] for n in range(32)],
}


@pytest.mark.parametrize("form", POSITIONS)
def test_positions_under_other_headings(form):
    """Each table describes the same ring, and leaves no doubt about it."""
    table = write_table("ring.csv", *POSITIONS[form])
    assert_same(image_of(sinogram(), ring_radius=None, positions=table), clean())


def test_a_third_coordinate_is_not_dropped_in_silence():
    """Beside x and y stands `height (mm)`. The user is warned that it was not used."""
    rows = np.column_stack([X_MM, Y_MM, 3 * np.cos(3 * ANGLES)])
    table = write_table("b.csv", ["x (mm)", "y (mm)", "height (mm)"], *rows)
    for size in ("9.6mm", "9.6mm,9.6mm,0.4mm"):
        told = outcome_of(sinogram(), positions=table, ring_radius=None, size=size)[1]
        assert re.search("warning: .*not used.*'height", told), told


def test_positions_in_a_workspace_of_several_arrays():
    """One .mat holds the traces, the times and the positions. Only one of them can be 32 positions."""
    savemat("scan.mat", {"rf": sinogram(), "t": SECONDS, "sensor_xy": np.array([X_MM, Y_MM]) / 1e3})
    assert_same(image_of("scan.mat", ring_radius=None, positions="scan.mat"), clean())

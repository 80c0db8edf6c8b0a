"""LabVIEW's waveforms, in TDMS and in .lvm."""

from pathlib import Path

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import patops as pat
from tests.saved_forms import traces_of

pytestmark = pytest.mark.usefixtures("in_own_folder")
TRACES = np.random.default_rng(0).integers(-2000, 2000, (12, 64)) / 8
UNTITLED = ["Untitled", *(f"Untitled {n}" for n in range(1, 12))]


def write_tdms(shots, name="scan.tdms", step=5e-8, start=2e-6, unit="s"):
    timing = {"wf_increment": step, "wf_start_offset": start, "wf_samples": 64, "wf_xunit_string": unit}
    with TdmsWriter(name) as writer:
        for shot in shots:
            pairs = zip(UNTITLED, shot, strict=True)
            writer.write_segment([ChannelObject("Untitled", channel, trace, timing) for channel, trace in pairs])
    return name


def write_lvm(shots, name="scan.lvm", step=5e-8, start=2e-6, unit="s", mark="."):
    lines = [["LabVIEW Measurement"], ["Writer_Version", 2], ["Separator", "Tab"], ["***End_of_Header***"]]
    for shot in shots:
        tags = {"Samples": 64, "Y_Unit_Label": "Volts", "X_Unit_Label": unit, "X0": start, "Delta_X": step}
        lines += [[], ["Channels", 12], *([tag, *[value] * 12] for tag, value in tags.items())]
        lines += [["***End_of_Header***"], ["X_Value", *UNTITLED, "Comment"]]
        lines += [["", *("".join(map(str, trace[n : n + 1])) for trace in shot)] for n in range(64)]
    Path(name).write_text("".join("\t".join(map(str, line)).replace(".", mark) + "\r\n" for line in lines))
    return name


either = pytest.mark.parametrize("write", [write_tdms, write_lvm])


@either
def test_default_names_and_appended_shots(write):
    name = write([TRACES, -TRACES, TRACES[::-1].copy()])
    np.testing.assert_array_equal(traces_of(name)[:, 0], [TRACES, -TRACES, TRACES[::-1]])
    assert traces_of(name, layout="samples,receivers").shape == (1, 1, 12, 192)


@either
def test_times_are_in_the_unit_that_the_channels_name(write):
    time = pat.load_scan(write([TRACES], step=0.05, start=2.0, unit="us")).time
    assert (time.dt, time.start) == pytest.approx((50e-9, 2e-6))


@either
@pytest.mark.parametrize("empty", [0, 5, 11])
def test_an_empty_channel_keeps_its_place(write, empty):
    found = traces_of(write([[trace[: 64 * (n != empty)] for n, trace in enumerate(TRACES)]]))[0, 0]
    np.testing.assert_array_equal(found, np.where(np.arange(12)[:, None] == empty, np.nan, TRACES))


@either
def test_a_folder_of_files_with_several_shots(write):
    Path("scan").mkdir()
    for number in (1, 2):
        write([number * TRACES, -number * TRACES], f"scan/run_{number}.{write.__name__[6:]}")
    np.testing.assert_array_equal(traces_of("scan")[:, 0], np.multiply.outer([1, -1, 2, -2], TRACES))


def test_an_lvm_with_decimal_commas():
    scan = pat.load_scan(write_lvm([TRACES], step=2.5e-8, mark=","))
    np.testing.assert_array_equal(scan.traces[0, 0], TRACES)
    assert scan.time.dt == pytest.approx(25e-9)


@pytest.mark.parametrize("spoilt", ["\x1b[32mX_Value", "X_Value\0"], ids=["colour", "nul"])
def test_a_control_code_in_an_lvm_is_named_as_the_cause(spoilt):
    path = Path(write_lvm([TRACES]))
    path.write_text(path.read_text().replace("X_Value", spoilt))
    with pytest.raises(ValueError, match=r"scan\.lvm, line 13: .* is a control code"):
        pat.load_scan(path)


def test_a_channel_of_times_beside_the_waveforms():
    channels = [ChannelObject("scan", f"ch{n}", trace, {"wf_increment": 5e-8}) for n, trace in enumerate(TRACES)]
    with TdmsWriter("scan.tdms") as writer:
        writer.write_segment([ChannelObject("scan", "Time", np.arange(64) * 5e-8), *channels])
    np.testing.assert_array_equal(traces_of("scan.tdms"), [[TRACES]])

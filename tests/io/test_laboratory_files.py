"""No file is lost or misread in silence, and an ordinary file gives the clean file's image."""

import gzip
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

import patops as pat
from patops.workflows.simulate import simulate_file
from tests.saved_forms import (
    CHANNELS,
    RING,
    SECONDS,
    X_MM,
    Y_MM,
    assert_same,
    clean,
    image_of,
    outcome_of,
    run_patops,
    sinogram,
    traces_of,
    write_table,
)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("slow"):
        request.getfixturevalue("in_own_folder")


def write_ring(name="ring.csv", x=X_MM, y=Y_MM):
    return write_table(name, ["x (mm)", "y (mm)"], *zip(x, y, strict=True))


def on_finishing(name, action):
    """Return code that does `action` at the moment when a finished draft is about to become the file `name`."""
    return f"""
import os, subprocess, sys
def hook(event, arguments):
    if event == "os.rename" and os.path.basename(arguments[1]) == {name!r}:
        {action}
sys.addaudithook(hook)
"""


# Outputs


def test_an_output_is_never_one_of_the_files_in_the_input_folder():
    """The folder is the input, so each frame in it is an input too. Not even --overwrite replaces one."""
    Path("scan").mkdir()
    for number in (1, 2):
        np.save(f"scan/frame_{number}.npy", sinogram(number))
    measured = Path("scan/frame_2.npy").read_bytes()
    with pytest.raises((ValueError, FileExistsError), match="input"):
        pat.reconstruct_file("scan", "scan/frame_2.npy", overwrite=True, report=lambda _: None, **RING)
    assert Path("scan/frame_2.npy").read_bytes() == measured


def test_a_damaged_image_of_an_interrupted_run_is_made_again():
    """After a power cut, a finished image has its full length but ends in zeros. Resuming does not trust it."""
    frames = np.array([sinogram(), sinogram(1)])
    expected = image_of(frames, output="whole.h5")

    def interrupt(done, _):
        if done >= 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        image_of(frames, progress=interrupt)
    kept = max(Path("out.h5.partial").iterdir(), key=lambda path: path.stat().st_size)
    raw = kept.read_bytes()
    kept.write_bytes(raw[: len(raw) // 2].ljust(len(raw), b"\0"))
    assert_same(image_of(frames, overwrite=False), expected)


@pytest.mark.slow
def test_the_next_run_clears_up_after_a_killed_one():
    """A run dies as it saves the preview. After the same command has succeeded, no draft is left, hidden or not."""
    np.save("scan.npy", sinogram())
    for folder in ("calm", "killed"):
        Path(folder).mkdir()
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in RING.items()]
    died = run_patops(
        "reconstruct", "scan.npy", "-o", "killed/out.h5", *flags, before=on_finishing("out.png", "os._exit(9)")
    )
    assert died.returncode == 9, died.stderr
    left = {}
    for folder in ("calm", "killed"):
        image_of("scan.npy", output=f"{folder}/out.h5")
        left[folder] = sorted(path.name for path in Path(folder).iterdir())
    assert left["killed"] == left["calm"]


# Unmixing


def write_blood(light):
    """Reconstruct vessels at 70% saturation into images.h5. `light` gives the fluence at each nm, in the scan's
    order.
    """
    extinction = {700: (1794.28, 290.0), 850: (691.32, 1058.0)}
    traces = [np.dot(extinction[nm], (0.3, 0.7)) * fluence * sinogram() for nm, fluence in light.items()]
    image_of(np.array(traces), output="images.h5", layout="wavelengths,receivers,samples")
    return ["unmix", "images.h5", "-o", "so2.h5", "--wavelengths", ",".join(f"{nm}nm" for nm in light)]


def median_saturation():
    with h5py.File("so2.h5") as file:
        return float(np.nanmedian(file["so2"][()]))


FLUENCES = {
    "labels": [["700nm", 0.5], ["850nm", 1.0]],
    "a column of wavelengths": [["wavelength (nm)", "fluence"], [700, 0.5], [850, 1.0]],
}


@pytest.mark.parametrize("form", FLUENCES)
@pytest.mark.slow
def test_a_table_of_fluences_is_matched_by_wavelength(form):
    """The table says which wavelength each number is for, and lists them in another order than the images."""
    done = run_patops(*write_blood({850: 1.0, 700: 0.5}), "--fluence", write_table("light.csv", *FLUENCES[form]))
    assert done.returncode == 0, done.stderr
    assert median_saturation() == pytest.approx(0.7, abs=0.02)


@pytest.mark.slow
def test_two_runs_do_not_unmix_into_one_output():
    """A second unmix starts while the first is writing. It is refused, and not reported done only to be replaced."""
    unmix = write_blood({700: 1.0, 850: 1.0})
    second = f"subprocess.run([sys.executable, '-m', 'patops', *{unmix!r}], stdout=subprocess.DEVNULL)"
    first = run_patops(*unmix, before=on_finishing("so2.h5", f"print('the second ended with', {second}.returncode)"))
    assert first.returncode == 0, first.stderr
    assert "the second ended with 1" in first.stdout
    assert "another run" in first.stderr


# Repeating a result's settings


def test_repeating_a_result_after_its_positions_were_edited():
    """ring.csv now describes another ring. The result's own positions are used."""
    first = image_of(sinogram(), output="first.h5", ring_radius=None, positions=write_ring())
    write_ring(x=Y_MM, y=X_MM)
    assert_same(image_of("scan.npy", scan="first.h5"), first)


def test_repeating_a_result_after_its_folder_was_renamed():
    """The data, the positions and the result move together. The result still makes its images again."""
    Path("monday").mkdir()
    np.save("monday/scan.npy", sinogram())
    first = image_of(
        "monday/scan.npy", output="monday/first.h5", ring_radius=None, positions=write_ring("monday/ring.csv")
    )
    Path("monday").rename("archive")
    assert_same(image_of("archive/scan.npy", scan="archive/first.h5"), first)


def test_a_result_does_not_name_the_folders_above_it(tmp_path):
    """Results are shared. One that was made with relative names holds no absolute path of its maker's machine."""
    image_of(sinogram(), ring_radius=None, positions=write_ring())
    assert tmp_path.name not in str(pat.load_result("out.h5").settings)


def test_a_channel_that_was_flat_in_the_old_file_is_used_in_the_new():
    """Channel 5 was unplugged then, and nobody named it. That was a fact about the old file, not a setting."""
    unplugged = sinogram()
    unplugged[5] = 0
    image_of(unplugged, output="first.h5")
    expected = image_of(sinogram(1), scan="first.h5", dead_channels="none")
    assert_same(image_of(sinogram(1), scan="first.h5"), expected)


# What a file says about its samples


def test_a_start_time_beside_the_traces():
    """`fs` is read from the workspace, and `t0` stands beside it."""
    late = sinogram()[:, 40:]
    savemat("scan.mat", {"rf": late, "fs": 20e6, "t0": 2e-6})
    assert_same(image_of("scan.mat", sampling_rate=None), image_of(late, delay="2us"))


def test_a_start_time_in_the_header_of_a_table():
    """The header states the interval and the time of the first sample, each with its unit."""
    late = sinogram()[:, 40:]
    table = write_table("scan.csv", ["Sample Interval (s)", 5e-8], ["Start Time (s)", 2e-6], CHANNELS, *late.T)
    assert_same(image_of(table, sampling_rate=None), image_of(late, delay="2us"))


def test_channels_in_volts_and_in_millivolts():
    """The row of units puts the last eight channels in mV. They are not a thousand times louder than the others."""
    units, traces = ["(V)"] * 24 + ["(mV)"] * 8, sinogram()
    traces[24:] *= 1000
    image = image_of(write_table("scan.csv", CHANNELS, units, *traces.T))
    assert_same(image / image.max(), clean() / clean().max())


def test_oscilloscope_files_with_an_index_a_start_and_an_increment():
    """A file for each angle. The rows hold an index and a voltage; the start and the step stand once, under their
    headings.
    """
    late = sinogram()[:, 40:]
    Path("scan").mkdir()
    for number, trace in enumerate(late, 1):
        header = [["X", "CH1", "Start", "Increment", ""], ["Sequence", "Volt", "2.000000e-06", "5.000000e-08", ""]]
        write_table(f"scan/angle{number}.csv", *header, *([n, f"{volts:.4e}", ""] for n, volts in enumerate(trace)))
    assert_same(image_of("scan", sampling_rate=None), image_of(late, delay="2us"))


def test_zeros_after_the_record_change_no_choice():
    """The buffer holds 1024 samples, of which 256 were recorded. The zeros are neither quiet sound nor a
    noise floor.
    """
    traces = sinogram() + 0.02 * np.random.default_rng(0).standard_normal((32, 256))
    expected = image_of(traces, spacing=None)
    assert_same(image_of(np.pad(traces, ((0, 0), (0, 768))), spacing=None), expected)


def test_clipped_samples_are_reported():
    """The gain was three times too high, so the peaks sit at the ends of int16. A scan that fits gets no such word."""
    fitting, clipped = (np.clip(np.round(gain * sinogram()), -32768, 32767).astype(np.int16) for gain in (3e4, 1e5))
    assert not re.search("saturat|clip", outcome_of(fitting)[1], re.IGNORECASE)
    assert re.search(r"warning: \d+ samples .* are clipped", outcome_of(clipped)[1])


# Ordinary files


def test_a_research_scanners_workspace():
    """`RcvData{1}` is int16 (samples, channels, frames). `Trans.ElementPos` holds x, y and z in mm, and then two
    angles.
    """
    frames = np.round(2000 * np.array([sinogram(), sinogram(1)])).astype(np.int16)
    buffers = np.empty((1, 1), object)
    buffers[0, 0] = frames.T
    elements = np.column_stack([X_MM, 0 * X_MM, Y_MM, np.arctan2(-X_MM, -Y_MM), 0 * X_MM])
    savemat("scan.mat", {"RcvData": buffers, "Trans": {"ElementPos": elements, "units": "mm", "numelements": 32}})
    np.save("xyz.npy", elements[:, :3])
    given = {"ring_radius": None, "positions_unit": "mm"}
    expected = image_of(frames, positions="xyz.npy", **given)
    assert_same(image_of("scan.mat", positions="scan.mat:Trans.ElementPos", **given), expected)


def test_channels_stored_in_banks():
    """(8, samples, 4) is four banks of eight channels, one bank after another."""
    banks = sinogram().reshape(4, 8, 256).transpose(1, 2, 0)
    assert_same(image_of(banks, count=32), clean())
    assert_same(image_of(banks, layout="receivers,samples,banks"), clean())


def test_raw_binary_with_bytes_after_the_samples():
    """The type, the shape and the header's length are all given, so the 24 bytes at the end can only be a footer."""
    Path("scan.bin").write_bytes(bytes(64) + sinogram().astype("<f4").tobytes() + b"end of record".ljust(24))
    assert_same(image_of("scan.bin", raw_type="float32", raw_shape="32,256", raw_offset=64), clean())


def test_a_flattened_sinogram():
    """One long vector holds trace after trace, and the positions say that there are 32."""
    assert_same(image_of(sinogram().ravel(), ring_radius=None, positions=write_ring()), clean())


def test_a_compressed_table():
    """`np.savetxt` compresses whatever is named .gz."""
    np.savetxt("scan.csv.gz", sinogram(), delimiter=",")
    assert_same(image_of("scan.csv.gz"), clean())


def test_a_sheet_with_merged_headings():
    """`Time` is merged over two rows, and `Amplitude` over the channels, whose numbers stand beneath it."""
    book = pytest.importorskip("openpyxl").Workbook()
    header = [["Time (us)", "Amplitude (V)"], [None, *range(1, 33)]]
    for row in [*header, *np.column_stack([SECONDS * 1e6, sinogram().T]).tolist()]:
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.active.merge_cells("B1:AG1")
    book.save("scan.xlsx")
    assert_same(image_of("scan.xlsx"), clean())


@pytest.mark.skipif(sys.platform != "linux", reason="counts the bytes that the process reads")
@pytest.mark.slow
def test_compressed_chunks_that_span_the_frames_are_not_unpacked_for_each_frame():
    """Each channel is one chunk. Reading the whole file for each of 160 frames makes the time quadratic in the
    frames.
    """

    def bytes_read_for(name):
        def so_far():
            return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])

        start = so_far()
        assert_same(image_of(name, layout="frames,receivers,samples")[-1:], expected)
        return so_far() - start

    frames, expected = np.broadcast_to(sinogram(), (160, 32, 256)), clean()
    np.save("scan.npy", frames)
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("rf", data=frames, chunks=(160, 1, 256), compression="gzip")
    usual = min(bytes_read_for("scan.npy") for _ in range(2))
    passes = (bytes_read_for("scan.h5") - usual) / Path("scan.h5").stat().st_size
    assert passes < 20, f"the file was read {passes:.0f} times over"


# More of each kind


def write_tdms(name, traces):
    timing = {"wf_increment": 5e-8, "wf_start_offset": 2e-6}
    with TdmsWriter(name) as writer:
        writer.write_segment(
            [
                ChannelObject("rf", f"Dev1/ai{n}", trace * (1000 if n > 20 else 1), timing | {"unit_string": unit})
                for n, trace in enumerate(traces)
                for unit in ["mV" if n > 20 else "Volts"]
            ]
        )
    return name


def test_tdms_gives_its_times_and_units():
    late = sinogram()[:, 40:]
    assert_same(image_of(write_tdms("scan.tdms", late), sampling_rate=None), image_of(late, delay="2us"))
    Path("cut.tdms").write_bytes(Path("scan.tdms").read_bytes()[:-500])
    assert "cut short" in outcome_of("cut.tdms")[1]


def test_times_in_hdf5_attributes_are_used_and_other_numbers_are_named():
    late = sinogram()[:, 40:]
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("rf", data=late).attrs.update(sampling_rate_MHz=20, start_time=2e-6, gain=3)
        file["pretrigger"] = 12
    image, told = outcome_of("scan.h5", sampling_rate=None)
    assert_same(image, image_of(late, delay="2us"))
    assert re.search("warning: not used: 'pretrigger', 'gain'", told)


def test_files_of_one_folder_may_have_different_units():
    Path("scan").mkdir()
    for number, trace in enumerate(sinogram()):
        unit, scale = ("mV", 1000) if number % 3 == 1 else ("V", 1)
        write_table(f"scan/angle{number}.csv", ["Time (s)", f"CH1 ({unit})"], *zip(SECONDS, scale * trace, strict=True))
    np.testing.assert_allclose(traces_of("scan").squeeze(), sinogram(), atol=1e-12)


def test_interleaved_channels_in_one_vector():
    np.save("scan.npy", sinogram().T.ravel())
    np.testing.assert_array_equal(traces_of("scan.npy", count=32).squeeze(), sinogram())


def test_spare_bytes_are_no_footer_unless_the_header_is_given():
    Path("scan.bin").write_bytes(bytes(24) + sinogram().astype("<f4").tobytes())
    advice = re.search(
        r"--raw-offset (\d+) if the rest", outcome_of("scan.bin", raw_type="float32", raw_shape="32,256")[1]
    )
    assert_same(image_of("scan.bin", raw_type="float32", raw_shape="32,256", raw_offset=advice[1]), clean())


def test_repeated_shots_are_averaged():
    shots = np.random.default_rng(0).standard_normal((7, 32, 256))
    np.save("scan.npy", shots)
    np.testing.assert_allclose(traces_of("scan.npy", average=3)[:, 0], shots[:6].reshape(2, 3, 32, 256).mean(axis=1))
    with pytest.raises(ValueError, match="needs that many frames"):
        traces_of("scan.npy", average=8)


@pytest.mark.parametrize("layout", ["x,y,samples", "y,x,samples"])
def test_a_raster_scanned_to_and_fro_is_put_in_order(layout):
    x, y, t = np.ogrid[:12, :10, :128]
    lag = t - 6 * np.sqrt((x - 3) ** 2 + (y - 2) ** 2 + 25)
    raster = lag * np.exp(-(lag**2) / 8)
    for to_and_fro in (False, True):
        stored = raster.copy() if layout[0] == "x" else raster.swapaxes(0, 1).copy()
        stored[1::2] = stored[1::2, :: -1 if to_and_fro else 1]
        np.save("scan.npy", stored)
        found = traces_of("scan.npy", pitch="0.1mm,0.1mm", layout=layout)
        np.testing.assert_array_equal(found.reshape(raster.shape), raster)


def test_chunks_too_large_for_memory_are_unpacked_once(monkeypatch):
    monkeypatch.setattr("patops.io.traces._BLOCK_BYTES", 1)
    frames = np.random.default_rng(0).standard_normal((5, 32, 256))
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("rf", data=frames, chunks=(4, 5, 256), compression="gzip")
    np.testing.assert_array_equal(traces_of("scan.h5", layout="frames,receivers,samples")[:, 0], frames)


def test_a_packed_file_has_a_limit(monkeypatch):
    monkeypatch.setattr("patops.io.containers.compressed._ALWAYS_ALLOWED", 1e7)
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0," * 2**20) * 40)
    assert "unpacks to over 10 MB" in outcome_of("bomb.csv.gz")[1]


def test_ipasc_energies_for_each_element():
    energies = np.random.default_rng(0).uniform(0.5, 1.5, (32, 2))
    Path("scan.toml").write_text("format_version = 1")
    ring = {key: value for key, value in RING.items() if key not in ("iterations", "nonnegative", "tv")}
    simulate_file(Path("scan.toml"), Path("scan.hdf5"), overwrite=False, count=32, samples=256, **ring)
    with h5py.File("scan.hdf5", "r+") as file:
        plain = file.pop("binary_time_series_data")[()]
        file["binary_time_series_data"] = plain * energies[:, None, None, :]
        file["meta_data"].pop("pulse_energy", None)
        file["meta_data/pulse_energy"] = energies
    np.testing.assert_allclose(traces_of("scan.hdf5"), energies.mean() * np.tile(plain.squeeze(), (2, 1, 1, 1)))


def damaged_copies(raw, count):
    rng = np.random.default_rng(0)
    pieces = [b"", b",", b"\n", b"=", b"(mV)", b"1e999", b"\x00", b"\xff\xff", b"t0,", b"Start,", b"-", b'"', b"nan"]
    for _ in range(count):
        copy = bytearray(raw)
        for place in rng.integers(0, min(len(raw), rng.choice([60, 300, len(raw)])), rng.integers(1, 4)):
            copy[place : place + rng.integers(0, 9)] = pieces[rng.integers(len(pieces))]
        yield bytes(copy[: rng.integers(len(copy))] if rng.random() < 0.1 else copy)


@pytest.mark.parametrize("name", ["scope.csv", "units.csv", "scan.csv.gz", "scan.tdms"])
def test_a_damaged_file_is_read_or_refused_in_words(name):
    values = np.random.default_rng(0).standard_normal((32, 8)).round(3)
    scope = [["X", "CH1", "Start", "Increment"], ["Sequence", "Volt", 2e-6, 5e-8]]
    write_table("scope.csv", *scope, *enumerate(values.ravel()))
    write_table("units.csv", ["fs = 20 MHz"], ["t0 (us)", 2], CHANNELS[:8], ["V", "mV"] * 4, *values)
    np.savetxt("scan.csv.gz", values, delimiter=",")
    write_tdms("scan.tdms", values.T)
    outcomes = set()
    for raw in damaged_copies(Path(name).read_bytes(), 150):
        Path(name).write_bytes(raw)
        try:
            outcomes.add(traces_of(name, count=8).ndim)
        except ValueError as error:
            outcomes.add("named" if name in str(error) or "receivers" in str(error) else str(error))
    assert "named" in outcomes
    assert outcomes <= {4, "named"}


@pytest.mark.parametrize("form", ["CH{n} ({unit})", "ch{n}_{unit}", "Ch{n} {unit}"])
@pytest.mark.parametrize("millivolts", ["mV", "MV", "mv"])
def test_units_are_read_however_they_are_typed(form, millivolts):
    values = np.random.default_rng(0).standard_normal((32, 8))
    headings = [form.format(n=n, unit=millivolts if n > 5 else "V") for n in range(8)]
    write_table("scan.csv", headings, *(values * np.where(np.arange(8) > 5, 1000, 1)))
    np.testing.assert_allclose(traces_of("scan.csv").squeeze(), values.T)

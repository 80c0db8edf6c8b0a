"""A scan keeps its own file, and a result its own coordinates and type."""

import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import patops as pat
from tests.made_results import result_of
from tests.saved_forms import RING, assert_same, image_of, sinogram

pytestmark = [pytest.mark.usefixtures("in_own_folder"), pytest.mark.filterwarnings("ignore:something bright")]
TRACES = np.random.default_rng(0).standard_normal((32, 256))


def write_hdf5(name, traces, **more):
    with h5py.File(name, "w") as file:
        file.update(more, raw_data=traces[None, None] if more else traces)


def write_folder(name, traces):
    Path(name).mkdir(exist_ok=True)
    for number in (1, 2, 3):
        np.save(f"{name}/frame{number}.npy", traces)


SAVERS = {
    "scan.npy": np.save,
    "scan.h5": write_hdf5,
    "patato.hdf5": lambda name, traces: write_hdf5(name, traces, GEOMETRY=pat.Receivers.ring(32, 0.01).positions),
    "scan.mat": lambda name, traces: savemat(name, {"rf": traces}),
    "folder": write_folder,
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_scan_keeps_its_file_after_a_change_of_folder_and_after_closing(name, monkeypatch):
    SAVERS[name](name, TRACES)
    kept, closed, forgotten = pat.load_scan(name), pat.load_scan(name), pat.load_scan(name).traces
    held = closed.traces
    closed.close()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    SAVERS[name](name, -TRACES)
    for traces in (kept.traces, held, closed.traces, forgotten):
        np.testing.assert_array_equal(traces[-1, 0], TRACES)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_changed_while_its_scan_was_closed_is_noticed(name):
    SAVERS[name](name, TRACES)
    for file in Path().rglob("*"):
        os.utime(file, (0, 0))
    with pat.load_scan(name) as scan:
        pass
    SAVERS[name](name, -TRACES)
    with pytest.raises(ValueError, match="was changed after it was opened"):
        scan.traces[-1, 0]


def test_a_plan_runs_after_its_scan_was_closed():
    write_hdf5("scan.h5", sinogram())
    with pat.load_scan("scan.h5", **RING) as scan:
        plan = pat.plan(scan)
    assert_same(plan.run().image, image_of(sinogram()))


def test_data_that_change_during_a_run_are_noticed():
    frames = np.multiply.outer(np.arange(1, 41), sinogram())

    def rewrite(done, _):
        if done < 2:
            np.load("scan.npy", mmap_mode="r+")[-1] *= 2
            os.utime("scan.npy", (0, 0))

    with pytest.raises(ValueError, match=r"scan\.npy was changed"):
        image_of(frames, progress=rewrite)
    assert not Path("out.h5").exists()


def test_a_file_that_takes_the_outputs_name_during_a_run_is_kept():
    with pytest.raises(FileExistsError, match="appeared during the run"):
        image_of(sinogram(), overwrite=False, progress=lambda *_: Path("out.h5").write_text("a colleague's"))
    assert Path("out.h5").read_text() == "a colleague's"


def test_what_is_masked_counts_as_missing():
    def image(traces):
        scan = pat.Scan(traces, pat.Receivers.ring(32, 10e-3), pat.TimeAxis(256, 50e-9), 1500)
        return pat.reconstruct_scan(scan, size="8mm", spacing="0.2mm", method="das", threads=1).image

    is_broken = np.broadcast_to(np.arange(32)[:, None] == 3, (32, 256))
    assert_same(
        image(np.ma.array(np.where(is_broken, TRACES, sinogram()), mask=is_broken)), image(sinogram() * ~is_broken)
    )
    result = result_of()
    table = pat.measure(replace(result, image=np.ma.masked_greater(result.image, 0.5)), np.ones((16, 16), int))
    assert (table["max"][0] <= 0.5, table["nan_cells"][0]) == (True, np.sum(result.image > 0.5))


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".nii", ".tif"])
def test_a_cropped_result_is_saved_in_its_place(suffix):
    made = result_of()
    cropped = replace(made, image=made.image[:, :, 1:11:2, ::2], x=made.x[1:11:2], y=made.y[::2])
    loaded = pat.load_result(cropped.save(f"cropped{suffix}"))
    np.testing.assert_array_equal(loaded.image, cropped.image)
    for axes in ((loaded.x, loaded.y), loaded.grid.axes[:2]):
        np.testing.assert_allclose(np.concatenate(axes), np.r_[cropped.x, cropped.y], atol=1e-12)


def test_a_result_whose_coordinates_do_not_fit_is_refused():
    made = result_of(frames=2)
    for changes in ({"image": made.image[:, :, :10]}, {"image": made.image[:1]}, {"x": made.x[::-1]}):
        with pytest.raises(ValueError, match=r"crop them alike|even steps"):
            replace(made, **changes).save("images.h5")
    assert not list(Path().iterdir())


def test_double_precision_is_kept_or_refused():
    double = replace(result_of(), image=result_of().image / np.float64(3))
    for name in ("a.h5", "a.mat", "a.nii.gz", "a.npy"):
        np.testing.assert_array_equal(pat.load_result(double.save(name)).image, double.image, strict=True)
    with pytest.raises(ValueError, match="only single precision"):
        double.save("a.tif")


def test_a_result_that_came_through_matlab_cannot_be_repeated():
    image_of(sinogram(), ring_radius=None, positions=pat.Receivers.ring(32, 10e-3).positions)
    pat.load_result(pat.load_result("out.h5").save("out.mat")).save("back.h5")
    with pytest.raises(ValueError, match="has been through another format"):
        pat.load_scan("scan.npy", scan="back.h5")


@pytest.mark.parametrize("nanometres", [(np.nan, np.nan), (800, 800)])
def test_rows_of_unknown_or_equal_wavelengths_can_be_told_apart(nanometres):
    table = pat.measure(result_of(nanometres=nanometres), np.ones((16, 16), int))
    assert table["wavelength_index"].tolist() == [0, 1]


def test_napari_keeps_no_image_of_a_result_that_is_made_again():
    pytest.importorskip("dask.array")
    from patops.adapters.napari_viewer import read_layers

    os.utime(result_of().save("images.h5"), (0, 0))
    old, options, _ = read_layers("images.h5")[0]
    assert options["cache"] is False
    result_of(seed=1).save("images.h5", overwrite=True)
    np.testing.assert_array_equal(read_layers("images.h5")[0][0][0, 0], result_of(seed=1).image[0, 0, ..., 0].T)
    with pytest.raises(ValueError, match="was changed"):
        np.asarray(old)

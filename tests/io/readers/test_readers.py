"""Every form of a scan gives the clean file's image; every fault gives a message."""

import io
import os
import zipfile

import h5py
import numpy as np
import pacfish
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import patops as pat
from patops.io.readers.formats import open_recording
from patops.settings.table import Settings
from tests.closed_forms import relative_error
from tests.scans import RADIUS, RATE, ring_sinogram

COUNTS = np.rint(ring_sinogram() * 4e5)
POSITIONS = pat.Receivers.ring(32, RADIUS, center=(0, 0, 0)).positions
GRID_ONLY = {"size": "4mm", "spacing": "0.1mm", "iterations": 5}


def write_hdf5(path, userblock_size=None, **datasets):
    with h5py.File(path, "w", userblock_size=userblock_size) as file:
        file.update(datasets)


def write_npy(path, array):
    with path.open("wb") as stream:
        np.save(stream, array)


def write_matlab_73(path):
    write_hdf5(path, 512, sensor=COUNTS.T)
    with h5py.File(path, "r+") as file:
        file["sensor"].attrs["MATLAB_class"] = np.bytes_("double")


def write_european(path):
    rows = [";".join(f"{x:.1f}".replace(".", ",") for x in row) for row in COUNTS]
    path.write_bytes("\r\n".join(["Expérience 3;;", ";;;", *rows, "", ""]).encode("utf-16"))


def write_pacfish(path, **detector):
    device = pacfish.DeviceMetaDataCreator()
    device.set_general_information("device", np.array([-2e-3, 2e-3, -2e-3, 2e-3, 0, 0]))
    for position in POSITIONS:
        element = pacfish.DetectionElementCreator()
        element.set_detector_position(position)
        device.add_detection_element(element.get_dictionary() | detector)
    meta = {
        "ad_sampling_rate": RATE,
        "speed_of_sound": 1500.0,
        "acquisition_wavelengths": np.array([7e-7]),
        "pulse_energy": None,
    }
    pacfish.write_data(str(path), pacfish.PAData(COUNTS[:, :, None, None], meta, device.finalize_device_meta_data()))


def write_matlab_ipasc(path):
    fields = {"binary_time_series_data": COUNTS, "meta_data/ad_sampling_rate": RATE, "meta_data/speed_of_sound": 1500}
    fields |= {f"meta_data_device/detectors/deleteme{i}/detector_position": xyz for i, xyz in enumerate(POSITIONS)}
    write_hdf5(path, **{name: np.atleast_2d(value).T for name, value in fields.items()})


def write_patato(path):
    write_hdf5(path, raw_data=(COUNTS + 37600).astype(np.uint16)[None, None], GEOMETRY=POSITIONS, wavelengths=[700.0])
    with h5py.File(path, "r+") as file:
        file.attrs.update(fs=RATE, speedofsound=1500)


BARE = {
    "samples first.npy": lambda path: np.save(path, COUNTS.T),
    "offset.npy": lambda path: np.save(path, (COUNTS + 37600).astype(">u2")),
    "données É.NPY": lambda path: write_npy(path, COUNTS[None].astype(">f4")),
    "any name.npz": lambda path: np.savez_compressed(
        path, whatever=COUNTS, xyz=POSITIONS, fs=RATE, note=np.array({}, object)
    ),
    "v5.MAT": lambda path: savemat(
        path, {"sensor_data": {"p": COUNTS.T, "t": np.arange(240)}, "label": "x"}, appendmat=False
    ),
    "v73.mat": write_matlab_73,
    "plain.h5": lambda path: write_hdf5(path, **{"run/1/traces": COUNTS.astype(">i4"), "t": np.arange(240)}),
    "clean.csv": lambda path: np.savetxt(path, COUNTS, "%d", ",", encoding="utf-8-sig"),
    "timed.tsv": lambda path: np.savetxt(
        path, np.c_[np.arange(240) / 40, COUNTS.T], "%g", "\t", header="\t".join(["t"] * 33), comments=""
    ),
    "excel.CSV": write_european,
}
DESCRIBED = {"pacfish.hdf5": write_pacfish, "matlab.hdf5": write_matlab_ipasc, "patato.hdf5": write_patato}


@pytest.fixture
def clean(tmp_path, image_of):
    np.save(tmp_path / "clean.npy", COUNTS)
    return image_of(tmp_path / "clean.npy")


@pytest.mark.parametrize("name", BARE)
def test_bare_arrays_give_the_same_image_and_print_their_guess(tmp_path, image_of, clean, name):
    BARE[name](tmp_path / name)
    assert relative_error(image_of(tmp_path / name), clean) < 1e-5
    assert any("guessed" in line and "32 receivers" in line for line in image_of.lines)


@pytest.mark.parametrize("name", DESCRIBED)
def test_described_files_need_no_flags_for_the_scan(tmp_path, image_of, clean, name):
    DESCRIBED[name](tmp_path / name)
    assert relative_error(image_of(tmp_path / name, GRID_ONLY), clean) < 1e-4


SQUARE = "".join(f"vertex {3 * x}e-4 {3 * y}e-4 0\n" for x, y in [(-1, -1), (1, -1), (1, 1), (-1, -1), (1, 1), (-1, 1)])


@pytest.mark.parametrize(
    ("detector", "reported"),
    [
        (
            {"detector_geometry_type": "CUBOID", "detector_geometry": np.array([6e-4, 9e-4, 1e-7])},
            "rectangles of 0.6 x 0.9",
        ),
        ({"detector_geometry_type": "CIRCULAR", "detector_geometry": 4e-4}, "discs of radius 0.4"),
        ({"detector_geometry_type": "SPHERE", "detector_geometry": 1e-4}, "sphere surfaces"),
        ({"detector_geometry_type": "MESH", "detector_geometry": SQUARE}, "mesh surfaces"),
        ({"frequency_response": np.array([[0, 2e6, 9e6], [0.5, 0.5, 0.1]])}, "the file's frequency response"),
    ],
)
def test_ipasc_shapes_and_responses_are_used(tmp_path, image_of, clean, detector, reported):
    write_pacfish(tmp_path / "scan.hdf5", **detector)
    image = image_of(tmp_path / "scan.hdf5", GRID_ONLY)
    assert any(reported in line for line in image_of.lines)
    assert relative_error(image, clean) > 0.005
    assert np.corrcoef(image.ravel(), clean.ravel())[0, 1] > 0.97


@given(
    st.permutations(["frames", "wavelengths", "receivers", "samples"]),
    st.sampled_from(["<f8", ">f4", ">i2", "u1"]),
    st.booleans(),
)
def test_any_named_layout_reads_back(tmp_path_factory, layout, dtype, as_hdf5):
    study = np.random.default_rng(0).integers(0, 99, (19, 2, 5, 7))
    stored = study.transpose([["frames", "wavelengths", "receivers", "samples"].index(axis) for axis in layout]).astype(
        dtype
    )
    path = tmp_path_factory.mktemp("layout") / ("a.h5" if as_hdf5 else "a.npy")
    write_hdf5(path, a=stored) if as_hdf5 else np.save(path, stored)
    with open_recording(path, Settings(layout=tuple(layout))) as recording:
        np.testing.assert_array_equal([[recording.traces.read(f, w) for w in range(2)] for f in range(19)], study)


@pytest.mark.parametrize("shape", [(3, 32, 240), (240, 32, 3), (3, 2, 32, 240), (32, 240, 2, 3)])
def test_usual_layouts_of_a_study_are_guessed(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.zeros(shape))
    with open_recording(tmp_path / "a.npy", Settings()) as recording:
        assert recording.traces.shape == (3, len(shape) - 2, 32, 240)


def test_more_receivers_than_samples_is_not_misread(tmp_path):
    np.save(tmp_path / "a.npy", ring_sinogram(count=512, samples=240))
    with pytest.raises(ValueError, match="--layout"), open_recording(tmp_path / "a.npy", Settings()):
        pass
    with open_recording(tmp_path / "a.npy", Settings(), count=512) as recording:
        assert recording.traces.shape[2:] == (512, 240)


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def truncated(writer):
    return lambda path: (writer(path), path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]))


def absurd_header():
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**7)})
    return stream.getvalue()


def write_absurd_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", absurd_header())


def write_special_hdf5(path):
    np.save(path.with_name("secret.npy"), COUNTS)
    write_hdf5(path.with_name("secret.h5"), a=COUNTS)
    with h5py.File(path, "w") as file:
        if path.stem == "absurd":
            file.create_dataset("a", (10**6, 10**7), "f", chunks=(9, 9))
        elif path.stem == "link":
            file.update(
                {"g/far": h5py.ExternalLink(path.with_name("secret.h5"), "a"), "raw_data": h5py.SoftLink("/g/far")}
            )
        elif path.stem == "storage":
            file.create_dataset("a", COUNTS.shape, "d", external=[(path.with_name("secret.npy"), 128, COUNTS.nbytes)])
        else:
            layout = h5py.VirtualLayout(COUNTS.shape, "d")
            layout[:] = h5py.VirtualSource(path.with_name("secret.h5"), "a", COUNTS.shape)
            file.create_virtual_dataset("a", layout)


FAULTS = {
    "cut.npy": (truncated(BARE["offset.npy"]), "cut short"),
    "cut.npz": (truncated(BARE["any name.npz"]), "cut short"),
    "cut.mat": (truncated(BARE["v5.MAT"]), "cut short"),
    "cut.hdf5": (truncated(write_patato), "cut short"),
    "empty.csv": (lambda path: path.touch(), "empty"),
    "absent.npy": (lambda path: None, "no file"),
    "scan.dcm": (lambda path: path.write_text("x"), "the formats are"),
    "absurd.npy": (lambda path: path.write_bytes(absurd_header()), "declares"),
    "absurd.npz": (write_absurd_npz, "declares"),
    "absurd.h5": (write_special_hdf5, "declares"),
    "link.h5": (write_special_hdf5, "external link"),
    "storage.h5": (write_special_hdf5, "external link"),
    "virtual.h5": (write_special_hdf5, "external link"),
    "pickle.npy": (lambda path: np.save(path, np.array([MakesAFolder(path.with_name("unpickled"))])), "pickled"),
    "pickle.npz": (lambda path: np.savez(path, np.array([MakesAFolder(path.with_name("unpickled"))])), "pickled"),
    "complex.npy": (lambda path: np.save(path, COUNTS * 1j), "real numbers"),
    "two.npz": (lambda path: np.savez(path, a=COUNTS, b=COUNTS), "--variable"),
    "square.npy": (lambda path: np.save(path, np.random.default_rng(0).random((64, 64))), "--layout"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gets_one_line_and_a_failing_status(tmp_path, command, name):
    write, named = FAULTS[name]
    write(tmp_path / name)
    status, _, errors = command("reconstruct", name, "-o", "out.h5")
    assert (status, errors.count("\n")) == (1, 1)
    assert named in errors
    assert not [*tmp_path.glob("out*"), *tmp_path.glob("unpickled")]


def test_the_early_ipasc_layout(image_of, measured):
    path = measured("early_ipasc.hdf5")
    with open_recording(path, Settings()) as recording, h5py.File(path) as file:
        np.testing.assert_array_equal(recording.traces.read(0, 1), file["binary_time_series_data"][:, :, 1])
        np.testing.assert_array_equal(
            recording.positions[2], file["meta_data_device/detectors/detection_element_2/detector_position"]
        )
    with pytest.raises(ValueError, match=r"sampling rate of 1\.2234 Hz.*units"):
        image_of(path, {})
    assert image_of(path, {"sampling_rate": "4MHz", "spacing": "0.5mm", "iterations": 2, "element_width": 0}).shape == (
        1,
        2,
        2,
        60,
        60,
    )

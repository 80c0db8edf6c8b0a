"""What the IPASC, PATATO and NIfTI formats promise."""

import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest

import patops as pat

pytestmark = pytest.mark.usefixtures("in_own_folder")
VIEW = {"spacing": "0.2mm", "size": "9.6mm", "iterations": 3, "threads": 1}
RING = pat.Receivers.ring(32, 10e-3, center=(0, 0, 0)).positions
INWARD = -RING / 10e-3


def sinogram(positions=RING, response=None):
    """Return (receivers, samples) traces of vessels inside the ring, at 20 MHz."""
    grid, time = pat.Grid((48, 48, 1), 0.2e-3), pat.TimeAxis(256, 50e-9)
    receivers = pat.Receivers.points(positions)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500.0), receivers, time, impulse_response=response, threads=1)
    return A.forward(pat.phantoms.vessels(grid)).astype(float)


def write_ipasc(traces, detector=None, **meta):
    """Write (frames, wavelengths, receivers, samples) traces; `detector` holds fields that all detectors share."""
    data = np.array(traces, ndmin=4).transpose(2, 3, 1, 0)
    wavelengths = 700e-9 + 100e-9 * np.arange(data.shape[2])
    meta |= {"ad_sampling_rate": 20e6, "speed_of_sound": 1500.0, "acquisition_wavelengths": wavelengths}
    with h5py.File("scan.hdf5", "w") as file:
        file["binary_time_series_data"] = data
        file.create_group("meta_data").update(meta, sizes=data.shape)
        for index, (position, normal) in enumerate(zip(RING, INWARD, strict=True)):
            group = file.create_group(f"meta_data_device/detectors/{index:010d}")
            group.update(detector or {}, detector_position=position, detector_orientation=normal)
    return "scan.hdf5"


def write_patato(traces, **datasets):
    """Write (frames, wavelengths, receivers, samples) traces."""
    with h5py.File("scan.hdf5", "w") as file:
        file.attrs.update(fs=20e6, speedofsound=1500.0)
        file.update(datasets, raw_data=traces, GEOMETRY=RING, wavelengths=700.0 + 100 * np.arange(np.shape(traces)[1]))
    return "scan.hdf5"


def reconstructed(data, **settings):
    """Return the result, and all that the user is told."""
    lines = []
    output = pat.reconstruct_file(data, "out.h5", overwrite=True, report=lines.append, **VIEW | settings)
    return pat.load_result(output), "\n".join(lines)


def difference(image, expected):
    return float(np.linalg.norm(image - expected) / np.linalg.norm(expected))


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, timeout=180, env=os.environ | environment
    )


# IPASC and PATATO


def test_ipasc_pulse_energy():
    """`pulse_energy` gives the joules of each measurement. One absorber looks the same under a pulse half as strong."""
    scan = write_ipasc([[sinogram()], [0.5 * sinogram()]], pulse_energy=[0.02, 0.01])
    strong, weak = reconstructed(scan)[0].image[:, 0]
    assert difference(weak, strong) < 0.01


@pytest.mark.parametrize(
    "energies",
    [
        {"OverallCorrectionFactor": [[1200.0, 600.0]]},
        {"OverallCorrectionFactor": [[np.nan, np.nan]], "POWER": [[20.0, 10.0]]},
    ],
    ids=["OverallCorrectionFactor", "POWER, where that is NaN"],
)
def test_patato_laser_energy(energies):
    """PATATO divides each frame and wavelength by its laser energy, so a grey absorber is equal at both wavelengths."""
    strong, weak = reconstructed(write_patato([[sinogram(), 0.5 * sinogram()]], **energies))[0].image[0]
    assert difference(weak, strong) < 0.01


def test_ipasc_spatial_poses():
    """The array moves 1 mm along x between two measurements. The user is warned, and the result keeps the poses."""
    poses = np.array([[0, 0, 0, 0, 0, 0], [1e-3, 0, 0, 0, 0, 0]])
    scan = write_ipasc([[sinogram(RING + pose[:3])] for pose in poses], measurement_spatial_poses=poses)
    result, told = reconstructed(scan)
    assert re.search("warning: the file gives poses.*not applied", told), told
    np.testing.assert_array_equal(result.arrays["poses"], poses)


def test_patato_z_positions():
    """`Z-POS` says that the frames are slices 0.5 mm apart. The result keeps their places."""
    millimetres = np.array([59.0, 59.5, 60.0])
    result, _ = reconstructed(write_patato([[sinogram()]] * 3, **{"Z-POS": millimetres[:, None]}))
    np.testing.assert_allclose(result.arrays["slice_positions"], millimetres / 1e3)


@pytest.mark.parametrize(
    ("field", "gains"),
    [
        ("time_gain_compensation", np.geomspace(0.1, 10, 256)[None, :]),
        ("element_dependent_gain", np.linspace(0.25, 1.75, 32)[:, None]),
    ],
    ids=["time_gain_compensation", "element_dependent_gain"],
)
def test_ipasc_gains(field, gains):
    """The file lists factors that were applied to its traces. They are undone."""
    expected = reconstructed(write_ipasc(sinogram()))[0].image
    result, _ = reconstructed(write_ipasc(gains * sinogram(), **{field: gains.ravel()}))
    assert difference(result.image, expected) < 0.01
    assert difference(result.image / result.image.max(), expected / expected.max()) < 0.01


def test_ipasc_mesh_is_turned_to_its_orientation():
    """A MESH is drawn before it is moved and turned. One flat plate for all detectors must face along each normal."""
    corners = 0.5e-3 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in corners[half]) for half in ([0, 1, 2], [0, 2, 3]))
    facets = "".join(f"facet normal 0 0 1\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    plate = {"detector_geometry_type": "MESH", "detector_geometry": f"solid plate\n{facets}endsolid plate\n"}
    nodes = reconstructed(write_ipasc(sinogram(), plate), spacing="0.8mm")[0].arrays["node_positions"]
    owner = np.linalg.norm(nodes[:, None] - RING, axis=2).argmin(axis=1)
    offsets = nodes - RING[owner]
    assert abs(offsets).max() > 0.2e-3
    depth = abs(np.sum(offsets * INWARD[owner], axis=1)).max()
    assert depth < 1e-6, f"the plates reach {depth * 1e3:.2f} mm along their own normals"


@pytest.mark.parametrize("bandwidth", [1.6e6, 80.0], ids=["in Hz", "in per cent, as from k-Wave"])
def test_ipasc_frequency_response_as_centre_and_bandwidth(bandwidth):
    """A `frequency_response` of two numbers is the centre frequency and the -6 dB bandwidth."""
    traces = sinogram(response=pat.GaussianResponse(2e6, 0.8))
    expected = reconstructed(write_ipasc(traces), center_frequency="2MHz", bandwidth=0.8)[0].image
    image = reconstructed(write_ipasc(traces, {"frequency_response": [2e6, bandwidth]}))[0].image
    assert difference(image, expected) < 0.05


def test_simulated_ipasc_uses_the_formats_words():
    """`encoding` is a character set, uncompressed data are "raw", and `data_type` is a C++ type."""
    scan = 'count = 8\nring_radius = "4 mm"\nsampling_rate = "20 MHz"\nsound_speed = 1500\nspacing = "0.2 mm"\n'
    Path("scan.toml").write_text(scan)
    python("-m", "patops", "simulate", "scan.toml", "-o", "scan.hdf5").check_returncode()
    with h5py.File("scan.hdf5") as file:
        written = [file["meta_data"][name].asstr()[()] for name in ("encoding", "compression", "data_type")]
    assert written in (["UTF-8", "raw", "float"], ["ASCII", "raw", "float"])


# NIfTI


@pytest.mark.slow
def test_nifti_with_more_than_32767_frames():
    """NIfTI-1 counts frames in 16 bits. Write NIfTI-2, or refuse the format before any image is made."""
    np.savez("scan.npz", np.broadcast_to(np.eye(4, 32, 12, np.int8), (32768, 4, 32)))
    scan = {"ring_radius": "1mm", "sampling_rate": "20MHz", "sound_speed": 1500, "layout": "frames,receivers,samples"}
    settings, begun = VIEW | scan | {"size": "0.8mm"}, []
    try:
        pat.reconstruct_file("scan.npz", "out.nii", progress=lambda *_: begun.append(True), **settings)
    except ValueError as error:
        if begun or not re.search(r"nifti|\.nii", str(error), re.IGNORECASE):
            raise
    else:
        assert nibabel.load("out.nii").shape == (4, 4, 1, 32768)

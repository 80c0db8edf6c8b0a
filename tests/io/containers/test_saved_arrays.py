"""MATLAB's files, workbooks, TIFF, raw binary and folders, as people save them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from scipy import sparse
from scipy.io import savemat
from scipy.signal import hilbert

from tests.saved_forms import (
    CHANNELS,
    assert_same,
    clean,
    image_of,
    mat_bytes,
    opaque,
    sinogram,
)

pytestmark = pytest.mark.usefixtures("in_own_folder")


def test_a_cell_array_of_frames():
    """`frames{k} = rf` in a loop: each cell is a frame."""
    frames, cells = np.array([sinogram(), sinogram(seed=1)]), np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = frames
    savemat("scan.mat", {"frames": cells})
    assert_same(image_of("scan.mat"), image_of(frames))


def test_an_analytic_signal():
    """`hilbert(rf)` was saved, whose real part is the traces."""
    savemat("scan.mat", {"rf": hilbert(sinogram())})
    assert_same(image_of("scan.mat"), clean())


@pytest.mark.parametrize("name", ["scan.mat", "scan.dat"])
def test_save_ascii(name):
    """`save(name, 'rf', '-ascii')` writes a table of text, whatever the suffix."""
    np.savetxt(name, sinogram(), "%16.7e", delimiter="")
    assert_same(image_of(name), clean())


@pytest.mark.parametrize(("name", "class_name"), [(b"kgrid", b"kWaveGrid"), (b"note", b"string")])
def test_a_workspace_that_also_holds_an_object(name, class_name):
    """`save scan.mat` keeps every variable. An object beside the traces does not make the file damaged."""
    Path("scan.mat").write_bytes(mat_bytes(rf=sinogram()) + opaque(name, class_name))
    assert_same(image_of("scan.mat"), clean())


def test_a_workspace_that_also_holds_a_sparse_matrix():
    """A sparse model matrix lies beside the traces. Its full size is not a size that the file must hold."""
    savemat("scan.mat", {"rf": sinogram(), "model": sparse.eye(200_000, 10_000, format="csc")})
    assert_same(image_of("scan.mat"), clean())


def test_text_in_a_version_7_3_workspace():
    """Version 7.3 stores a char array as 16-bit numbers. The channels' names are not a second sinogram."""
    names = np.array([[ord(letter) for letter in name.ljust(4)] for name in CHANNELS], np.uint16)
    with h5py.File("scan.mat", "w", userblock_size=512) as file:
        file.create_dataset("rf", data=sinogram().T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("names", data=names.T).attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=2)
    with open("scan.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")
    assert_same(image_of("scan.mat"), clean())


# Other containers


def test_an_excel_workbook():
    """One sheet, with headings and a column for each channel."""
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [CHANNELS, *sinogram().T.tolist()]:
        book.active.append(row)
    book.save("scan.xlsx")
    assert_same(image_of("scan.xlsx"), clean())


def test_a_tiff_sinogram():
    """A 32-bit TIFF, as ImageJ saves it, with a row for each receiver."""
    tifffile.imwrite("scan.tif", sinogram().astype(np.float32), imagej=True)
    assert_same(image_of("scan.tif"), clean())


def test_raw_binary():
    """`fwrite` leaves no type or shape in the file. The refusal says how to give them."""
    sinogram().astype("<f4").tofile("scan.bin")
    with pytest.raises(ValueError, match=r"raw binary.*--raw-type"):
        image_of("scan.bin", count=32)


def test_a_folder_with_a_file_for_each_frame():
    """The files are frames, in the order of their numbers."""
    frames = np.array([sinogram(seed=seed) for seed in range(3)])
    Path("scan").mkdir()
    for number, frame in zip((8, 9, 10), frames, strict=True):
        np.save(f"scan/frame_{number}.npy", frame)
    assert_same(image_of("scan"), image_of(frames))


def test_a_folder_with_a_file_for_each_angle():
    """One receiver is turned around the sample, and each stop is saved. The files are the ring, in numeric order."""
    Path("scan").mkdir()
    for number, trace in enumerate(sinogram(), 1):
        np.savetxt(f"scan/angle_{number}.csv", trace)
    assert_same(image_of("scan"), clean())

"""What iThera's and PATATO's own readers expect of their files."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.strangers import public_folder

pytestmark = pytest.mark.usefixtures("in_own_folder")
MOUSE = public_folder().absolute() / "mouse_ithera"
MOUSE_VIEW = {"sound_speed": 1468, "size": "24mm", "spacing": "0.4mm", "method": "backprojection"}


def reconstructed(data, **settings):
    return pat.load_result(pat.reconstruct_file(data, "out.h5", overwrite=True, threads=1, **settings))


@pytest.fixture
def mouse():
    """A copy of the measured scan that may be edited: one pulse at 700 nm."""
    if not MOUSE.is_dir():
        pytest.skip("needs the measured iThera scan")
    for suffix in (".msot", ".bin", ".irf"):
        shutil.copyfile(MOUSE / f"Scan_9{suffix}", f"scan{suffix}")
    return Path("scan.msot")


def rewrite(scan, tag, change):
    """Replace what the first element of this name holds, by text or by a function of what it held."""
    text = scan.read_text("utf-8")
    start, end = re.search(rf"<{tag}>(.*?)</{tag}>", text, re.DOTALL).span(1)
    scan.write_text(text[:start] + (change(text[start:end]) if callable(change) else change) + text[end:], "utf-8")


def at_two_wavelengths(scan, pulses, records):
    """Store `pulses`, where 1 is the mouse and -1 its mirror image, and list `records` as (nanometres, IDOffset)."""
    traces = np.fromfile(MOUSE / "Scan_9.bin", "<u2").reshape(256, -1)
    np.array([traces[::side] for side in pulses]).tofile(scan.with_suffix(".bin"))
    for tag in ("WAVELENGTHS", "Wavelengths"):
        rewrite(scan, tag, lambda first: first + first.replace('"1">700<', '"2">800<'))

    def listed(record):
        return "".join(
            record.replace(">700<", f">{nanometres}<").replace("<IDOffset>0<", f"<IDOffset>{place}<")
            for nanometres, place in records
        )

    rewrite(scan, "ScanFrames", listed)


def mouse_and_mirror_image(scan):
    """Return the images of an orderly scan with the mouse at 700 nm and its mirror image at 800 nm."""
    orderly = Path(shutil.copyfile(scan, "orderly.msot"))
    shutil.copyfile(scan.with_suffix(".irf"), "orderly.irf")
    at_two_wavelengths(orderly, [1, -1], [(700, 0), (800, 1)])
    return reconstructed(orderly, **MOUSE_VIEW).image[0]


@pytest.mark.slow
def test_ithera_scan_without_an_irf_whose_preset_says_true(mouse):
    """In iThera's schema a preset's `ImpulseResponse` is a boolean. PATATO's reader then goes on without a response."""
    mouse.with_suffix(".irf").unlink()
    assert "<ImpulseResponse>true<" in mouse.read_text("utf-8")
    unflagged = Path("unflagged.msot")
    unflagged.write_text(mouse.read_text("utf-8").replace("<ImpulseResponse>true</ImpulseResponse>", ""), "utf-8")
    shutil.copyfile("scan.bin", "unflagged.bin")
    expected = reconstructed(unflagged, **MOUSE_VIEW).image
    assert relative_error(reconstructed(mouse, **MOUSE_VIEW).image, expected) < 1e-4


def test_ithera_unaveraged_shots_keep_their_wavelengths(mouse):
    """iThera's `loadMSOT` files each record under its own `WAVELENGTH`. Two shots of each may be averaged, or be
    frames.
    """
    expected = mouse_and_mirror_image(mouse)
    at_two_wavelengths(mouse, [1, 1, -1, -1], [(700, 0), (700, 1), (800, 2), (800, 3)])
    rewrite(mouse, "NUMBER-OF-FRAMES", "2")
    rewrite(mouse, "AVERAGES-PER-PROJECTION", "1")
    off = max(relative_error(frame, expected) for frame in reconstructed(mouse, **MOUSE_VIEW).image)
    assert off < 0.01, f"off by {off:.0%}"


def test_ithera_records_are_read_from_their_id_offset(mouse):
    """iThera's `loadMSOTSignals` seeks to pulse number `IDOffset` of the `.bin`, so a pulse with no record is
    passed over.
    """
    expected = mouse_and_mirror_image(mouse)
    at_two_wavelengths(mouse, [1, 1, -1], [(700, 0), (800, 2)])
    off = relative_error(reconstructed(mouse, **MOUSE_VIEW).image[0], expected)
    assert off < 0.01, f"off by {off:.0%}"


def test_ithera_arc_given_by_equal_steps(mouse):
    """iThera's `loadMSOT` reads `EQUAL` in older scans: angles in radians, and the radius as the constant of axis 2."""
    expected = reconstructed(mouse, **MOUSE_VIEW).image
    first = np.arctan2(-0.028373036, 0.028900187)
    last = np.pi - first
    arc = f"<START>{first}</START><STEP>{(last - first) / 255}</STEP><END>{last}</END>"
    constants = '<CONSTANT axis-ref="2">0.0405</CONSTANT><CONSTANT axis-ref="3">0</CONSTANT>'
    rewrite(mouse, "FRAME-DESC", f'<EQUAL axis-ref="1" wavelength-ref="1" number="1">{arc}{constants}</EQUAL>')
    result = reconstructed(mouse, **MOUSE_VIEW)
    # That library counts the receivers from either end in different places, so the mirror image in x is allowed.
    image, expected = (each[0, 0, abs(result.x) < 11e-3] for each in (result.image, expected))
    assert min(relative_error(image, expected), relative_error(image[::-1], expected)) < 0.02


def test_patato_geometry_with_two_columns():
    """PATATO stores `GEOMETRY` as it is given, and its Fourier reconstruction takes (detectors, 2) for a plane."""
    grid, ring = pat.Grid((48, 48, 1), 0.2e-3), pat.Receivers.ring(32, 10e-3, center=(0, 0, 0))
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500.0), ring, pat.TimeAxis(256, 50e-9), threads=1)

    def image(columns):
        with h5py.File("scan.hdf5", "w") as file:
            file.attrs.update(fs=20e6, speedofsound=1500.0)
            traces = A.forward(pat.phantoms.vessels(grid))[None, None]
            file.update(raw_data=traces, GEOMETRY=ring.positions[:, :columns], wavelengths=[700.0])
        return reconstructed("scan.hdf5", spacing="0.2mm", size="9.6mm", iterations=3).image

    expected = image(3)
    assert relative_error(image(2), expected) < 1e-4

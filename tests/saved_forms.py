"""A small scan, and ways to save it and to compare what comes back."""

import functools
import io
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import patops as pat

RING = {
    "ring_radius": "10mm",
    "sampling_rate": "20MHz",
    "sound_speed": 1500,
    "spacing": "0.2mm",
    "size": "9.6mm",
    "iterations": 3,
    "nonnegative": True,
    "tv": 0,
    "propagation": "spherical",
    "threads": 1,
}
CHANNELS = [f"ch{n}" for n in range(1, 33)]
SECONDS = np.arange(256) / 20e6
ANGLES = 2 * np.pi * np.arange(32) / 32
X_MM, Y_MM = 10 * np.cos(ANGLES), 10 * np.sin(ANGLES)

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def sinogram(speed=1500.0, seed=0, count=32):
    """Return (receivers, samples) traces of vessels inside the ring, with a peak of one."""
    grid, ring = pat.Grid((48, 48, 1), 0.2e-3), pat.Receivers.ring(count, 10e-3, center=(0, 0, 0))
    A = pat.PhotoacousticOperator(grid, pat.Medium(speed), ring, pat.TimeAxis(256, 50e-9), threads=1)
    traces = A.forward(pat.phantoms.vessels(grid, seed=seed)).astype(float)
    return traces / abs(traces).max()


def image_of(data, report=lambda _: None, output="out.h5", **settings):
    """Reconstruct a file, or an array saved as .npy. A setting of None is left out. A `scan` stands for the ring's."""
    if isinstance(data, np.ndarray):
        np.save("scan.npy", data)
        data = "scan.npy"
    settings = {"overwrite": True} | ({"threads": 1} if "scan" in settings else RING) | settings
    return pat.load_result(pat.reconstruct_file(data, output, report=report, **settings)).image


def traces_of(name, **settings):
    with pat.load_scan(name, **settings) as scan:
        return np.asarray(scan.traces)


def outcome_of(data, **settings):
    """Return the image, or None if the file is refused, and all that the user is told."""
    lines = []
    try:
        image = image_of(data, lines.append, **settings)
    except ValueError as error:
        return None, "\n".join([*lines, str(error)])
    return image, "\n".join(lines)


@functools.cache
def clean():
    return image_of(sinogram(), output="clean.h5")


def difference(image, expected):
    if image is None or image.shape != expected.shape:
        return np.inf
    return float(np.linalg.norm(image - expected) / np.linalg.norm(expected))


def assert_same(image, expected):
    off = difference(image, expected)
    assert off < 0.01, f"the image differs from the clean one by {off:.0%}"


def write_table(name, *rows, delimiter=","):
    Path(name).write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return name


def run_patops(*arguments, before="", timeout=240, **options):
    """Run `python -m patops`; `before` is code that its process runs first."""
    run = "\nimport runpy\nrunpy.run_module('patops', run_name='__main__', alter_sys=True)"
    words = [sys.executable, "-c", before + run, *arguments]
    return subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)


def arguments(data, **settings):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (RING | settings).items()]
    return ["reconstruct", data, "-o", "out.h5", *flags]


def command(data, *, before="", **settings):
    return run_patops(*arguments(data, **settings), before=before, timeout=120)


def element(kind, payload):
    """Return a data element of a version 5 MAT-file."""
    return struct.pack("=II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def opaque(name, class_name):
    """Return the variable by which MATLAB saves a `classdef` object or a "string": names, and a reference."""
    reference = [(6, struct.pack("=II", 13, 0)), (5, struct.pack("=ii", 6, 1)), (1, b"")]
    reference.append((6, struct.pack("=6I", 0xDD000000, 2, 1, 1, 1, 1)))
    parts = [(6, struct.pack("=II", 17, 0)), (1, name), (1, b"MCOS"), (1, class_name)]
    parts.append((14, b"".join(element(*part) for part in reference)))
    return element(14, b"".join(element(*part) for part in parts))


def mat_bytes(**variables):
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()

"""A batch of frames, for measuring how time and memory grow."""

import tempfile
import time
from pathlib import Path

import numpy as np

import patops as pat
from benchmarks.timing import peak_bytes
from tests.scans import RING_SETTINGS, ring_sinogram


def run_batch(frames: int) -> tuple[float, int]:
    """Reconstruct this many frames of 0.5 MB, and return the seconds and the process's peak bytes."""
    with tempfile.TemporaryDirectory() as folder:
        study, sinogram = Path(folder, "study.npy"), ring_sinogram(count=128, samples=1000).astype("<f4")
        with study.open("wb") as stream:
            header = {"descr": "<f4", "fortran_order": False, "shape": (frames, *sinogram.shape)}
            np.lib.format.write_array_header_1_0(stream, header)
            for frame in range(frames):
                stream.write((sinogram * (frame + 1)).tobytes())
        settings = RING_SETTINGS | {"spacing": "25um", "report": str}
        pat.reconstruct_file(study, Path(folder, "warm.h5"), frames=0, **settings)
        started = time.perf_counter()
        pat.reconstruct_file(study, Path(folder, "images.h5"), **settings)
        return time.perf_counter() - started, peak_bytes()

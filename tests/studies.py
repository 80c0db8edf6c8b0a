"""Small studies: several frames, with what a scanner says of each."""

from dataclasses import replace

import h5py
import numpy as np

import patops as pat
from tests.made_results import SLICE, result_of
from tests.scans import RADIUS, RATE, ring_sinogram

RING, TIME = pat.Receivers.ring(32, RADIUS, center=(0, 0, 0)), pat.TimeAxis(240, 1 / RATE)
VIEW = {"size": "4mm", "spacing": "0.2mm", "method": "backprojection", "propagation": "spherical"}


def write_patato(frames, levels=(1, 1), nanometres=(700, 850), **datasets):
    with h5py.File("scan.hdf5", "w") as file:
        file.attrs.update(fs=RATE, speedofsound=1500.0)
        traces = np.multiply.outer([levels] * frames, ring_sinogram())
        file.update(raw_data=traces, GEOMETRY=RING.positions, wavelengths=nanometres, **datasets)
    return "scan.hdf5"


def study_of(images, grid=SLICE, bed_mm=None, nanometres=(700, 760, 800, 850)):
    """Return the result of (frames, wavelengths, ...) images."""
    frames, wavelengths = np.shape(images)[:2]
    result = result_of(grid, frames, nanometres[:wavelengths])
    result = replace(result, image=np.reshape(images, result.image.shape).astype(np.float32))
    if bed_mm is None:
        return result
    settings = result.settings | {"frames_are_slices": True}
    return replace(result, arrays={"slice_positions": np.divide(bed_mm, 1e3)}, settings=settings)

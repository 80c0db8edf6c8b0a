"""PATATO's HDF5 layout."""

from pathlib import Path

import h5py

from patops.io.containers.arrays import Stored
from patops.io.containers.hdf5 import numbers
from patops.io.recording import Recording, in_metres, positive_or_none
from patops.io.traces import Traces
from patops.settings.values import AXES


def is_patato(file: h5py.File) -> bool:
    """Say whether an open file has this layout."""
    data = file.get("raw_data")
    return isinstance(data, h5py.Dataset) and "GEOMETRY" in file and data.dtype.kind in "iuf" and 2 <= data.ndim <= 4


def read_patato(path: Path, file: h5py.File) -> Recording:
    """Read an open PATATO file."""
    data = file["raw_data"]
    traces = Traces(path, Stored.of(data), AXES[-data.ndim :])
    positions, response = numbers(file, "GEOMETRY"), numbers(file, "irf")
    if positions is None or positions.shape != (traces.shape[2], 3):
        raise ValueError(
            f"{path.name}: GEOMETRY must give three coordinates for each of the {traces.shape[2]} detectors"
        )
    rate, speed = (positive_or_none(data.attrs.get(name, file.attrs.get(name))) for name in ("fs", "speedofsound"))
    return Recording(
        "PATATO",
        traces,
        sampling_rate=rate,
        sound_speed=speed,
        wavelengths=in_metres(numbers(file, "wavelengths"), traces.shape[1]),
        positions=positions,
        impulse_response=response if response is not None and response.ndim and response.any() else None,
    )

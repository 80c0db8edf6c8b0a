"""PATATO's HDF5 layout."""

from pathlib import Path

import h5py
import numpy as np

from patops.io.containers.hdf5 import numbers
from patops.io.containers.stored import Stored
from patops.io.recording import Recording, by_pulse, elapsed, in_metres, positive_or_none, through_water
from patops.io.traces import Traces
from patops.settings.values import AXES

_WATER = "water-absorption-coefficients"


def is_patato(file: h5py.File) -> bool:
    """Say whether an open file has this layout."""
    data = file.get("raw_data")
    return isinstance(data, h5py.Dataset) and "GEOMETRY" in file and data.dtype.kind in "iuf" and 2 <= data.ndim <= 4


def read_patato(path: Path, file: h5py.File) -> Recording:
    """Read an open PATATO file."""
    data = file["raw_data"]
    traces = Traces(path.name, Stored.of(data), AXES[-data.ndim :])
    positions = numbers(file, "GEOMETRY")
    response = numbers(file, "irf")
    if positions is None or positions.shape not in ((traces.shape[2], 2), (traces.shape[2], 3)):
        raise ValueError(
            f"{path.name}: GEOMETRY must give two or three coordinates for each of the {traces.shape[2]} detectors"
        )
    rate, speed = (positive_or_none(data.attrs.get(name, file.attrs.get(name))) for name in ("fs", "speedofsound"))
    heights, factors, powers = (
        by_pulse(numbers(file, name), traces.shape) for name in ("Z-POS", "OverallCorrectionFactor", "POWER")
    )
    water_path = file[_WATER].attrs.get("pathlength") if _WATER in file else None
    return Recording(
        "PATATO",
        traces,
        sampling_rate=rate,
        sound_speed=speed,
        wavelengths=in_metres(numbers(file, "wavelengths"), traces.shape[1]),
        positions=np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))),
        impulse_response=response if response is not None and response.ndim and response.any() else None,
        energies=powers if factors is None else factors,
        slice_positions=None if heights is None else heights[:, 0] / 1e3,
        times=elapsed(numbers(file, "timestamp"), traces.shape),
        water_transmission=through_water(numbers(file, _WATER), water_path, traces.shape[1]),
    )

"""Runs the kspaceFirstOrder-OMP binary that `KWAVE_BINARY` names."""

import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import patops as pat

THREAD_SETTINGS = (
    {"OMP_PROC_BIND": "true", "OMP_PLACES": "cores", "OMP_WAIT_POLICY": "active"},
    {"OMP_WAIT_POLICY": "active"},
    {},
)
_UNUSED = ("p_source", "ux_source", "uy_source", "uz_source", "transducer_source")
_UNUSED += ("nonuniform_grid", "nonlinear", "axisymmetric")


@dataclass(frozen=True)
class Run:
    """What a peer solver gives: traces, the seconds in its time loop, and its peak bytes."""

    traces: np.ndarray
    seconds: float
    peak_bytes: float


def binary() -> str | None:
    return os.environ.get("KWAVE_BINARY") or None


def run(
    p0: np.ndarray,
    grid: pat.Grid,
    medium: pat.Medium,
    cells: np.ndarray,
    time: pat.TimeAxis,
    *,
    pml: int,
    threads: int,
    settings: dict[str, str] = THREAD_SETTINGS[0],
) -> Run:
    """Record the pressure at `cells` of the image; the PML is added outside it."""
    padded = np.pad(p0, pml)
    speed, density = (np.pad(x, pml, "edge") if np.ndim(x) else x for x in (medium.sound_speed, medium.density))
    whole = dict(zip(("Nx", "Ny", "Nz"), (*padded.shape, 1), strict=False))
    whole |= {f"{name}_flag": 0 for name in _UNUSED} | {"Nt": time.samples, "p0_source_flag": 1, "sensor_mask_type": 0}
    whole["sensor_mask_index"] = 1 + np.ravel_multi_index(tuple(cells.T + pml), padded.shape, order="F")
    real = {"dt": time.dt, "c0": speed, "c_ref": np.max(speed), "rho0": density, "p0_source_input": padded}
    whole["absorbing_flag"] = int(np.any(medium.absorption))
    if whole["absorbing_flag"]:
        loss = np.pad(medium.absorption, pml, "edge") if np.ndim(medium.absorption) else medium.absorption
        real |= {"alpha_coeff": loss, "alpha_power": medium.absorption_power}
    for axis, letter in enumerate("xyz"[: grid.ndim]):
        whole[f"pml_{letter}_size"] = pml
        staggered = (density + np.roll(density, -1, axis)) / 2 if np.ndim(density) else density
        real |= {f"d{letter}": grid.spacing, f"pml_{letter}_alpha": 2.0, f"rho0_sg{letter}": staggered}
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "given.h5"), Path(folder, "result.h5")
        _write(given, whole, real)
        command = [binary(), "-i", given, "-o", result, "-t", str(threads), "--p_raw"]
        # A direct child would report this process's peak memory as its own, so a small shell stands between.
        command = ["sh", "-c", '"$@"; exit', "sh", *command]
        finished = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        if finished.returncode:
            raise RuntimeError(f"k-Wave failed:\n{finished.stdout}{finished.stderr}")
        with h5py.File(result) as file:
            seconds, megabytes = (
                float(re.search(r"[\d.]+", file.attrs[name].decode())[0])
                for name in ("simulation_phase_execution_time", "total_memory_in_use")
            )
            return Run(file["p"][0].T, seconds, megabytes * 2**20)


def _write(path: Path, whole: dict, real: dict) -> None:
    with h5py.File(path, "w") as file:
        header = {"major_version": "1", "minor_version": "2", "file_type": "input"}
        for name, text in (header | dict.fromkeys(("created_by", "file_description", "creation_date"), "-")).items():
            file.attrs[name] = np.bytes_(text)
        for values, dtype, label in ((whole, np.uint64, "long"), (real, np.float32, "float")):
            for name, value in values.items():
                # k-Wave's arrays have three axes, with x fastest.
                file[name] = np.array(np.asarray(value, dtype).T, ndmin=3, order="C")
                file[name].attrs.update(data_type=np.bytes_(label), domain_type=np.bytes_("real"))

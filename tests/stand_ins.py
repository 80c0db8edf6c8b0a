"""Small simulated files with the names that the manual's commands use."""

import functools
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import patops as pat


def heard(receivers, rate, samples, centre=(0, 0, 0)):
    """Two soft spots in water."""
    times = np.arange(samples) / rate
    positions = np.pad(receivers.positions, ((0, 0), (0, 3 - receivers.positions.shape[1])))
    traces = np.zeros((len(positions), samples))
    for spot in np.array([(1e-3, 0, 0), (-1.5e-3, 0, 0)]) + centre:
        distances = np.linalg.norm(positions - spot, axis=1, keepdims=True)
        ahead = (distances - 1500 * times) / 0.4e-3
        traces += 10 * ahead * np.exp(-(ahead**2) / 2) / distances
    return traces


def ring(count, radius):
    return pat.Receivers.ring(count, radius, center=(0, 0, 0))


def study(name, frames=1):
    receivers = ring(64, 10e-3)
    with h5py.File(name, "w") as file:
        file.attrs.update(fs=10e6, speedofsound=1500.0)
        traces = np.broadcast_to(heard(receivers, 10e6, 128), (frames, 2, 64, 128))
        file.update(raw_data=traces, GEOMETRY=receivers.positions, wavelengths=[700.0, 850.0])


def sweeps(name):
    study(name, frames=9)
    with h5py.File(name, "r+") as file:
        file["Z-POS"] = [10, 10.5, 11] * 3


def probe(count, samples):
    return heard(pat.Receivers.line(count, 0.3e-3, center=(0, 0, 0)), 40e6, samples, (0, 0, 8e-3))


def bowl(name):
    receivers = pat.Receivers.hemisphere(64, 10e-3)
    np.savetxt(name, heard(receivers, 20e6, 256), delimiter=",")
    np.savetxt("xyz.csv", 1e3 * receivers.positions, delimiter=",")


def angles(name):
    Path(name).mkdir()
    for number, trace in enumerate(heard(ring(48, 38e-3), 10e6, 400)):
        table = np.column_stack([np.arange(400) / 10e6, trace])
        np.savetxt(f"{name}/angle{number}.csv", table, delimiter=",", header="time (s),CH1", comments="")


def raster(name):
    receivers = pat.Receivers.points(pat.Receivers.plane((24, 12), 0.1e-3).positions * (1, 2, 1))
    np.save(name, heard(receivers, 50e6, 200, (0, 0, 2e-3)).reshape(24, 12, 200))


def result(name):
    study("source.hdf5")
    pat.reconstruct_file("source.hdf5", name, report=str)


def labels_for(name):
    np.save("labels.npy", np.indices(pat.load_result(name).grid.shape).sum(axis=0) % 3)


MAKERS = {
    **dict.fromkeys(("scan.hdf5", "mouse.hdf5", "later.hdf5"), study),
    "study.hdf5": functools.partial(study, frames=151),
    "sweeps.hdf5": sweeps,
    "probe.npy": lambda name: np.save(name, probe(64, 800)),
    "ring.mat": lambda name: savemat(name, {"rf": heard(ring(64, 43.8e-3), 50e6, 2000)}),
    "workspace.mat": lambda name: savemat(
        name, {"rf": heard(ring(64, 10e-3), 40e6, 512), "xy": ring(64, 10e-3).positions[:, :2]}
    ),
    "line.npy": lambda name: np.save(name, probe(64, 800)),
    "dump.bin": lambda name: probe(128, 2048).astype("<i2").tofile(name),
    "bowl.csv": bowl,
    "angles/": angles,
    "raster.npy": raster,
    "images.h5": result,
}

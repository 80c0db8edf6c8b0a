"""Scans as they come from other laboratories: with the geometry, the rate and the speed, and nothing else."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import RegularGridInterpolator

import patops as pat
from tests import closed_forms
from tests.scans import ROOT

MM = 1e-3
DISCS = ((-3.2 * MM, 1.5 * MM), (2.8 * MM, 2.4 * MM), (0.5 * MM, -3.4 * MM))
BALLS = np.array([(-7, 0, 0), (6.2, 1, -2), (0, -7.4, 3), (1, 6, -5)]) * MM
BALL_GAP = np.array([0.9 * MM, 0, 0])
FINE = pat.Grid((300, 300, 1), 0.06 * MM)
# The flags that each public scan needs, by its place in the folder of test data.
PUBLIC = {
    "three_points_ring.txt": {"ring_radius": "15mm", "sampling_rate": "25MHz", "sound_speed": 1500},
    "half_ring_2d/clean_180_data.npy": {
        "layout": "samples,receivers",
        "ring_radius": "12mm",
        "sampling_rate": "16MHz",
        "sound_speed": 1500,
    },
    "vessels_plane/sensor_Vessel_data_matrix_64.mat": {"sampling_rate": "40MHz", "sound_speed": 1500},
    "mouse_msot.hdf5": {},
    "linear_array_ipasc.hdf5": {"sound_speed": 1540},
}


@dataclass(frozen=True)
class Scan:
    traces: np.ndarray
    settings: dict
    grid: pat.Grid | None = None
    p0: np.ndarray | None = None

    def truth_on(self, result):
        """The initial pressure at a result's cells, without what they are too coarse to hold."""
        spacing, planar = result.settings["spacing"], np.squeeze(self.p0)
        smooth = ndimage.gaussian_filter(planar, 0.3 * max(spacing / self.grid.spacing - 1, 0))
        read = RegularGridInterpolator([axis for axis in self.grid.axes if len(axis) > 1], smooth, "cubic", False, 0)
        # The same sound needs less pressure in a thicker slice.
        thickness = self.grid.spacing / (result.settings["slice_thickness"] or spacing) if self.grid.ndim == 3 else 1
        return thickness * read(
            tuple(np.meshgrid(*(x for x in (result.x, result.y, result.z) if len(x) > 1), indexing="ij"))
        )


def public_folder():
    return Path(os.environ.get("PATOPS_TEST_DATA", ROOT.parent / "shared" / "data"))


def public_settings(path):
    table = path.with_name("sensor_Vessel_location_64.mat")
    name = next(name for name in PUBLIC if name.endswith(path.name))
    return PUBLIC[name] | ({"positions": table} if table.exists() else {})


def half_ring_scan(path):
    truth = np.load(path.with_name("micro257.npy")).T
    return Scan(np.load(path), public_settings(path), pat.Grid(truth.shape, 24 * MM / 256), truth)


def scaled_error(found, truth):
    """Return the relative error after the best change of scale, since delay-and-sum has no units."""
    found, truth = found.ravel().astype(float), truth.ravel().astype(float)
    return float(np.sqrt(max(1 - (found @ truth) ** 2 / (found @ found) / (truth @ truth), 0)))


def filtered(traces, rate, gains, noise=0.0):
    """Multiply each frequency by `gains`, then add white noise at this share of the peak."""
    length = 2 * traces.shape[1]
    heard = fft.irfft(fft.rfft(traces, length) * gains(fft.rfftfreq(length, 1 / rate)))[:, : traces.shape[1]]
    return heard + noise * abs(heard).max() * np.random.default_rng(0).standard_normal(heard.shape)


def band(centre, width, degrees=0):
    return lambda f: (
        np.exp(-4 * np.log(2) * ((f - centre) / (centre * width)) ** 2 + 1j * np.radians(degrees)) * (f > 0)
    )


def ring_scan(p0, gains=np.ones_like, noise=0.0, *, cylindrical=False, speed=1500.0):
    grid = pat.Grid(FINE.shape[:2], FINE.spacing) if cylindrical else FINE
    scan = grid, pat.Medium(speed), pat.Receivers.ring(128, 20 * MM), pat.TimeAxis(600, 1 / 25e6)
    traces = pat.PhotoacousticOperator(*scan).forward(p0.reshape(grid.shape)).astype(float)
    settings = {"ring_radius": "20mm", "sampling_rate": "25MHz", "sound_speed": speed}
    return Scan(filtered(traces, 25e6, gains, noise), settings, grid, p0)


def distances(grid, centre):
    return np.hypot(grid.axes[0][:, None] - centre[0], grid.axes[1] - centre[1])


def discs():
    return ndimage.gaussian_filter(sum((distances(FINE, centre) < 2 * MM) * 1.0 for centre in DISCS), 2)


def vessels(seed=0):
    return ndimage.gaussian_filter(pat.phantoms.vessels(FINE, radius=7 * MM, seed=seed)[:, :, 0], 1.5)


def diffuse_body():
    """A body of radius 7 mm that the light dims towards its middle, with vessels."""
    radii = distances(FINE, (0, 0))
    return ndimage.gaussian_filter((radii < 7 * MM) * (0.25 + 0.35 * (radii / (7 * MM)) ** 2), 2) + vessels(1)


def high_pass(frequencies):
    return (1j * frequencies / (3e5 + 1j * frequencies)) ** 2


def probe_scan(speed=1500.0):
    """Vessels, some across the slice and some along it, under 128 elements of 5 MHz and 60 % bandwidth."""
    grid = pat.Grid((400, 1, 320), 0.05 * MM, (0, 0, 12 * MM))
    x, z = np.meshgrid(grid.axes[0] / MM, grid.axes[2] / MM, indexing="ij")
    gaps = [np.hypot(x - a, z - b) for a, b in ((-6, 7), (5, 9), (0, 17), (7, 16))]
    gaps += [np.hypot(z - 12 - 0.15 * x - 0.5 * np.sin(x / 2), np.maximum(abs(x) - 7, 0))]
    p0 = sum(np.exp(-0.5 * (gap / 0.07) ** 2) for gap in gaps)[:, None]
    scan = grid, pat.Medium(speed), pat.Receivers.line(128, 0.2 * MM, center=(0, 0, 0)), pat.TimeAxis(900, 25e-9)
    traces = filtered(pat.PhotoacousticOperator(*scan).forward(p0), 40e6, band(5e6, 0.6), 0.01)
    return Scan(traces, {"pitch": "0.2mm", "sampling_rate": "40MHz", "sound_speed": speed}, grid, p0)


def bowl_scan(folder, count=256):
    """Pairs of small balls in a large bowl, in closed form."""
    positions, times = pat.Receivers.hemisphere(count, 60 * MM).positions, np.arange(440) / 8e6
    np.savetxt(folder / "bowl.csv", positions, delimiter=",")
    balls = [*BALLS, *(BALLS + BALL_GAP)]
    traces = sum(closed_forms.pressure(positions, times, 0.15 * MM, ball, 1500.0) for ball in balls)
    return Scan(traces, {"positions": folder / "bowl.csv", "sampling_rate": "8MHz", "sound_speed": 1500})


def six_balls(gains=np.ones_like):
    """Six small balls under a bowl of 256 receivers, in noise at 1 % of the peak. Return the scan and their places."""
    positions, time = pat.Receivers.hemisphere(256, 40 * MM).positions, pat.TimeAxis(800, 50e-9)
    places = np.vstack([BALLS, np.array([(0, 0, 0), (3, -3, 4)]) * MM])
    traces = sum(closed_forms.pressure(positions, time.times, 0.15 * MM, ball, 1500.0) for ball in places)
    return pat.Scan(filtered(traces, 20e6, gains, 0.01), positions, time, 1500), places


def within(grid, centre, radius):
    """Mark the cells within this distance of a place."""
    return np.linalg.norm(np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1) - centre, axis=-1) < radius

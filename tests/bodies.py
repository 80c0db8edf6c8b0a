"""Bodies with organs in water, scanned by a ring, with the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import patops as pat
from tests.scans import ROOT

WATER = 1490.0
GRID, RING, TIME = pat.Grid((200, 200), 1e-4), pat.Receivers.ring(256, 12e-3), pat.TimeAxis(440, 4e-8)
SETTINGS = {
    "ring_radius": "12mm",
    "sampling_rate": "25MHz",
    "sound_speed": WATER,
    "propagation": "cylindrical",
    "size": "20mm",
    "spacing": "0.1mm",
}


@dataclass(frozen=True)
class BodyScan:
    traces: np.ndarray
    p0: np.ndarray
    speeds: np.ndarray

    def map_error(self, found):
        """The rms error inside the body."""
        inside = ndimage.binary_fill_holes(abs(self.speeds - WATER) > 20)
        return np.sqrt(np.mean((found.squeeze() - self.speeds)[inside] ** 2))


def reference():
    case = np.load(ROOT / "tests" / "reference" / "body_scan.npz")
    return BodyScan(case["pressure"], case["p0"], case["sound_speed"])


def scanned(p0, speeds, snr=30, seed=0):
    traces = pat.PhotoacousticOperator(GRID, pat.Medium(speeds), RING, TIME, smoothing=None).forward(p0)
    noise = 10 ** (-snr / 20) * traces.std() * np.random.default_rng(seed).standard_normal(traces.shape)
    return BodyScan(traces + noise, p0, speeds)


def random_body(seed):
    """An egg at any angle, with a skin, up to three organs and some vessels."""
    rng = np.random.default_rng(seed)
    place = (GRID.axes[0][:, None] + 1j * GRID.axes[1]) * 1e3 - complex(*rng.uniform(-0.7, 0.7, 2))
    angles = np.angle(place) + rng.uniform(0, 2 * np.pi)
    depth = rng.uniform(6.2, 7.4) * (
        1 + rng.uniform(0.03, 0.13) * np.cos(2 * angles) + 0.04 * np.cos(3 * angles)
    ) - abs(place)
    speeds = np.full(GRID.shape, rng.uniform(1535, 1575))
    for _ in range(rng.integers(1, 4)):
        organ = abs(place - rng.uniform(1, 3.8) * np.exp(2j * np.pi * rng.random())) < rng.uniform(1.5, 2.8)
        speeds[organ] = rng.uniform(1480, 1610)
    p0 = rng.uniform(0.2, 0.5) * np.exp(-0.5 * ((depth - 0.15) / 0.14) ** 2)
    for spot in rng.choice(place[depth > 0.6], rng.integers(35, 70)):
        p0 += rng.uniform(0.3, 1) * np.exp(-0.5 * (abs(place - spot) / rng.uniform(0.12, 0.28)) ** 2)
    return scanned(p0, ndimage.gaussian_filter(np.where(depth > 0, speeds, WATER), 1.5), rng.uniform(18, 30), seed)

"""Small scans that many tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import patops as pat
from tests import closed_forms

DX = 1e-4
ROOT = Path(__file__).parents[1]
RATE = 40e6
RADIUS = 5e-3
SOURCES = (((1e-3, -0.6e-3), 2e-4), ((-0.8e-3, 0.9e-3), 3e-4))
RING_SETTINGS = {
    "ring_radius": "5mm",
    "sampling_rate": "40MHz",
    "sound_speed": 1500,
    "size": "4mm",
    "spacing": "0.1mm",
    "iterations": 5,
}


def flags(settings):
    return [str(word) for name, value in settings.items() for word in ("--" + name.replace("_", "-"), value)]


def ring_sinogram(count=32, samples=240, speed=1500.0, start=0.0):
    """Closed-form spherical waves of two Gaussians, on a ring in the plane z = 0."""
    positions = pat.Receivers.ring(count, RADIUS, center=(0, 0, 0)).positions
    times = start + np.arange(samples) / RATE
    return sum(closed_forms.pressure(positions, times, sigma, (*center, 0), speed) for center, sigma in SOURCES)


def rough_medium(shape, **extra):
    rng = np.random.default_rng(1)
    return pat.Medium(rng.uniform(1400, 1700, shape), rng.uniform(900, 1200, shape), **extra)


def error_in_band(operator):
    """Return the estimate without the grid's shortest waves, for a smooth source or engines that share a band."""
    return operator._chosen.estimated_error()


def reference_error(name, *, start=None, truth=None, **options):
    """Return the error against one of the sets of traces that k-Wave computed, or against `truth` for its case."""
    case = np.load(ROOT / "tests" / "reference" / f"{name}.npz")
    medium = pat.Medium(*(case[key] for key in ("sound_speed", "density", "absorption", "absorption_power")))
    grid, time = pat.Grid(case["p0"].shape, case["spacing"]), pat.TimeAxis(case["pressure"].shape[1], case["dt"])
    A = pat.PhotoacousticOperator(
        grid, medium, pat.Receivers.points(case["positions"]), time, smoothing=None, **options
    )
    return closed_forms.relative_error(
        A.forward(start(case) if start else case["p0"]), case["pressure"] if truth is None else truth
    )


def kwave_start(case):
    """The pressure that k-Wave really starts from: it sets the density to p0 / c², and dispersion then adds to p."""
    power, speed, p0 = float(case["absorption_power"]), case["sound_speed"].astype(float), case["p0"]
    nepers = case["absorption"] * 100 * np.log(10) / 20 / (2e6 * np.pi) ** power
    k = np.hypot(*np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, case["spacing"]) for n in p0.shape), indexing="ij"))
    eta = 2 * nepers * speed**power * np.tan(np.pi * power / 2)
    return p0 - eta * np.fft.ifft2(k ** (power - 1) * np.fft.fft2(p0)).real


def disc_error(name, fineness=None):
    """Return the error against the series solution for a disc, which is sampled or else drawn that much finer."""
    case = np.load(ROOT / "tests" / "reference" / f"{name}.npz")
    grid, times = pat.Grid((int(case["cells"]),) * 2, float(case["spacing"])), case["times"]
    x = fine_axes(grid, fineness or 1)[0]
    inside = np.hypot(x[:, None], x) < case["radius"]
    maps = [np.where(inside, *values) for values in zip(case["inside"], case["outside"], strict=True)]
    medium = pat.Medium.from_fine(grid, *maps) if fineness else pat.Medium(*maps)
    time = pat.TimeAxis(len(times), times[1] - times[0], times[0])
    A = pat.PhotoacousticOperator(grid, medium, pat.Receivers.points(case["positions"]), time, smoothing=None)
    p0 = pat.phantoms.gaussian(grid, float(case["sigma"]), case["source"])
    return closed_forms.relative_error(A.forward(p0), case["pressure"])


def fine_axes(grid, fineness):
    """The centres of the cells that tile the grid's."""
    return [x[0] + grid.spacing * ((np.arange(len(x) * fineness) + 0.5) / fineness - 0.5) for x in grid.axes]


def python(code, *arguments, **environment):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout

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


def reference_error(name, **options):
    """Return the error against one of the sets of traces that k-Wave computed."""
    case = np.load(ROOT / "tests" / "reference" / f"{name}.npz")
    medium = pat.Medium(*(case[key] for key in ("sound_speed", "density", "absorption", "absorption_power")))
    grid, time = pat.Grid(case["p0"].shape, case["spacing"]), pat.TimeAxis(case["pressure"].shape[1], case["dt"])
    A = pat.PhotoacousticOperator(
        grid, medium, pat.Receivers.points(case["positions"]), time, smoothing=None, **options
    )
    return closed_forms.relative_error(A.forward(case["p0"]), case["pressure"])


def python(code, *arguments, **environment):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout

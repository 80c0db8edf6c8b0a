"""Naming mistaken units before they cost time or give a wrong image."""

import numpy as np

from patops.model.checks import Array
from patops.model.grid import Grid, distance_range
from patops.model.time_axis import TimeAxis

# What no photoacoustic scanner exceeds, in SI units, and how a sound value would be typed.
_RANGES = {
    "sampling rate": (1e5, 1e11, "Hz", "--sampling-rate 40MHz"),
    "sound speed": (100.0, 1e4, "m/s", "--sound-speed 1540"),
    "spacing": (1e-7, 1e-2, "m", "--spacing 0.1mm"),
    "image size": (1e-6, 1.0, "m", "--size 25mm"),
    "element width": (0.0, 0.1, "m", "--element-width 0.2mm"),
    "element height or focus": (0.0, 0.5, "m", "--element-height 15mm --element-focus 37mm"),
    "slice thickness": (1e-7, 0.09, "m", "--slice-thickness 0.8mm"),
    "reference frequency": (1e3, 1e11, "Hz", "--reference-frequency 5MHz"),
    "trigger delay": (-1e-2, 1e-2, "s", "--delay 2us"),
    "layer thickness": (1e-6, 0.05, "m", "--layer-thickness 2mm"),
    "body radius": (1e-6, 1.0, "m", "--body-radius 10mm"),
    "filter frequency": (1e3, 1e11, "Hz", "--band 50kHz,7MHz or --center-frequency 5MHz"),
}


def check_range(name: str, value: float | Array | tuple[float, ...]) -> None:
    """Raise if a value is so far from any scanner's that its unit must be wrong."""
    low, high, unit, example = _RANGES[name]
    for extreme in (np.min(value), np.max(value)):
        if not low <= extreme <= high:
            raise ValueError(
                f"a {name} of {extreme:g} {unit} looks like mistaken units (a bare number is SI); "
                f"give it as in {example}"
            )


def check_receivers(positions: Array) -> None:
    """Raise if the array is far larger or smaller than any scanner."""
    reach = np.linalg.norm(positions, axis=1).max()
    extent = np.ptp(positions, axis=0).max()
    if reach > 1 or extent < 2e-4:
        found = f"lie up to {reach:.3g} m away" if reach > 1 else f"span only {extent:.3g} m"
        raise ValueError(
            f"the receivers {found}, which looks like mistaken units (a bare number is in metres); "
            "give the unit, as in --ring-radius 40mm, --pitch 0.3mm or --positions-unit mm"
        )


def check_record(grid: Grid, positions: Array, time: TimeAxis, slowest: float, fastest: float) -> None:
    """Raise if the record holds no sound from the image."""
    nearest, farthest = distance_range(grid, positions)
    cure = "check the units of --sampling-rate and of the geometry, and --delay, --window and --layout"
    arrival = float(nearest.min()) / fastest
    if time.end <= arrival:
        raise ValueError(
            f"the record ends at {time.end * 1e6:.3g} us, "
            f"before sound from the image arrives at {arrival * 1e6:.3g} us; {cure}"
        )
    if time.start >= farthest.max() / slowest:
        raise ValueError(
            f"the record starts at {time.start * 1e6:.3g} us, after sound from the image has passed; {cure}"
        )


def unheard_centre(grid: Grid, positions: Array, time: TimeAxis, fastest: float) -> str | None:
    """Say so if only the image's rim is heard."""
    arrival = np.linalg.norm(positions - grid.center, axis=1).min() / fastest
    if time.end > arrival:
        return None
    return (
        f"the record ends at {time.end * 1e6:.3g} us, "
        f"before sound from the middle of the image arrives at {arrival * 1e6:.3g} us"
    )

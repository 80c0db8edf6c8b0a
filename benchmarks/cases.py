"""The problems that every benchmark shares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

import patops as pat

SPACING = 50e-6


@dataclass(frozen=True)
class Case:
    """A scan, and an image to send through it."""

    grid: pat.Grid
    medium: pat.Medium
    receivers: pat.Receivers
    time: pat.TimeAxis

    def operator(self, **options: Any) -> pat.PhotoacousticOperator:
        return pat.PhotoacousticOperator(self.grid, self.medium, self.receivers, self.time, **options)

    def image(self) -> np.ndarray:
        return pat.phantoms.vessels(self.grid).astype(np.float32)


def tissue(grid: pat.Grid) -> pat.Medium:
    """Water, with a smooth lump that is 60 m/s faster."""
    return pat.Medium((1500 + 60 * pat.phantoms.gaussian(grid, min(grid.shape) * grid.spacing / 5)).astype(np.float32))


def real_tissue(ndim: int, side: int | None = None, samples: int | None = None) -> Case:
    """A body with an organ, in water: maps of speed, density and absorption. The sampling is k-Wave's default step."""
    case = scan(side or {2: 440, 3: 108}[ndim], ndim, samples or {2: 2160, 3: 600}[ndim], 9.6e-9)
    width = min(case.grid.shape) * SPACING
    body, organ = (
        ndimage.gaussian_filter(pat.phantoms.gaussian(case.grid, radius, center) > np.exp(-0.5), 1.5, output=np.float32)
        for radius, center in ((0.36 * width, (0,) * ndim), (0.14 * width, (0.1 * width,) * ndim))
    )
    maps = 1500 + 40 * body + 20 * organ, 1000 + 50 * body + 30 * organ, 0.002 + 0.5 * body + 0.25 * organ
    return replace(case, medium=pat.Medium(*maps, absorption_power=1.5))


def scan(side: int, ndim: int, samples: int, dt: float = 10e-9, *, count: int = 256, uniform: bool = False) -> Case:
    """A square or cube with off-grid point receivers on a ring or a bowl inside it."""
    grid = pat.Grid((side,) * ndim, SPACING)
    layout = pat.Receivers.ring if ndim == 2 else pat.Receivers.hemisphere
    medium = pat.Medium(1500.0) if uniform else tissue(grid)
    return Case(grid, medium, layout(count, side * SPACING * 9 / 22), pat.TimeAxis(samples, dt))


def ring(*, uniform: bool = False) -> Case:
    """The size of the paper's reconstruction."""
    return scan(440, 2, 3621, 5.733e-9, uniform=uniform)


def volume() -> Case:
    return scan(108, 3, 600)


def paper_dipoles() -> Case:
    """Use with `quantity="dipole", channels="node"`: 4096 traces."""
    points = ring()
    return Case(points.grid, points.medium, pat.Receivers.ring(256, 9e-3, 0.2e-3, nodes=16), points.time)


def discs() -> Case:
    grid = pat.Grid((128,) * 3, SPACING)
    return Case(grid, tissue(grid), pat.Receivers.hemisphere(512, 2.8e-3, width=0.3e-3), pat.TimeAxis(600, 10e-9))


def far_bowl(side: int = 128, count: int = 512) -> Case:
    grid = pat.Grid((side,) * 3, 0.1e-3)
    return Case(grid, pat.Medium(1500.0), pat.Receivers.hemisphere(count, 60e-3), pat.TimeAxis(2048, 25e-9))


def slice_scan() -> Case:
    """The size of a small-animal scanner's frame."""
    grid = pat.Grid((333, 333, 1), 75e-6)
    return Case(grid, pat.Medium(1500.0), pat.Receivers.ring(256, 40e-3), pat.TimeAxis(2030, 25e-9))


def raster() -> Case:
    grid = pat.Grid((128, 128, 64), 0.1e-3, center=(0, 0, 3.4e-3))
    return Case(grid, pat.Medium(1500.0), pat.Receivers.plane((128, 128), 0.1e-3), pat.TimeAxis(256, 40e-9))


def filling_body(grid: pat.Grid) -> pat.Medium:
    """A body that all but fills the image, in water."""
    inside = pat.phantoms.gaussian(grid, (min(grid.shape) / 2 - 8) * grid.spacing) > np.exp(-0.5)
    body = ndimage.gaussian_filter(inside, 1.5, output=np.float32)
    return pat.Medium(1500 + 50 * body, 1000 + 50 * body)


def distant_ring(radius: float = 40e-3) -> Case:
    """A mouse in a scanner's ring. A wider ring's record starts as much later."""
    grid, time = pat.Grid((300, 300), 75e-6), pat.TimeAxis(2030, 25e-9, (radius - 40e-3) / 1500)
    return Case(grid, filling_body(grid), pat.Receivers.ring(256, radius), time)


def distant_sphere(side: int = 96) -> Case:
    grid, samples = pat.Grid((side,) * 3, 0.1e-3), 600 * side // 96
    bowl = pat.Receivers.hemisphere(128, 60e-3).positions
    time = pat.TimeAxis(samples, 25e-9, 40e-6 - samples * 12.5e-9)
    return Case(grid, filling_body(grid), pat.Receivers.points(np.vstack([bowl, -bowl])), time)

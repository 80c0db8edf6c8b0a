"""A whole simulation and reconstruction, from nothing."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from patops import phantoms, plots
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator
from patops.solvers.reconstruct import reconstruct
from patops.workflows.noise import with_noise
from patops.workflows.reports import pictures

_ITERATIONS = 15
_VESSEL_REACH = 7e-3


def demo(folder: Path, progress: Callable[[float, int], object]) -> list[str]:
    """Simulate on one grid and reconstruct on another, draw both, and return lines that say how it went."""
    receivers = Receivers.ring(192, radius=9e-3, width=0.2e-3)
    time = TimeAxis(600, dt=25e-9)
    fine = Grid((360, 360), 45e-6)
    grid = Grid((270, 270), 60e-6)
    data = PhotoacousticOperator(fine, Medium(1500.0), receivers, time).forward(
        phantoms.vessels(fine, radius=_VESSEL_REACH)
    )
    data = with_noise(data, snr=30)

    operator = PhotoacousticOperator(grid, Medium(1500.0), receivers, time)
    ticks = iter(range(1, _ITERATIONS + 1))
    image = reconstruct(
        operator, data, iterations=_ITERATIONS, tv=0.002, callback=lambda _: progress(next(ticks), _ITERATIONS)
    ).image
    truth = phantoms.vessels(grid, radius=_VESSEL_REACH)

    figure, (left, middle, right) = pictures.sheet(3)
    plots.setup(operator, truth, ax=left)
    plots.sinogram(data, time, ax=middle)
    plots.image(image, grid, ax=right, title="Reconstruction")
    left.set_title("Initial pressure and receivers")
    middle.set_title("Recorded sound, with noise")
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    return [
        f"relative error after {_ITERATIONS} iterations: {error:.1%}",
        f"wrote {pictures.save(figure, folder / 'patops-demo.png')}",
    ]

"""The paper's reconstruction of vessels, without an inverse crime."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate

from patops import phantoms, plots
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator
from patops.solvers.reconstruct import reconstruct
from patops.workflows.experiments.masks import draw_delta_mask
from patops.workflows.noise import with_noise
from patops.workflows.reports import pictures

_RECEIVERS = 256


@dataclass(frozen=True)
class VesselProblem:
    """Noisy data from one discretisation, and the operator of another."""

    simulator: PhotoacousticOperator
    operator: PhotoacousticOperator
    phantom: Array
    data: Array

    @classmethod
    def make(cls, time_correction: Any = "exact", coarsening: int = 1) -> "VesselProblem":
        """Simulate the data. `coarsening` divides the cells and the samples, for a quick look."""

        def operator(cells: int, spacing: float, nodes: int, threshold: float) -> PhotoacousticOperator:
            return PhotoacousticOperator(
                Grid((cells // coarsening,) * 2, spacing * coarsening),
                Medium(1500.0),
                Receivers.ring(_RECEIVERS, 9e-3, width=0.2e-3, nodes=nodes),
                TimeAxis(3621 // coarsening, 5.733e-9 * coarsening),
                quantity="dipole",
                channels="node",
                threshold=threshold,
                time_correction=time_correction,
                pml=20,
            )

        simulator = operator(512, 43e-6, 20, 0.001)
        phantom = phantoms.vessels(simulator.grid, radius=7.5e-3)
        by_receiver = with_noise(simulator.forward(phantom), snr=30).reshape(_RECEIVERS, 20, -1)
        data = interpolate.make_interp_spline(np.linspace(0, 1, 20), by_receiver, k=1, axis=1)(np.linspace(0, 1, 16))
        return cls(
            simulator, operator(440, 50e-6, 16, 0.005), phantom, data.reshape(_RECEIVERS * 16, -1).astype(np.float32)
        )

    def percent_error(self, image: Array) -> float:
        """Return the paper's RE: the image is interpolated onto the phantom's grid."""
        on_phantom = interpolate.RectBivariateSpline(*self.operator.grid.axes, image, kx=1, ky=1)(
            *self.simulator.grid.axes
        )
        return 100 * float(np.sqrt(np.sum((on_phantom - self.phantom) ** 2) / np.sum(self.phantom**2)))


def reconstruction(
    folder: Path, progress: Callable[[float, int], object], time_correction: Any = None, coarsening: int = 1
) -> list[str]:
    """Run 25 iterations of projected gradient, and draw the paper's figures."""
    problem = VesselProblem.make(time_correction or "exact", coarsening)
    errors = list[float]()
    iterations = 25

    def follow(image: Array) -> None:
        errors.append(problem.percent_error(image))
        progress(len(errors), iterations)

    started = time.perf_counter()
    result = reconstruct(
        problem.operator, problem.data, method="projected_gradient", iterations=iterations, tolerance=0, callback=follow
    )
    seconds = time.perf_counter() - started

    figure, axes = pictures.sheet(6)
    plots.setup(problem.simulator, problem.phantom, ax=axes[0])
    axes[0].set_title("Phantom and receivers")
    draw_delta_mask(problem.simulator, axes[1], "Delta mask of the simulation")
    draw_delta_mask(problem.operator, axes[2], "Delta mask of the reconstruction")
    plots.image(result.image, problem.operator.grid, ax=axes[3], title=f"Image after {iterations} iterations")
    plots.convergence(result, ax=axes[4])
    axes[5].plot(np.arange(iterations) + 1, errors, ".-")
    axes[5].set(xlabel="iteration", ylabel="relative error (%)")
    return [
        f"the objective {'fell' if (np.diff(result.objective) < 0).all() else 'did not fall'} at every iteration",
        f"relative error at iteration {iterations}: {errors[-1]:.1f} %",
        f"time: {seconds:.1f} s, with the estimate of the operator's norm",
        f"wrote {pictures.save(figure, folder / 'reconstruction.png')}",
    ]

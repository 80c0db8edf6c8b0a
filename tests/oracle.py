"""The paper's Algorithm 1 in plain NumPy, written without the package."""

import numpy as np
from scipy import fft


class Algorithm1:
    """Split density, a PML of `pml` cells inside the grid, and κ in each derivative or squared before or after."""

    def __init__(self, shape, spacing, dt, speed, density, pml, kappa="each", dtype=float, workers=1):
        self.shape, self.dt, self.workers, self.axes = shape, dt, workers, range(len(shape))
        self.speed_squared = np.broadcast_to(np.square(speed), shape).astype(dtype)
        self.density = np.broadcast_to(density, shape).astype(dtype)
        self.staggered_density = [(self.density + np.roll(self.density, -1, axis)) / 2 for axis in self.axes]
        frequencies = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
        k = np.meshgrid(*(2 * np.pi * f / spacing for f in frequencies), indexing="ij", sparse=True)
        factor = np.sinc(np.max(speed) * np.sqrt(sum(x**2 for x in k)) * dt / (2 * np.pi))
        before, after = {"each": (factor, factor), "before": (factor**2, 1), "after": (1, factor**2)}[kappa]
        complex_type = np.result_type(dtype, np.complex64)
        self.gradient = [(1j * x * np.exp(0.5j * x * spacing) * before).astype(complex_type) for x in k]
        self.divergence = [(1j * x * np.exp(-0.5j * x * spacing) * after).astype(complex_type) for x in k]

        def damping(axis, shift):
            places = np.arange(shape[axis]) + shift
            depth = np.maximum(0, np.maximum(pml - places, places - (shape[axis] - 1 - pml))) / pml
            values = np.exp(-np.max(speed) / spacing * depth**4 * dt)
            return values.reshape([-1 if other == axis else 1 for other in self.axes]).astype(dtype)

        self.damping = [damping(axis, 0) for axis in self.axes]
        self.staggered_damping = [damping(axis, 0.5) for axis in self.axes]

    def pressures(self, steps, p0=None, force=None):
        """Yield p at steps 0, 1, ...; `force(n)` gives one acceleration an axis for the step that leads to n."""
        p = np.zeros_like(self.density)
        u, rho = ([np.zeros_like(p) for _ in self.axes] for _ in range(2))
        for n in range(steps):
            spectrum = fft.rfftn(p, workers=self.workers)
            for axis in self.axes:
                slope = fft.irfftn(self.gradient[axis] * spectrum, self.shape, workers=self.workers)
                damping = self.staggered_damping[axis]
                u[axis] = damping * (damping * u[axis] - self.dt / self.staggered_density[axis] * slope)
                if force is not None:
                    u[axis] += self.dt * force(n)[axis]
                outflow = self.divergence[axis] * fft.rfftn(u[axis], workers=self.workers)
                outflow = fft.irfftn(outflow, self.shape, workers=self.workers)
                rho[axis] = self.damping[axis] * (self.damping[axis] * rho[axis] - self.dt * self.density * outflow)
                if p0 is not None and n < 2:
                    rho[axis] += p0 / (2 * len(self.shape) * self.speed_squared)
            p = self.speed_squared * sum(rho)
            yield p

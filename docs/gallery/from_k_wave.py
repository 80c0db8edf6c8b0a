"""A typical k-Wave script: two discs in a layered, absorbing medium, under a circle of points."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

grid = pat.Grid((128, 128), 0.1e-3)  # kWaveGrid
x, y = np.meshgrid(*grid.axes, indexing="ij")
medium = pat.Medium(  # medium.sound_speed, density, alpha_coeff and alpha_power
    np.where(x < -2e-3, 1600, 1500), np.where(y > 2.5e-3, 1100, 1000), absorption=0.75, absorption_power=1.5
)
p0 = 4.0 * (np.hypot(x + 1e-3, y + 1.5e-3) < 0.8e-3) + 2.0 * (np.hypot(x - 1.8e-3, y) < 0.5e-3)  # makeDisc
sensor = pat.Receivers.ring(64, 4.5e-3)  # makeCartCircle
A = pat.PhotoacousticOperator(grid, medium, sensor, pat.TimeAxis(400, 20e-9))

sensor_data = A.forward(p0)  # kspaceFirstOrder2D

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
pat.plots.setup(A, p0, ax=left)
pat.plots.sinogram(sensor_data, A.time, ax=right)
figure.savefig("from_k_wave.png", dpi=80)

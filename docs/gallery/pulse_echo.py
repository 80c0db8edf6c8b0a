import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, signal

import patops as pat

speed, grid, time = 1540.0, pat.Grid((256, 256), 50e-6, center=(0, 7.4e-3)), pat.TimeAxis(900, 25e-9)
x, z = np.meshgrid(*grid.axes, indexing="ij")
grain = 15 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(grid.shape), 0.7)
grain[np.hypot(x - 2e-3, z - 8e-3) < 1.8e-3] = 0  # a cyst
grain[80, 40:240:60] = 600  # four wires
density = 1000 + np.pad(grain[1:-1, 1:-1], 1)

probe = pat.Receivers.line(96, pitch=0.15e-3, width=0.13e-3)
late = time.times - 0.6e-6
pulse = 1e-5 * np.exp(-((late / 0.15e-6) ** 2)) * np.sin(2 * np.pi * 5e6 * late)
plane_wave = np.tile(pulse, (96, 1))
heard, direct = (
    pat.UltrasoundOperator(grid, pat.Medium(speed, each), probe, probe, time, engine="stepping").forward(plane_wave)
    for each in (density, 1000.0)
)
echoes = signal.hilbert(heard - direct)

# Delay and sum: down with the plane wave, and back to each element.
image = sum(
    np.interp((z + np.hypot(x - element[0], z)) / speed, late, echo) * (abs(x - element[0]) < z / 2)
    for element, echo in zip(probe.positions, echoes, strict=True)
)
decibels = 20 * np.log10(abs(image) / abs(image).max() + 1e-6)

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
extent = 1e3 * np.array([x.min(), x.max(), z.max(), z.min()])
shown = (("Density (kg/m³)", density, (980, 1020)), ("Echoes (dB)", decibels, (-50, 0)))
for panel, (title, values, (low, high)) in zip(panels, shown, strict=True):
    figure.colorbar(panel.imshow(values.T, "gray", extent=extent, vmin=low, vmax=high))
    panel.set(title=title, xlabel="x (mm)", ylabel="Depth (mm)")
figure.savefig("pulse_echo.png", dpi=100)

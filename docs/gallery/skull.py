"""Vessels inside a skull, heard by a distant ring, and imaged with one speed, with rays and with the full wave."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

grid, ring = pat.Grid((120, 120), 0.1e-3), pat.Receivers.ring(192, 40e-3)
time = pat.TimeAxis(640, 25e-9, start=22e-6)
fine = grid.axes[0][0] + grid.spacing * ((np.arange(120 * 8) + 0.5) / 8 - 0.5)
radius = np.hypot(fine[:, None], fine / 0.85)
bone = (np.hypot(fine[:, None] - 0.2e-3, fine / 0.85) > 4e-3) & (radius < 4.7e-3)
# The skull is a fluid here: it has bone's speed and density, but no shear waves.
skull = pat.Medium.from_fine(grid, np.where(bone, 2800, 1500), np.where(bone, 1900, 1000))

p0 = pat.phantoms.vessels(grid, radius=3.2e-3)
data = pat.PhotoacousticOperator(grid, skull, ring, time, engine="stepping").forward(p0)  # all the way out

models = {"one speed": (pat.Medium(1500), "green"), "straight rays": (skull, "rays"), "full wave": (skull, "hybrid")}
figure, panels = plt.subplots(1, 4, figsize=(16, 3.5), layout="constrained")
pat.plots.speed_map(np.where(bone, 2800, 1500)[4::8, 4::8], grid, ax=panels[0])
for panel, (title, (medium, engine)) in zip(panels[1:], models.items(), strict=True):
    A = pat.PhotoacousticOperator(grid, medium, ring, time, engine=engine)
    pat.plots.image(pat.reconstruct(A, data).image, grid, ax=panel, title=title)
figure.savefig("skull.png", dpi=70)

"""Vessels inside a shell of bone, imaged with the shell in the model and without it."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

grid, ring, time = pat.Grid((110, 110), 0.1e-3), pat.Receivers.ring(128, 5.3e-3), pat.TimeAxis(360, 25e-9)
fine = grid.axes[0][0] + grid.spacing * ((np.arange(110 * 8) + 0.5) / 8 - 0.5)
radius = np.hypot(fine[:, None], fine / 0.85)
bone = (np.hypot(fine[:, None] - 0.2e-3, fine / 0.85) > 4e-3) & (radius < 4.7e-3)
skull = pat.Medium.from_fine(grid, np.where(bone, 2800, 1500), np.where(bone, 1900, 1000))

through_bone, through_water = (
    pat.PhotoacousticOperator(grid, medium, ring, time) for medium in (skull, pat.Medium(1500))
)
data = through_bone.forward(pat.phantoms.vessels(grid, radius=3.2e-3))

figure, panels = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
pat.plots.speed_map(np.where(bone, 2800, 1500)[4::8, 4::8], grid, ax=panels[0])
pat.plots.image(pat.reconstruct(through_water, data).image, grid, ax=panels[1], title="as if in water")
pat.plots.image(pat.reconstruct(through_bone, data).image, grid, ax=panels[2], title="with the skull")
figure.savefig("skull.png", dpi=75)

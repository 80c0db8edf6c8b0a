"""A linear probe with a limited band, by delay and sum and by fitting the model."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

grid = pat.Grid((200, 1, 140), 0.075e-3, center=(0, 0, 8e-3))
probe = pat.Receivers.line(96, pitch=0.2e-3, width=0.18e-3, center=(0, 0, 0))
response = pat.GaussianResponse(5e6, 0.9)
A = pat.PhotoacousticOperator(grid, pat.Medium(1540), probe, pat.TimeAxis(560, 25e-9), impulse_response=response)

wires = [(x * 1e-3, 0, z * 1e-3) for x in (-4, 0, 4) for z in (5, 8, 11)]
data = A.forward(sum(pat.phantoms.gaussian(grid, 0.07e-3, place) for place in wires))
data += 0.01 * data.max() * np.random.default_rng(0).standard_normal(data.shape)

figure, panels = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
for ax, method in zip(panels, ("das", "fista"), strict=True):
    image = pat.reconstruct(A, data, method=method).image
    pat.plots.image(image, grid, ax=ax, title=method, dynamic_range=30, depth=(0, 0, 1))
figure.savefig("linear_probe.png", dpi=80)

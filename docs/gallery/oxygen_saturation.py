"""Arteries at 95 % and veins at 60 %, from images at three wavelengths."""

import numpy as np

import patops as pat

grid = pat.Grid((160, 160), 0.075e-3)
A = pat.PhotoacousticOperator(grid, pat.Medium(1500), pat.Receivers.ring(160, 10e-3), pat.TimeAxis(520, 25e-9))
arteries, veins = pat.phantoms.vessels(grid, seed=1), pat.phantoms.vessels(grid, seed=2)
extinction = {700: (1794, 290), 800: (762, 816), 850: (691, 1058)}  # of Hb and HbO2

rng, images = np.random.default_rng(0), []
for hb, hbo2 in extinction.values():
    data = A.forward(arteries * (0.05 * hb + 0.95 * hbo2) + veins * (0.4 * hb + 0.6 * hbo2))
    images.append(pat.reconstruct(A, data + rng.normal(0, 2, data.shape)).image)

found = pat.unmix(images, list(extinction))
pat.plots.saturation(found.so2, found.concentration.sum(axis=0), grid).savefig("oxygen_saturation.png", dpi=80)

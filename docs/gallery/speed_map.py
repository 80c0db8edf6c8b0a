"""A body that is faster than its water blurs the image. Its map of speeds is found from the traces alone."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

grid, ring, time = pat.Grid((160, 160), 0.1e-3), pat.Receivers.ring(192, 10e-3), pat.TimeAxis(360, 40e-9)
place = (grid.axes[0][:, None] + 1j * grid.axes[1]) * 1e3
depth = 6 + 0.6 * np.cos(2 * np.angle(place)) - abs(place)
speeds = 1490 + 65 * (depth > 0) + 45 * (abs(place - 2) < 2.2)
spots = np.random.default_rng(0).choice(place[depth > 0.6], 50)
p0 = 0.4 * np.exp(-(((depth - 0.15) / 0.2) ** 2)) + sum(np.exp(-((abs(place - spot) / 0.22) ** 2)) for spot in spots)
data = pat.PhotoacousticOperator(grid, pat.Medium(speeds), ring, time).forward(p0)

in_water = pat.PhotoacousticOperator(grid, pat.Medium(1490), ring, time)
found = pat.calibrate(in_water, data, water_speed=1490)
with_map = pat.PhotoacousticOperator(grid, pat.Medium(found.sound_speed), ring, time, engine="rays")

figure, panels = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
pat.plots.image(pat.reconstruct(in_water, data).image, grid, ax=panels[0], title="at the water's speed")
pat.plots.speed_map(found.sound_speed, grid, ax=panels[1])
pat.plots.image(pat.reconstruct(with_map, data).image, grid, ax=panels[2], title="with the map")
figure.savefig("speed_map.png", dpi=75)

"""A ring scan, from a file that says nothing but its numbers."""

import matplotlib.pyplot as plt
import numpy as np

import patops as pat

# Stand in for the scanner: noisy traces of vessels, in water at 1523 m/s, saved as a table with times.
scene, time = pat.Grid((160, 160, 1), 0.075e-3), pat.TimeAxis(560, 25e-9, start=6e-6)
traces = pat.PhotoacousticOperator(scene, pat.Medium(1523), pat.Receivers.ring(128, 20e-3), time).forward(
    pat.phantoms.vessels(scene)
)
traces += 0.1 * traces.std() * np.random.default_rng(0).standard_normal(traces.shape)
headings = ",".join(["time (us)", *(f"ch{n}" for n in range(128))])
np.savetxt("ring.csv", np.column_stack([time.times * 1e6, traces.T]), "%.6g", ",", header=headings)

# The table gives the rate and the delay. The speed, the field of view and the solver's options are found.
pat.reconstruct_file("ring.csv", "ring.h5", ring_radius="20mm", sound_speed="auto", overwrite=True)
result = pat.load_result("ring.h5")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
pat.plots.sinogram(traces, time, ax=left)
pat.plots.image(result.image[0, 0], result.grid, ax=right, title=f"found {result.settings['sound_speed']:.0f} m/s")
figure.savefig("ring_scan.png", dpi=80)

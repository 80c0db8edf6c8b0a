"""A raster scan, stored as (x, y, samples). The planar engine makes a dense plane of receivers cheap."""

import numpy as np

import patops as pat

scene = pat.Grid((56, 56, 24), 0.1e-3, center=(0, 0, 2e-3))
raster, time = pat.Receivers.plane((64, 64), 0.1e-3), pat.TimeAxis(130, 40e-9)
A = pat.PhotoacousticOperator(scene, pat.Medium(1500), raster, time, smoothing=None)  # p0 is the source as it is
x, _, z = np.meshgrid(*scene.axes, indexing="ij")
tilted_layer = np.exp(-(((z - 2e-3 - 0.25 * x) / 0.12e-3) ** 2))
p0 = tilted_layer * pat.phantoms.vessels(pat.Grid((56, 56, 1), 0.1e-3), radius=2.7e-3)
np.save("raster.npy", A.forward(p0).reshape(64, 64, -1))

scan = {"pitch": "0.1mm,0.1mm", "sampling_rate": "25MHz", "sound_speed": 1500}
pat.reconstruct_file("raster.npy", "raster.h5", spacing="0.1mm", size="5.6mm,5.6mm,3.4mm", overwrite=True, **scan)
result = pat.load_result("raster.h5")
pat.plots.image(result.image[0, 0], result.grid).savefig("raster_scan.png", dpi=70)

"""Short ways to write down a small scan."""

import numpy as np

import patops as pat

MM = 1e-3
WATER = pat.Medium(1500.0)
AIR_SPEED, AIR_DENSITY = 343.0, 1.2


def operator(grid, medium, receivers, time, **options):
    return pat.PhotoacousticOperator(grid, medium, receivers, time, threads=1, **({"smoothing": None} | options))


def coordinates(grid):
    return np.meshgrid(*grid.axes, indexing="ij")


def gaussian(grid, center, width):
    return pat.phantoms.gaussian(grid, width, center)


def reconstructed(folder, data, **settings):
    """Do what `patops reconstruct` does with a bare sinogram sampled at 40 MHz."""
    source, output = folder / "traces.npy", folder / "image.h5"
    np.save(source, data)
    pat.reconstruct_file(source, output, overwrite=True, sampling_rate="40MHz", threads=1, **settings)
    return pat.load_result(output)

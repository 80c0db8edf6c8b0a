"""Results that no reconstruction has to make."""

import numpy as np

import patops as pat

SLICE = pat.Grid((16, 16, 1), 1e-4)


def result_of(grid=SLICE, frames=1, nanometres=(700,), seed=0):
    image = np.random.default_rng(seed).random((frames, len(nanometres), *grid.shape), np.float32)
    settings = {"spacing": grid.spacing, "center": list(grid.center)}
    return pat.Result(image, *grid.axes, np.arange(frames), np.array(nanometres) / 1e9, settings, {})

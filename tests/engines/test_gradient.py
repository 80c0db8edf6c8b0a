from dataclasses import replace

import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.scans import DX, rough_medium
from tests.sketches import MM, WATER, gaussian, operator


@pytest.mark.parametrize(
    ("shape", "absorption", "options"),
    [
        ((24, 20), 0, {}),
        ((24, 20), 0, {"quantity": "dipole", "smoothing": None}),
        ((24, 20), 0, {"time_correction": "kspace", "impulse_response": pat.GaussianResponse(3e6, 1.0)}),
        ((24, 20), 3, {}),
        ((10, 12, 9), 0, {}),
        ((10, 12, 1), 1, {"quantity": "dipole"}),
    ],
)
def test_the_gradient_matches_central_differences(shape, absorption, options):
    rng, medium = np.random.default_rng(0), rough_medium(shape, absorption=absorption, absorption_power=1.2)
    scan = pat.Receivers.ring(5, 1.4 * MM, center=(0,) * len(shape)), pat.TimeAxis(80, 20e-9, -0.1e-6)

    def at(speeds):
        changed = replace(medium, sound_speed=speeds)
        return pat.PhotoacousticOperator(pat.Grid(shape, DX), changed, *scan, dtype=float, **options)

    A, image, direction = at(medium.sound_speed), rng.random(shape), 0.1 * rng.standard_normal(shape)
    # The highest speed sets the step and the k-space factor, which the gradient holds fixed.
    direction.flat[medium.sound_speed.argmax()] = 0
    weights = rng.standard_normal(A.output_shape)
    change = at(medium.sound_speed + direction).forward(image) - at(medium.sound_speed - direction).forward(image)
    slope = np.sum(A.sound_speed_gradient(image, weights) * direction)
    assert slope == pytest.approx(np.sum(weights * change) / 2, rel=3e-3)


def test_the_gradient_under_a_map_of_powers():
    rng, grid = np.random.default_rng(0), pat.Grid((24, 20), DX)
    law = {"absorption": 3.0, "absorption_power": 1 + 0.6 * rng.random(grid.shape), "reference_frequency": 1e6}
    medium, scan = rough_medium(grid.shape, **law), (pat.Receivers.ring(5, 1.4 * MM), pat.TimeAxis(80, 20e-9))
    image, direction = rng.random(grid.shape), 0.1 * rng.standard_normal(grid.shape)
    direction.flat[medium.sound_speed.argmax()] = 0
    slower, A, faster = (
        pat.PhotoacousticOperator(grid, replace(medium, sound_speed=speeds), *scan, engine="stepping", dtype=float)
        for speeds in (medium.sound_speed + side * direction for side in (-1, 0, 1))
    )
    change = (faster.forward(image) - slower.forward(image)) / 2
    assert np.sum(A.sound_speed_gradient(image, change) * direction) == pytest.approx(np.sum(change**2), rel=3e-3)


def test_in_water_the_gradient_sums_to_that_of_the_closed_form():
    grid, ring, time = pat.Grid((32, 32), DX), pat.Receivers.ring(4, 3 * MM), pat.TimeAxis(150, 20e-9)
    A = operator(grid, WATER, ring, time, engine="green")
    faster, slower = (closed_forms.pressure(ring.positions, time.times, 2.5 * DX, (0, 0), c) for c in (1500.5, 1499.5))
    gradient = A.sound_speed_gradient(gaussian(grid, (0, 0), 2.5 * DX), faster - slower)
    assert gradient.shape == grid.shape
    assert gradient.sum() == pytest.approx(np.sum((faster - slower) ** 2), rel=3e-3)

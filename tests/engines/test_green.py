import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX


def test_receivers_may_be_far_away():
    grid, receivers = pat.Grid((24, 24, 24), DX), pat.Receivers.hemisphere(3, 0.3)
    time = pat.TimeAxis(200, 2e-8, start=198e-6)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, time, smoothing=None)
    truth = closed_forms.pressure(receivers.positions, time.times, 2 * DX, (0, 0, 0))
    assert A.engine == "green"
    assert relative_error(A.forward(pat.phantoms.gaussian(grid, 2 * DX)), truth) < 3e-3


def test_the_spectrum_is_flat_to_near_the_grids_limit():
    """One cell radiates p = ∂δ(t - r/c) Δx³ / (4π c² r), whose spectrum rises in proportion to frequency."""
    time, distance = pat.TimeAxis(1024, 2e-8), 15.03e-3
    A = pat.PhotoacousticOperator(
        pat.Grid((1, 1, 1), DX), pat.Medium(1500), pat.Receivers.points([(distance, 0, 0)]), time, smoothing=None
    )
    frequencies = np.linspace(0.1, 0.85, 9) * 1500 / (2 * DX)
    spectrum = abs(np.exp(-2j * np.pi * np.outer(frequencies, time.times)) @ A.forward(np.ones((1, 1, 1)))[0]) * time.dt
    np.testing.assert_allclose(spectrum, frequencies * DX**3 / (2 * 1500**2 * distance), rtol=0.01)


@pytest.mark.parametrize("kind", ["circle", "ellipse", "mask"])
def test_straight_rays_come_near_the_stepping_engine(kind):
    grid, receivers, time = pat.Grid((100, 90), DX), pat.Receivers.ring(8, 6e-3), pat.TimeAxis(300, 2e-8)
    body = {
        "circle": pat.Body.circle((3e-4, 0), 3.6e-3, 1560),
        "ellipse": pat.Body.ellipse((0, 2e-4), (4.2e-3, 3.2e-3), 1440),
        "mask": pat.Body.from_mask(pat.phantoms.gaussian(grid, 3.6e-3) > np.exp(-0.5), 1560),
    }[kind]
    p0 = pat.phantoms.gaussian(grid, 2 * DX, (1e-3, -0.6e-3))
    exact = pat.PhotoacousticOperator(grid, pat.Medium(1500, body=body), receivers, time)
    rays = pat.PhotoacousticOperator(grid, pat.Medium(1500, body=body), receivers, time, engine="green")
    water = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, time)
    assert exact.engine == "stepping"
    assert relative_error(rays.forward(p0), exact.forward(p0)) < 0.1
    assert relative_error(water.forward(p0), exact.forward(p0)) > 0.3
    assert pat.dot_test(rays) < 1e-5


@pytest.mark.parametrize("shape", [(30, 26, 1), (30, 1, 26), (1, 30, 26)])
def test_a_body_that_fills_a_slice_delays_by_its_own_speed(shape):
    grid, time = pat.Grid(shape, DX), pat.TimeAxis(900, 2e-9)
    receivers, p0 = pat.Receivers.points([(1.1e-3, 0.5e-3)]), pat.phantoms.gaussian(pat.Grid(shape, DX), DX, (0, 0, 0))
    media = [
        pat.Medium(1700),
        *(
            pat.Medium(1500, body=b)
            for b in (pat.Body.circle((0, 0), 1, 1700), pat.Body.from_mask(np.ones(shape), 1700))
        ),
    ]
    peaks = [
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine="green").forward(p0).argmax()
        for medium in media
    ]
    assert np.ptp(peaks) < 10


@pytest.mark.parametrize(("shape", "engine"), [((20, 150, 1), "green"), ((21, 139), "rays"), ((9, 10, 11), "green")])
@pytest.mark.parametrize("quantity", ["pressure", "dipole"])
def test_frames_together_are_to_the_last_bit_what_they_are_alone(shape, engine, quantity):
    grid, rng = pat.Grid(shape, DX), np.random.default_rng(0)
    medium = pat.Medium(rng.uniform(1480, 1540, shape) if engine == "rays" else 1500)
    ring = pat.Receivers.ring(37, 8e-3, 2 * DX, center=(0,) * len(shape))
    A = pat.PhotoacousticOperator(grid, medium, ring, pat.TimeAxis(200, 5e-8), engine=engine, quantity=quantity)
    for many, one, size in ((A.matmat, A.matvec, A.shape[1]), (A.rmatmat, A.rmatvec, A.shape[0])):
        columns = rng.standard_normal((size, 13))
        np.testing.assert_array_equal(many(columns), np.column_stack([one(column) for column in columns.T]))


@pytest.mark.parametrize("heard", [slice(1, None, 2), slice(30, 31), slice(0, 0)], ids=["odd", "one", "none"])
def test_frames_with_silent_channels_are_what_they_are_alone(heard):
    grid, time = pat.Grid((40, 36, 1), DX), pat.TimeAxis(200, 5e-8)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), pat.Receivers.ring(37, 8e-3), time, engine="green")
    traces = np.zeros((13, 37, 200))
    traces[:, heard] = np.random.default_rng(0).standard_normal(traces[:, heard].shape)
    columns = traces.reshape(13, -1).T
    np.testing.assert_array_equal(A.rmatmat(columns), np.column_stack([A.rmatvec(column) for column in columns.T]))

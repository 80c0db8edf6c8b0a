"""The kernels against the same scheme in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, error_in_band, rough_medium

TIME = pat.TimeAxis(40, 30e-9)


def media(shape):
    rough, shares = rough_medium(shape), np.random.default_rng(1).random(shape)
    return {
        "lossless": rough,
        "absorbing": replace(rough, absorption=3 * shares),
        "powers": replace(rough, absorption=2.0, absorption_power=1 + 0.6 * shares, reference_frequency=1e6),
    }


@pytest.mark.parametrize("kind", ["lossless", "absorbing", "powers"])
@pytest.mark.parametrize(
    ("shape", "quantity", "limit"),
    # The kernels read a gradient from the velocities, which differ from it where a delta's tail reaches the PML.
    [((20, 22), "pressure", 1e-13), ((20, 22), "dipole", 1e-8), ((8, 9, 10), "pressure", 1e-13)],
)
def test_the_kernels_take_the_same_steps(shape, quantity, limit, kind):
    rng = np.random.default_rng(0)
    points = pat.Receivers.points(rng.uniform(-6, 6, (3, len(shape))) * DX, rng.standard_normal((3, len(shape))))
    scan = pat.Grid(shape, DX), media(shape)[kind], points, TIME
    plain, fast = (
        pat.PhotoacousticOperator(*scan, engine=name, quantity=quantity, dtype=float)
        for name in ("reference", "stepping")
    )
    image, data = rng.standard_normal(shape), rng.standard_normal(plain.output_shape)
    assert relative_error(fast.forward(image), plain.forward(image)) < limit
    assert relative_error(fast.backward(data), plain.backward(data)) < limit
    assert pat.dot_test(plain) < 1e-12


def test_it_follows_the_closed_form():
    grid, ring = pat.Grid((32, 32), DX), pat.Receivers.ring(3, 1.2e-3)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, TIME, engine="reference", smoothing=None)
    traces = A.forward(pat.phantoms.gaussian(grid, 2.5 * DX))
    assert traces.dtype == np.float32
    truth = closed_forms.pressure(ring.positions, TIME.times, 2.5 * DX, (0, 0))
    assert relative_error(traces, truth) < error_in_band(A) < 2e-3


@pytest.mark.parametrize(
    ("medium", "options"),
    [(pat.Medium(1500), {"time_correction": "kspace"}), (pat.Medium(1500, absorption=1.0, dispersion=False), {})],
)
def test_filters_over_the_whole_grid_are_refused(medium, options):
    scan = pat.Grid((8, 8), DX), medium, pat.Receivers.ring(3, 1e-3), TIME
    with pytest.raises(ValueError, match='to be causal; use engine="stepping"'):
        pat.PhotoacousticOperator(*scan, engine="reference", **options)

import numpy as np
import pytest

import patops as pat
from tests import bodies
from tests.closed_forms import relative_error
from tests.scans import DX
from tests.sketches import MM, WATER, gaussian, operator


@pytest.mark.parametrize("shape", [(30, 26), (30, 26, 1), (14, 12, 13)])
def test_rays_are_transposed_exactly_and_reduce_to_greens_functions(shape):
    grid, time = pat.Grid(shape, DX), pat.TimeAxis(200, 25e-9, 17e-6)
    ring, image = pat.Receivers.ring(7, 30 * MM, center=(0,) * len(shape)), np.random.default_rng(0).random(shape)
    lump = gaussian(grid, (0,) * len(shape), 3 * DX)

    def made(speeds, engine):
        return pat.PhotoacousticOperator(grid, pat.Medium(speeds), ring, time, engine=engine, dtype=float)

    assert pat.dot_test(made(1500 + 80 * lump, "rays")) < 1e-12
    assert relative_error(made(1500 + 1e-3 * lump, "rays").forward(image), made(1500, "green").forward(image)) < 1e-3


@pytest.mark.parametrize("ndim", [2, 3])
def test_rays_follow_a_smooth_lump(ndim):
    grid, origin = pat.Grid((40,) * ndim, DX), (0,) * ndim
    scan = pat.Receivers.ring(5, 2 * MM, center=origin), pat.TimeAxis(90, 25e-9)
    medium, p0 = pat.Medium(1500 + 50 * gaussian(grid, origin, 6 * DX)), gaussian(grid, origin, 1.5 * DX)
    truth = operator(grid, medium, *scan).forward(p0)
    rays, water = (relative_error(operator(grid, m, *scan, engine="rays").forward(p0), truth) for m in (medium, WATER))
    assert rays < water / 2


def test_rays_through_the_true_map_of_a_body():
    body = bodies.reference()
    A = operator(bodies.GRID, pat.Medium(body.speeds), bodies.RING, bodies.TIME, engine="rays")
    assert relative_error(A.forward(body.p0), body.traces) < 0.17

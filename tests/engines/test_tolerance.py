"""`accuracy` is kept, and `estimated_error` tells the truth."""

from dataclasses import replace

import numpy as np
import pytest

import patops as pat
from benchmarks import cases
from tests.closed_forms import relative_error

DX = 1e-4
HEARD = {"smoothed": {}, "response": {"smoothing": None, "impulse_response": pat.GaussianResponse(2.5e6, 0.8)}}


def one_cell(path, absorption):
    grid = pat.Grid((path + 20, 48), DX)
    speed = 1500 + 30 * pat.phantoms.gaussian(grid, 1e-3)
    image = np.zeros(grid.shape)
    image[10, 24] = 1
    receivers = pat.Receivers.points(grid.bounds[0] + DX * np.array([[path + 10.3, 24.2], [path + 9.6, 40.5]]))
    time = pat.TimeAxis(400, 25e-9, (path - 60) * DX / 1500)
    return (grid, pat.Medium(speed, absorption=absorption), receivers, time), image


@pytest.mark.parametrize("absorption", [0, 0.3])
@pytest.mark.parametrize("heard", HEARD)
@pytest.mark.parametrize(
    "path", [120, pytest.param(350, marks=pytest.mark.slow), pytest.param(700, marks=pytest.mark.slow)]
)
def test_the_true_error_is_within_the_tolerance(path, heard, absorption):
    scan, image = one_cell(path, absorption)
    truth = pat.PhotoacousticOperator(*scan, engine="stepping", pml=100, accuracy=1e-3, **HEARD[heard]).forward(image)
    for accuracy in (3e-3, 1e-2, 3e-2):
        A = pat.PhotoacousticOperator(*scan, accuracy=accuracy, **HEARD[heard])
        assert relative_error(A.forward(image), truth) < 1.5 * accuracy, A.engine
    stencil = pat.PhotoacousticOperator(*scan, engine="stencil", accuracy=3e-2, **HEARD[heard])
    assert relative_error(stencil.forward(image), truth) < 1.5 * stencil.estimated_error


@pytest.mark.parametrize(("absorption", "power", "accuracy"), [(0.5, 1.9, 0.1), (2, 1.5, 0.05)])
def test_the_stencil_takes_what_the_relaxations_leave_of_the_tolerance(absorption, power, accuracy):
    (grid, medium, *rest), image = one_cell(120, absorption)
    scan = grid, replace(medium, absorption_power=power), *rest
    truth = pat.PhotoacousticOperator(*scan, engine="stepping", pml=100, accuracy=1e-3).forward(image)
    A = pat.PhotoacousticOperator(*scan, engine="stencil", accuracy=accuracy)
    assert len(A.propagation.scheme.tables.coefficients) == 4
    assert relative_error(A.forward(image), truth) < A.estimated_error <= accuracy


def test_a_looser_tolerance_takes_a_quicker_engine():
    case = cases.real_tissue(2, 200, 900)
    assert [case.operator(accuracy=accuracy).engine for accuracy in (2.5e-3, 0.05)] == ["stepping", "stencil"]


def test_a_tolerance_that_nothing_meets_gets_the_best_and_a_warning():
    with pytest.warns(UserWarning, match=r"no engine meets.*estimated error of 0\.\d"):
        assert pat.PhotoacousticOperator(*one_cell(40, 0)[0], accuracy=1e-9).engine == "stepping"


@pytest.mark.parametrize("accuracy", [0, -0.1, np.nan])
def test_a_tolerance_must_be_positive(accuracy):
    with pytest.raises(ValueError, match="accuracy"):
        pat.PhotoacousticOperator(*one_cell(40, 0)[0], accuracy=accuracy)


@pytest.mark.parametrize("quantity", ["pressure", "dipole"])
def test_skipping_empty_cells_changes_nothing(quantity):
    grid = pat.Grid((20, 6, 150), DX)
    scan = grid, pat.Medium(1500), pat.Receivers.hemisphere(10, 12e-3), pat.TimeAxis(500, 25e-9)
    rng = np.random.default_rng(0)
    support, image = rng.random(grid.shape) < 0.03, rng.random(grid.shape) + 1
    whole, masked = (
        pat.PhotoacousticOperator(*scan, quantity=quantity, dtype=np.float64, support=each) for each in (None, support)
    )
    expected = whole.forward(image) - whole.forward(image * ~support)
    assert relative_error(whole.forward(image * support), expected) < 1e-10
    assert relative_error(masked.forward(image), expected) < 1e-10
    assert relative_error(masked.backward(expected), whole.backward(expected) * support) < 1e-10

import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX

FREQUENCIES = np.array([1.5e6, 2.5e6, 3.5e6, 4.5e6])
NEAR, FAR = 2e-3, 10e-3


def transfer(engine, **absorption):
    """The complex gain of the extra 8 mm, over that of the same path without loss."""
    grid, time = pat.Grid((16, 16), DX), pat.TimeAxis(900, 1.25e-8)
    receivers, p0 = pat.Receivers.points([(NEAR, 0), (FAR, 0)]), pat.phantoms.gaussian(pat.Grid((16, 16), DX), 1.2 * DX)
    gates = np.exp(-(((time.times - np.array([[NEAR], [FAR]]) / 1500) / 1.2e-6) ** 6))
    lossy, lossless = (
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine=engine, smoothing=None).forward(p0)
        * gates
        @ np.exp(-2j * np.pi * np.outer(time.times, FREQUENCIES))
        for medium in (pat.Medium(1500, absorption=0.75, **absorption), pat.Medium(1500))
    )
    return (lossy[1] / lossy[0]) / (lossless[1] / lossless[0])


@pytest.mark.parametrize("engine", ["stepping", "green"])
@pytest.mark.parametrize(
    "law",
    [
        {"absorption_power": 1.5},
        {"absorption_power": 1.1},
        {"absorption_power": 2.0},
        {"absorption_power": 1.0, "reference_frequency": 1e6},
        {"absorption_power": 1.0, "dispersion": False},
    ],
)
def test_decay_follows_the_power_law(engine, law):
    decibels_a_cm = -20 * np.log10(abs(transfer(engine, **law))) / (100 * (FAR - NEAR))
    np.testing.assert_allclose(decibels_a_cm, 0.75 * (FREQUENCIES / 1e6) ** law["absorption_power"], rtol=0.03)


@pytest.mark.parametrize("engine", ["stepping", "green"])
@pytest.mark.parametrize("power", [1.0, 1.001])
def test_dispersion_at_a_power_of_one_is_kramers_kronigs(engine, power):
    nepers = 0.75 * 100 / 8.686 * FREQUENCIES / 1e6 * (FAR - NEAR)
    phases = np.angle(transfer(engine, absorption_power=power, reference_frequency=1e6))
    np.testing.assert_allclose(phases, 2 / np.pi * nepers * np.log(FREQUENCIES / 1e6), atol=0.006)
    np.testing.assert_allclose(np.angle(transfer(engine, absorption_power=power, dispersion=False)), 0, atol=0.006)


@pytest.mark.parametrize("shape", [(30, 30), (16, 16, 16)])
def test_the_engines_agree(shape):
    grid = pat.Grid(shape, DX)
    scan = (
        grid,
        pat.Medium(1500, absorption=1.5),
        pat.Receivers.points(np.eye(grid.ndim) * 1.23e-3),
        pat.TimeAxis(100, 2e-8),
    )
    stepped, green = (
        pat.PhotoacousticOperator(*scan, engine=e).forward(pat.phantoms.gaussian(grid, 1.5 * DX))
        for e in ("stepping", "green")
    )
    assert relative_error(stepped, green) < 5e-3

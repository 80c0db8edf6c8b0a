"""`quantity="velocity"`: the particle velocity into a receiver's face."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX, rough_medium

SPEED, DENSITY, SIGMA = 1500.0, 1200.0, 0.2e-3
OPTIONS = [
    *({"engine": name} for name in ("stepping", "stencil", "hybrid", "green", "planar", "rays")),
    {"time_correction": "kspace"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_velocity_of_a_gaussian_ball(options):
    """u = -∇ψ / ρ, where ψ is the integral of the pressure over time."""
    grid, time, place = pat.Grid((20, 20, 20), DX), pat.TimeAxis(90, 25e-9), np.array([0.6e-3, 0, 2.1e-3])
    r, travelled = np.linalg.norm(place), SPEED * time.times

    def potential(r):
        inward, outward = (np.exp(-((r + way * travelled) ** 2) / (2 * SIGMA**2)) for way in (1, -1))
        return SIGMA**2 * (outward - inward) / (2 * r * SPEED)

    upwards = (potential(r - 1e-8) - potential(r + 1e-8)) / (2e-8 * DENSITY) * place[2] / r
    face = pat.Receivers.points([place], [(0, 0, -1)])
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(SPEED, DENSITY), face, time, quantity="velocity", smoothing=None, **options
    )
    assert relative_error(A.forward(pat.phantoms.gaussian(grid, SIGMA))[0], upwards) < 3e-3


@pytest.mark.parametrize("options", [*OPTIONS, {"engine": "reference"}], ids=str)
def test_it_integrates_a_dipole_in_absorbing_tissue_and_has_an_exact_transpose(options):
    """One receiver lies in the image, where a hybrid engine reads the grid; the plane's lie beyond it."""
    grid, time = pat.Grid((24, 24), DX), pat.TimeAxis(900, 3e-9)
    options = options | {"accuracy": 2e-3} if options.get("engine") == "stencil" else options
    places = [(0.3e-3, 2.3e-3), (0.7e-3, 2.3e-3 if options.get("engine") == "planar" else 0.5e-3)]
    scan = grid, pat.Medium(SPEED, DENSITY, 3.0, 1.2), pat.Receivers.points(places, [(0, -1)] * 2), time
    velocity, dipole = (
        pat.PhotoacousticOperator(*scan, quantity=name, dtype=np.float64, **options) for name in ("velocity", "dipole")
    )
    p0 = pat.phantoms.gaussian(grid, SIGMA)
    expected = -2 / DENSITY * cumulative_trapezoid(dipole.forward(p0), dx=time.dt, initial=0)
    assert relative_error(velocity.forward(p0), expected) < 3e-3
    assert pat.dot_test(velocity) < 1e-12


@pytest.mark.parametrize("engine", ["stepping", "stencil"])
def test_a_plane_wave_moves_each_tissue_by_its_own_impedance(engine):
    grid, time = pat.Grid((120, 48), DX), pat.TimeAxis(110, 25e-9)
    x = np.broadcast_to(grid.axes[1], grid.shape)
    medium = pat.Medium(np.where(x > 0, 1700, SPEED), np.where(x > 0, 1600, 1000))
    scan = grid, medium, pat.Receivers.points([(0, 1.23e-3)], [(0, -1)]), time
    p0 = np.exp(-((x + 1.2e-3) ** 2) / (2 * SIGMA**2))
    velocity, pressure = (
        pat.PhotoacousticOperator(*scan, quantity=name, engine=engine).forward(p0) for name in ("velocity", "pressure")
    )
    assert relative_error(velocity, pressure / (1700 * 1600)) < 5e-3


def test_what_cannot_give_a_velocity_says_so():
    grid, time = pat.Grid((24, 24), DX), pat.TimeAxis(50, 25e-9)
    with pytest.raises(ValueError, match='quantity="velocity" needs receivers with normals'):
        pat.PhotoacousticOperator(grid, pat.Medium(SPEED), pat.Receivers.points([(0, 0)]), time, quantity="velocity")
    both = pat.Receivers.points([(0, 0), (0, 4e-3)], [(0, 1)] * 2)
    with pytest.raises(ValueError, match="hears a velocity only well outside"):
        pat.PhotoacousticOperator(grid, rough_medium(grid.shape), both, time, quantity="velocity", engine="hybrid")


@pytest.mark.parametrize("method", ["backprojection", "restored"])
def test_velocities_give_the_image_that_pressures_do(method):
    grid = pat.Grid((32, 32), DX)
    scan, p0 = (
        (grid, pat.Medium(SPEED, DENSITY), pat.Receivers.ring(96, 12e-3), pat.TimeAxis(450, 25e-9)),
        pat.phantoms.gaussian(grid, SIGMA),
    )
    operators = (pat.PhotoacousticOperator(*scan, quantity=name) for name in ("velocity", "pressure"))
    assert relative_error(*(pat.reconstruct(A, A.forward(p0), method=method).image for A in operators)) < 0.05

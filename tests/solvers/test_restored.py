"""The restored method in the library, against closed forms."""

import numpy as np
import pytest

import patops as pat
from patops.solvers.restored.denoising import Denoiser
from patops.solvers.restored.halves import odd_half
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, SOURCES

TIME = pat.TimeAxis(420, 25e-9)
WATER = pat.Medium(1500)


def gaussians(grid, receivers):
    """Return two Gaussians on the grid, and their traces in closed form."""
    places = [((*centre, 0)[: grid.ndim], sigma) for centre, sigma in SOURCES]
    traces = sum(closed_forms.pressure(receivers.positions, TIME.times, sigma, centre) for centre, sigma in places)
    return sum(pat.phantoms.gaussian(grid, sigma, centre) for centre, sigma in places), traces


@pytest.mark.parametrize(
    ("shape", "receivers", "limit"),
    [
        ((48, 48), pat.Receivers.ring(128, 5e-3), 0.05),
        ((48, 48), pat.Receivers.arc(128, 5e-3, 1.5 * np.pi), 0.25),
        ((40, 40, 24), pat.Receivers.hemisphere(900, 6e-3), 0.25),
    ],
    ids=["ring", "arc", "bowl"],
)
def test_one_pass_gives_the_initial_pressure(shape, receivers, limit):
    grid = pat.Grid(shape, DX)
    p0, traces = gaussians(grid, receivers)
    found = pat.reconstruct(pat.PhotoacousticOperator(grid, WATER, receivers, TIME), traces, method="restored")
    assert found.iterations == 0
    assert relative_error(found.image, p0) < limit


@pytest.mark.parametrize(
    "options", [{}, {"quantity": "dipole"}, {"impulse_response": np.array([0, 0, 0, 2.0, -0.5])}], ids=str
)
def test_a_slice_comes_back_through_whatever_the_operator_holds(options):
    grid = pat.Grid((48, 48, 1), DX)
    A = pat.PhotoacousticOperator(grid, WATER, pat.Receivers.ring(128, 8e-3), TIME, smoothing=None, **options)
    p0 = sum(pat.phantoms.gaussian(grid, sigma, (*centre, 0)) for centre, sigma in SOURCES)
    assert relative_error(pat.reconstruct(A, A.forward(p0), method="restored").image, p0) < 0.1


def test_under_a_probe_the_fit_improves_on_the_single_pass():
    grid, probe = pat.Grid((48, 48), DX), pat.Receivers.line(96, 1e-4, center=(0, -4e-3))
    p0, traces = gaussians(grid, probe)
    A = pat.PhotoacousticOperator(grid, WATER, probe, TIME, smoothing=None)
    single, fitted = (pat.reconstruct(A, traces, method="restored", iterations=count) for count in (0, 25))
    assert (single.iterations, fitted.iterations) == (0, 3)
    assert relative_error(fitted.image, p0) < 0.9 * relative_error(single.image, p0)


@pytest.mark.parametrize("shape", [(70, 45), (33, 1, 50), (20, 35, 17)])
def test_the_denoiser_keeps_what_the_halves_agree_on_and_removes_the_rest(shape):
    one, other = np.random.default_rng(0).standard_normal((2, *shape)).astype(np.float32)
    np.testing.assert_allclose(Denoiser.of_halves(one, one)(other), other, atol=1e-5)
    denoiser = Denoiser.of_halves(one, other)
    image = denoiser(one + other)
    assert image.std() < 0.25 * (one + other).std()
    np.testing.assert_allclose(denoiser(one) + denoiser(other), image, atol=1e-5)


@pytest.mark.parametrize("shape", [(64, 64), (32, 32, 32)])
def test_a_point_keeps_its_level_though_the_noise_in_its_block_has_more_power(shape):
    point = pat.phantoms.gaussian(pat.Grid(shape, DX), DX)
    one, other = point / 2 + 0.05 * np.random.default_rng(0).standard_normal((2, *shape))
    assert Denoiser.of_halves(one, other)(one + other).max() == pytest.approx((one + other).max(), rel=0.05)


def test_the_halves_interleave_however_the_receivers_are_numbered():
    order = np.random.default_rng(0).permutation(64)
    round_the_ring = odd_half(pat.Receivers.ring(64, 5e-3).positions[order])[np.argsort(order)]
    assert (round_the_ring != np.roll(round_the_ring, 1)).all()
    raster = odd_half(pat.Receivers.plane((6, 8), 1e-4).positions).reshape(6, 8)
    assert (raster[1:] != raster[:-1]).all()
    assert (raster[:, 1:] != raster[:, :-1]).all()


def test_silence_gives_an_empty_image():
    A = pat.PhotoacousticOperator(pat.Grid((24, 24), DX), WATER, pat.Receivers.line(16, 2e-4, center=(0, -2e-3)), TIME)
    np.testing.assert_array_equal(pat.reconstruct(A, np.zeros(A.output_shape), method="restored").image, 0)

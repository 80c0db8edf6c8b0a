"""The restored method in the library, against closed forms."""

import numpy as np
import pytest
from scipy import ndimage

import patops as pat
from patops.operator import transposed_halves
from patops.solvers.local_means import local_mean, with_neighbours
from patops.solvers.restored.blocks import Blocks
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


@pytest.mark.parametrize(("engine", "width"), [("green", 0), ("green", 12 * DX), ("ring", 0), ("stepping", 0)])
def test_the_halves_are_the_transposes_of_their_own_channels(engine, width):
    ring = pat.Receivers.ring(70, 25 * DX, width) if width else pat.Receivers.ring(70, 25 * DX)
    scan = pat.Grid((24, 20), DX), pat.Medium(1500), ring, pat.TimeAxis(100, 0.5 * DX / 1500)
    A = pat.PhotoacousticOperator(*scan, engine=engine, accuracy=0.02, impulse_response=[1, -2, 0.5, 0.1])
    rng = np.random.default_rng(0)
    data, odd = rng.standard_normal(A.output_shape), rng.random(70) < 0.5
    for half, kept in zip(transposed_halves(A, data, odd), (~odd, odd), strict=True):
        np.testing.assert_array_equal(half, A.backward(data * kept[:, None]).ravel())


@pytest.mark.parametrize("shape", [(70, 45), (3, 1, 150), (20, 35, 17)])
def test_local_means_are_those_of_scipy(shape):
    values = expected = np.random.default_rng(0).standard_normal(shape)
    for _ in range(3):
        expected = ndimage.uniform_filter(expected, 9)
    np.testing.assert_allclose(local_mean(values, 4), expected, atol=1e-12)
    for axis, wraps in np.ndindex(len(shape), 2):
        expected = ndimage.convolve1d(values, [1, 2, 1], axis, mode="wrap" if wraps else "nearest")
        np.testing.assert_allclose(with_neighbours(values, axis, 2, wraps=bool(wraps)), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(70, 45), (20, 35, 17)])
def test_a_blocks_power_is_that_of_numpys_transform_and_gains_of_one_change_nothing(shape):
    image, blocks = np.random.default_rng(0).standard_normal(shape), Blocks(shape, 16, np.dtype(float))
    taper = np.prod(np.meshgrid(*[np.sin(np.pi * (np.arange(16) + 0.5) / 16)] * len(shape)), axis=0)
    expected = abs(np.fft.rfftn(image[(slice(16),) * len(shape)] * taper)) ** 2
    np.testing.assert_allclose(blocks.powers(image)[(..., *(1,) * len(shape))], expected, atol=1e-9)
    np.testing.assert_allclose(blocks.filtered(image, np.ones(blocks.spectra_shape)), image, atol=1e-12)

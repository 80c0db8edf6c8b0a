import numpy as np
import pytest
from scipy import optimize
from scipy.sparse import linalg
from scipy.sparse.linalg import LinearOperator

import patops as pat
from patops.workflows.experiments.reconstruction import VesselProblem
from patops.workflows.noise import with_noise
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, SOURCES

ITERATIVE = ["projected_gradient", "fista", "lbfgsb", "lsqr"]
GRID, RING, TIME = pat.Grid((48, 44), DX), pat.Receivers.ring(96, 3.5e-3), pat.TimeAxis(260, 2e-8)
TRUTH = sum(pat.phantoms.gaussian(GRID, sigma, center) for center, sigma in SOURCES)
DATA = sum(closed_forms.pressure(RING.positions, TIME.times, sigma, center) for center, sigma in SOURCES)


@pytest.fixture(scope="module")
def A():
    return pat.PhotoacousticOperator(GRID, pat.Medium(1500), RING, TIME, smoothing=None)


@pytest.mark.parametrize("engine", ["stepping", "green"])
def test_scipys_lsqr_recovers_closed_form_sources(engine):
    A = pat.PhotoacousticOperator(GRID, pat.Medium(1500), RING, TIME, smoothing=None, engine=engine)
    assert relative_error(linalg.lsqr(A, DATA.ravel(), iter_lim=20)[0], TRUTH.ravel()) < 0.03


@pytest.mark.parametrize(
    ("method", "limit"), [*((m, 0.03) for m in ITERATIVE), ("time_reversal", 0.1), ("backprojection", 0.05)]
)
def test_every_method_recovers_them_in_their_own_units(A, method, limit):
    assert relative_error(pat.reconstruct(A, 1e-9 * DATA, method=method).image, 1e-9 * TRUTH) < limit


@pytest.mark.parametrize("method", ["time_reversal", "backprojection"])
def test_direct_methods_in_a_volume(method):
    grid, bowl, center = pat.Grid((24, 24, 24), DX), pat.Receivers.hemisphere(400, 1.8e-3).positions, (2e-4, 0, -1e-4)
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(1500), pat.Receivers.points(np.vstack([bowl, -bowl])), pat.TimeAxis(120, 2e-8)
    )
    data = closed_forms.pressure(A.receivers.positions, A.time.times, 2.5e-4, center)
    assert (
        relative_error(pat.reconstruct(A, data, method=method).image, pat.phantoms.gaussian(grid, 2.5e-4, center)) < 0.1
    )


@pytest.mark.parametrize(
    ("thin", "options"), [(True, {}), (False, {"quantity": "dipole"}), (False, {"impulse_response": [0, 0, 0, 1, 2.0]})]
)
def test_backprojection_undoes_slices_dipoles_and_responses(thin, options):
    grid = pat.Grid(GRID.shape + (1,) * thin, DX)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), RING, TIME, smoothing=None, **options)
    image = pat.reconstruct(A, A.forward(TRUTH.reshape(grid.shape)), method="backprojection").image
    assert relative_error(image.squeeze(), TRUTH) < 0.1


def test_projected_gradient_is_the_papers_iteration():
    A = pat.PhotoacousticOperator(
        GRID, pat.Medium(1500), pat.Receivers.ring(9, 3e-3, 2e-4, 3), TIME, channels="node", dtype=float
    )
    data, image, step, objective = A.forward(TRUTH), np.zeros(GRID.shape), 900.0, []
    for _ in range(4):
        image = np.maximum(image - step * 2 * A.weighted_adjoint(A.forward(image) - data), 0)
        objective.append(TIME.dt * np.sum(A.weights[:, None] * (A.forward(image) - data) ** 2))
    result = pat.reconstruct(A, data, method="projected_gradient", iterations=4, step=step)
    assert relative_error(result.image, image) < 1e-10
    np.testing.assert_allclose(result.objective, objective, rtol=1e-9)
    with pytest.raises(ValueError, match="step is too long"):
        pat.reconstruct(A, data, method="projected_gradient", step=1e12)


@pytest.mark.parametrize("method", ITERATIVE)
def test_any_matrix_is_solved_as_scipy_solves_it(method):
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((60, 12)), rng.standard_normal(60)
    expected = np.linalg.lstsq(matrix, data, rcond=None)[0] if method == "lsqr" else optimize.nnls(matrix, data)[0]
    result = pat.reconstruct(linalg.aslinearoperator(matrix), data, method=method, iterations=400, tolerance=1e-9)
    np.testing.assert_allclose(result.image, expected, atol=1e-6)
    assert result.converged
    assert result.objective[-1] == pytest.approx(np.sum((matrix @ expected - data) ** 2))


def test_lsqr_follows_scipys_damped_iterates():
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((60, 30)), rng.standard_normal(60)
    gain = np.linalg.norm(matrix @ matrix.T @ data) / np.linalg.norm(matrix.T @ data)
    found = pat.reconstruct(matrix, data, method="lsqr", iterations=4, damping=0.5).image
    np.testing.assert_allclose(found, linalg.lsqr(matrix, data, 0.5 * gain, iter_lim=4)[0], atol=1e-10)


@pytest.mark.parametrize("method", ITERATIVE)
def test_start_support_callback_and_tolerance(A, method):
    seen, support = [], np.broadcast_to(GRID.axes[0][:, None] > 0, GRID.shape)
    masked = pat.reconstruct(A, DATA, method=method, iterations=3, support=support, callback=seen.append)
    assert (masked.iterations, len(masked.objective), len(seen), masked.converged) == (3, 3, 3, False)
    np.testing.assert_array_equal(seen[-1], masked.image)
    assert masked.image[support].any()
    assert not masked.image[~support].any()
    warm = pat.reconstruct(A, DATA, method=method, start=TRUTH, tolerance=0.01)
    assert warm.converged
    assert warm.iterations == 1
    assert not pat.reconstruct(A, 0 * DATA, method=method).image.any()
    assert pat.reconstruct(A, DATA, method=method, callback=lambda _: next(iter(()))).iterations == 1
    assert pat.reconstruct(A, -DATA, method=method, nonnegative=False, iterations=2).image.min() < -0.1


@pytest.mark.parametrize("shape", [(12, 5), (12, 3, 4)])
def test_total_variation_shrinks_a_step_by_the_known_amount(shape):
    """Denoising a unit step moves each half by the weight over its length."""
    step = np.broadcast_to((np.arange(12) >= 6).reshape(-1, *[1] * (len(shape) - 1)), shape).astype(float)
    image = pat.reconstruct(
        np.eye(step.size), step.ravel(), tv=0.2, start=np.zeros(shape), iterations=200, tolerance=0
    ).image
    shift = 0.2 * np.sqrt(6) / 6
    np.testing.assert_allclose(image, step + shift * (1 - 2 * step), atol=1e-3)


def test_total_variation_cuts_the_error_of_a_sparse_view():
    receivers, time = pat.Receivers.ring(32, 9e-3), pat.TimeAxis(520, 25e-9)
    fine, grid = pat.Grid((300, 300), 54e-6), pat.Grid((256, 256), 63e-6)
    data = with_noise(
        pat.PhotoacousticOperator(fine, pat.Medium(1500), receivers, time).forward(
            pat.phantoms.vessels(fine, radius=7e-3)
        ),
        30,
    )
    A, truth = (
        pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, time),
        pat.phantoms.vessels(grid, radius=7e-3),
    )
    plain, regular = (relative_error(pat.reconstruct(A, data, tv=tv).image, truth) for tv in (0, 0.003))
    assert regular < 0.75 * plain


@pytest.mark.slow
def test_the_default_matches_projected_gradient_in_a_few_iterations_despite_model_error():
    """The paper's two grids and dipole data, with two nodes a receiver and less noise to make up for it."""
    scan = pat.Medium(1500), pat.Receivers.ring(256, 9e-3, 0.11e-3, nodes=2), pat.TimeAxis(1207, 17.2e-9)
    simulator, A = (
        pat.PhotoacousticOperator(pat.Grid((n, n), dx), *scan, quantity="dipole", channels="node")
        for n, dx in ((512, 43e-6), (440, 50e-6))
    )
    phantom = pat.phantoms.vessels(simulator.grid, radius=7.5e-3, seed=1)
    problem = VesselProblem(simulator, A, phantom, with_noise(simulator.forward(phantom), 44))
    goal, errors = problem.percent_error(pat.reconstruct(A, problem.data, method="projected_gradient").image), []
    pat.reconstruct(A, problem.data, iterations=12, callback=lambda image: errors.append(problem.percent_error(image)))
    assert min(errors) < goal < 16


def test_a_method_that_cannot_fit_is_refused_before_it_starts():
    vast = linalg.LinearOperator((3, 10**13), matvec=pytest.fail, rmatvec=pytest.fail, dtype=np.float32)
    with pytest.raises(MemoryError, match=r"fista.*needs about [\d,.]+ GB.*coarser"):
        pat.reconstruct(vast, np.ones(3))


def test_weights_are_relative():
    images = []
    for scale in (1.0, 50.0):
        scan = (
            pat.Grid(GRID.shape, DX * scale),
            pat.Medium(1500),
            pat.Receivers.ring(96, 3.5e-3 * scale),
            pat.TimeAxis(260, 2e-8 * scale),
        )
        images.append(
            pat.reconstruct(pat.PhotoacousticOperator(*scan), DATA * scale**3, tv=0.02, iterations=5).image / scale**3
        )
    assert relative_error(*images) < 1e-3


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "magic"}, "method"),
        ({"method": "lsqr", "tv": 0.1}, "tv is for"),
        ({"damping": 0.1}, "damping is for"),
        ({"iterations": 0}, "iterations"),
        ({"start": np.zeros(3)}, "start"),
        ({"support": np.zeros(GRID.shape)}, "support"),
        ({"data": DATA.T}, "data has shape.*transpose"),
        ({"data": DATA * np.nan}, "data contains NaN"),
    ],
)
def test_a_bad_argument_is_named(A, options, named):
    with pytest.raises(ValueError, match=named):
        pat.reconstruct(A, **{"data": DATA} | options)


@pytest.mark.parametrize("f_number", [0, 1])
def test_delay_and_sum_is_the_plain_sum_within_its_aperture(f_number):
    grid, line = pat.Grid((40, 30), DX, (0, 2.5e-3)), pat.Receivers.line(32, 2.03e-4)
    data = closed_forms.pressure(line.positions, TIME.times, 3e-4, (3e-4, 2.4e-3))
    offsets = np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1) - line.positions[:, None, None]
    expected = np.mean(
        [
            np.interp(np.hypot(*offset.T) / 1500, TIME.times, trace).T
            * (2 * f_number * abs(offset[..., 0]) <= offset[..., 1])
            for offset, trace in zip(offsets, data, strict=True)
        ],
        axis=0,
    )
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), line, TIME)
    assert relative_error(pat.reconstruct(A, data, method="das", f_number=f_number).image, expected) < 0.01


def test_the_weighted_misfit_gives_a_slice_in_a_fifth_of_the_iterations():
    grid = pat.Grid((96, 96, 1), DX)
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(1500), pat.Receivers.ring(128, 0.02), pat.TimeAxis(600, 4e-8), smoothing=None
    )
    p0 = pat.phantoms.gaussian(grid, 1.5e-3) + pat.phantoms.gaussian(grid, 1.5e-4, (1e-3, 2e-3, 0))
    weighted, plain = (
        relative_error(pat.reconstruct(A, A.forward(p0), **options).image, p0)
        for options in ({"weighted": True, "iterations": 4}, {"iterations": 20})
    )
    assert weighted < plain


def test_receivers_left_out_choose_the_sign_and_the_stop(A):
    auto = dict.fromkeys(("iterations", "nonnegative", "tv"), "auto")
    noisy = with_noise(DATA, 8)
    chosen, overrun = pat.reconstruct(A, noisy, **auto), pat.reconstruct(A, noisy, iterations=50)
    assert relative_error(chosen.image, TRUTH) < 0.7 * relative_error(overrun.image, TRUTH)
    assert 0 < chosen.held_out_error < 1
    assert not pat.reconstruct(A, A.forward(TRUTH - TRUTH[::-1]), **auto).nonnegative


def test_a_solver_that_scipy_abandons_has_not_converged():
    """A transpose of the wrong sign points uphill, so the line search fails."""
    matrix = np.random.default_rng(0).standard_normal((30, 20))
    uphill = LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: -matrix.T @ y, dtype=float)
    assert not pat.reconstruct(uphill, matrix @ np.ones(20), method="lbfgsb", nonnegative=False).converged
    assert pat.reconstruct(np.eye(20), np.ones(20), method="lsqr", tolerance=0).converged

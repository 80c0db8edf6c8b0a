import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX, rough_medium

GRID = pat.Grid((21, 18), DX)
RING = pat.Receivers.ring(5, 1.2e-3, 3 * DX, nodes=4)
TIME = pat.TimeAxis(70, 2e-8)
LIMITS = pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 1e-12), (np.float32, 1e-5)])


def operator(medium=None, receivers=RING, time=TIME, grid=GRID, **options):
    return pat.PhotoacousticOperator(grid, medium or pat.Medium(1500), receivers, time, **options)


@LIMITS
@pytest.mark.parametrize("shape", [(21, 18), (11, 8, 9)])
@pytest.mark.parametrize("quantity", ["pressure", "dipole"])
@pytest.mark.parametrize("scheme", ["exact", "kspace", "green"])
@pytest.mark.parametrize("absorption", [0.0, 0.8])
def test_dot_test(dtype, limit, shape, quantity, scheme, absorption):
    receivers = RING if len(shape) == 2 else pat.Receivers.hemisphere(4, 5 * DX, 3 * DX)
    if scheme == "green":
        medium, options = pat.Medium(1500, absorption=absorption), {"engine": "green"}
    else:
        medium, options = (
            rough_medium(shape, absorption=absorption * np.random.default_rng(0).random(shape)),
            {"time_correction": scheme, "pml": 6},
        )
    response = pat.GaussianResponse(8e6, 1.5) if absorption else None
    A = operator(
        medium,
        receivers,
        grid=pat.Grid(shape, DX),
        quantity=quantity,
        dtype=dtype,
        impulse_response=response,
        **options,
    )
    assert pat.dot_test(A) < limit


@given(
    shape=st.tuples(st.integers(1, 24), st.integers(1, 24)),
    time=st.builds(pat.TimeAxis, st.integers(30, 60), st.floats(1e-8, 9e-8), st.floats(-2e-7, 5e-7)),
    options=st.fixed_dictionaries(
        {
            "quantity": st.sampled_from(["pressure", "dipole", "velocity"]),
            "channels": st.sampled_from(["receiver", "node"]),
            "smoothing": st.sampled_from(["blackman", None]),
        }
    ),
    engine=st.sampled_from([{"engine": "green"}, {"engine": "stepping"}, {"threshold": 0.01, "pml": 3}]),
)
def test_any_scan_is_linear_with_an_exact_transpose(shape, time, options, engine):
    A = operator(
        None, pat.Receivers.ring(3, 2.5e-4, DX), time, pat.Grid(shape, DX), dtype=np.float64, **options, **engine
    )
    x, z = np.random.default_rng(0).standard_normal((2, A.shape[1]))
    assert pat.dot_test(A) < 1e-12
    assert relative_error(A @ (2 * x - z), 2 * (A @ x) - A @ z) < 1e-11


def test_the_dot_test_can_fail():
    matrix = np.random.default_rng(0).standard_normal((30, 20))
    assert pat.dot_test(aslinearoperator(matrix)) < 1e-14
    assert pat.dot_test(LinearOperator((30, 20), matrix.dot, (1.01 * matrix.T).dot, dtype=float)) > 1e-4


@pytest.mark.parametrize("engine", ["stepping", "green"])
def test_every_way_to_apply_it_agrees(engine):
    A = operator(engine=engine, impulse_response=[0.2, 1, -0.4], time=pat.TimeAxis(70, 2e-8, -1e-7))
    rng = np.random.default_rng(0)
    image, data = rng.random(GRID.shape), rng.random((5, 70))
    stages = A.temporal @ A.propagation @ A.source
    for flat in (A @ image.ravel(), stages @ image.ravel(), A.matmat(np.c_[image.ravel(), image.ravel()])[:, 1]):
        np.testing.assert_array_equal(flat, A.forward(image).ravel())
    for flat in (A.T @ data.ravel(), A.H @ data.ravel(), stages.T @ data.ravel()):
        np.testing.assert_array_equal(flat, A.backward(data).ravel())
    assert not np.shares_memory(A.source @ image.ravel(), image)


def test_nodes_average_to_their_receiver_by_their_weights():
    image, whole, nodes = np.random.default_rng(0).random(GRID.shape), operator(), operator(channels="node")
    np.testing.assert_allclose(whole.weights, 3 * DX)
    np.testing.assert_allclose(nodes.weights, np.tile([0.5, 1, 1, 0.5], 5) * DX)
    means = (nodes.weights[:, None] * nodes.forward(image)).reshape(5, 4, -1).sum(axis=1) / (3 * DX)
    assert relative_error(means, whole.forward(image)) < 1e-5
    assert operator(receivers=pat.Receivers.ring(2, 1e-3)).weights.tolist() == [1, 1]


def test_the_weighted_adjoint_is_the_adjoint_for_the_papers_inner_products():
    A, rng = operator(channels="node", quantity="dipole", dtype=np.float64), np.random.default_rng(0)
    image, data = rng.random(GRID.shape), rng.standard_normal((20, 70))
    left = TIME.dt * np.sum(A.weights[:, None] * A.forward(image) * data)
    assert DX**2 * np.sum(image * A.weighted_adjoint(data)) == pytest.approx(left, rel=1e-11, abs=0)


def test_auto_takes_the_cheaper_valid_engine():
    many = pat.Receivers.ring(512, 9e-3, 2e-4, nodes=32)
    assert operator().engine == operator(pat.Medium(np.full(GRID.shape, 1500.0))).engine == "green"
    assert operator(rough_medium(GRID.shape)).engine == operator(pml=10).engine == "stepping"
    assert operator(receivers=many, grid=pat.Grid((200, 200), DX)).engine == "stepping"


@pytest.mark.parametrize(
    ("attempt", "named"),
    [
        (lambda: operator(pat.Medium(np.full((18, 21), 1500))), "sound_speed has shape"),
        (lambda: operator(receivers=pat.Receivers.ring(3, 1e-3, center=(0, 0, 0))), "receivers have 3"),
        (lambda: operator(receivers=pat.Receivers.points([(0, 0)]), quantity="dipole"), "normals"),
        (lambda: operator(quantity="intensity"), "quantity"),
        (lambda: operator(dtype=int), "dtype"),
        (lambda: operator(threads=0), "threads"),
        (lambda: operator(impulse_response=np.ones((2, 9))), "impulse_response"),
        (lambda: operator(time=pat.TimeAxis(5, 1e-8, -1e-6)), "time ends"),
        (lambda: operator(rough_medium(GRID.shape), engine="green"), "uniform"),
        (lambda: operator(engine="green", threshold=0.01), "threshold"),
        (lambda: operator(engine="green", pml=10), "pml"),
        (lambda: operator(engine="green", time_correction="kspace"), "time_correction"),
        (lambda: operator().forward(np.zeros((18, 21))), "image has shape.*transpose"),
        (lambda: operator().forward(np.full(GRID.shape, np.nan)), "image contains NaN"),
        (lambda: operator().backward(np.zeros(3)), "data has shape"),
    ],
)
def test_a_bad_argument_is_named(attempt, named):
    with pytest.raises(ValueError, match=named):
        attempt()


@pytest.mark.parametrize(
    "too_large",
    [
        {"grid": pat.Grid((9000,) * 3, DX), "receivers": pat.Receivers.hemisphere(4, 0.01)},
        {"receivers": pat.Receivers.ring(4, 400.0), "engine": "stepping"},
        {"time": pat.TimeAxis(10**12, 1e-8)},
    ],
)
def test_what_cannot_fit_is_refused_with_an_estimate(too_large):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*coarser spacing"):
        operator(**too_large)


@pytest.mark.parametrize("product", ["matvec", "rmatvec"])
def test_stacked_vectors_are_taken_as_scipy_1_18_gives_them(product):
    A = pat.PhotoacousticOperator(
        pat.Grid((12, 14), 1e-4), pat.Medium(1500), pat.Receivers.ring(4, 2e-3), pat.TimeAxis(120, 2e-8)
    )
    vectors = np.random.default_rng(0).random((2, 3, A.shape[product == "matvec"]))
    is_public = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0"
    stacked = getattr(A, product if is_public else f"_{product}")(vectors)
    np.testing.assert_array_equal(stacked, [[getattr(A, product)(vector) for vector in row] for row in vectors])

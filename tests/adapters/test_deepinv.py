import inspect

import pytest

import patops as pat
from tests.closed_forms import relative_error

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("shape", [(24, 24), (24, 24, 1)])
def test_deepinvs_own_check_and_solver(shape):
    deepinv, torch = pytest.importorskip("deepinv"), pytest.importorskip("torch")
    from patops.deepinv import PhotoacousticPhysics

    grid = pat.Grid(shape, 1e-4)
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(1500), pat.Receivers.ring(48, 2e-3), pat.TimeAxis(130, 2e-8), smoothing=None
    )
    physics = PhotoacousticPhysics(A, normalize=True)
    truth = pat.phantoms.gaussian(grid, 2e-4).reshape(24, 24)
    images = torch.tensor(truth, dtype=torch.float32) * torch.tensor([1.0, 2.0])[:, None, None, None]
    torch.manual_seed(0)
    assert abs(physics.adjointness_test(images)) < 1e-4
    data = physics(images)
    assert relative_error(data[0, 0].numpy() / physics.scale, A.forward(truth.reshape(shape))) < 1e-5
    solver = deepinv.optim.optim_builder(
        "FISTA",
        data_fidelity=deepinv.optim.L2(),
        prior=deepinv.optim.TVPrior(),
        max_iter=80,
        params_algo={"stepsize": 0.95, "lambda": 1e-4, "a": 3},
    )
    assert relative_error(solver(data, physics).numpy(), images.numpy()) < 0.05
    assert relative_error(physics.A_dagger(data).numpy(), images.numpy()) < 0.05


def test_the_public_signature():
    adapter = pytest.importorskip("patops.deepinv", exc_type=ImportError)
    assert adapter.__all__ == ["PhotoacousticPhysics"]
    assert list(inspect.signature(adapter.PhotoacousticPhysics).parameters) == ["operator", "normalize", "options"]

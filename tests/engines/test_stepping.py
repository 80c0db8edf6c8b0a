import numpy as np
import pytest

import patops as pat
from patops.engines.kernels import fftw
from patops.engines.leapfrog.spectral import whole_sweep
from patops.engines.leapfrog.spectral.live import LiveWave
from patops.operator import problem_of
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.oracle import Algorithm1
from tests.scans import DX, rough_medium


@pytest.fixture(scope="module")
def paper_scan():
    """Smooth contrast in speed and density, and a step equal to the sampling interval."""
    grid = pat.Grid((40, 40), DX)
    lump = pat.phantoms.gaussian(grid, 6 * DX, (3 * DX, 0))
    medium, time = pat.Medium(1500 + 100 * lump, 1000 + 200 * lump), pat.TimeAxis(220, 0.25 * DX / 1600)
    receivers = pat.Receivers.ring(6, 12 * DX, 4 * DX, nodes=5)
    options = {"channels": "node", "smoothing": None, "time_correction": "kspace", "pml": 20, "dtype": np.float64}
    made = {
        q: pat.PhotoacousticOperator(grid, medium, receivers, time, quantity=q, **options)
        for q in ("pressure", "dipole")
    }
    speed, density = (np.pad(values, 20, "edge") for values in (medium.sound_speed, medium.density))
    return made, lambda kappa: Algorithm1((80, 80), DX, time.dt, speed, density, pml=20, kappa=kappa)


def test_the_engine_is_algorithm_1(paper_scan):
    A, oracle = paper_scan[0]["pressure"], paper_scan[1]("after")
    p0 = np.random.default_rng(0).random((40, 40))
    expected = np.array([A.reception @ p.ravel() for p in oracle.pressures(A.time.samples, np.pad(p0, 20))]).T
    assert relative_error(A.forward(p0)[:, 1:], expected[:, 1:]) < 1e-5


def test_reciprocity_the_same_solver_on_a_reversed_force_gives_the_adjoint(paper_scan):
    A, oracle = paper_scan[0]["dipole"], paper_scan[1]("before")
    data = A.forward(pat.phantoms.gaussian(A.grid, 2 * DX))
    data[:, 0] = 0
    # The paper's force, -δ y n / 2ρ summed over nodes, is the emission map on the weighted, reversed data.
    forces = (A.emission @ (A.weights[:, None] * data[:, ::-1])).T.reshape(-1, 2, 80, 80) / DX**2
    fields = list(oracle.pressures(len(forces), force=lambda n: forces[n]))
    change = (fields[-1] - fields[-3]) / (2 * oracle.density * oracle.speed_squared * A.time.dt)
    assert relative_error(change[20:-20, 20:-20], A.weighted_adjoint(data)) < 1e-3


def test_reception_and_emission_are_transposed_csr_matrices(paper_scan):
    A = paper_scan[0]["dipole"]
    assert (A.reception.format, A.emission.format, A.reception.shape) == ("csr", "csr", (30, 2 * 80 * 80))
    assert (A.emission != A.reception.T).nnz == 0


@pytest.mark.parametrize("time_correction", ["exact", "kspace"])
@pytest.mark.parametrize("absorption", [0, 2])
def test_an_air_bubble_stays_bounded(time_correction, absorption):
    grid = pat.Grid((40, 40), DX)
    air = pat.phantoms.gaussian(grid, 5 * DX) > 0.6
    medium = pat.Medium(np.where(air, 343.0, 1500), np.where(air, 1.2, 1000), absorption)
    A = pat.PhotoacousticOperator(
        grid, medium, pat.Receivers.ring(4, 15 * DX), pat.TimeAxis(1500, 2e-8), time_correction=time_correction
    )
    traces = abs(A.forward(pat.phantoms.gaussian(grid, 2 * DX, (11 * DX, 0))))
    assert traces[:, -300:].max() < 0.1 * traces.max() < 0.1


@pytest.mark.parametrize("shape", [(24, 24), (12, 12, 12)])
def test_the_pml_leaves_no_echo_in_a_long_run(shape):
    grid, time = pat.Grid(shape, DX), pat.TimeAxis(400, 1e-7)
    receivers = pat.Receivers.points(np.full((1, grid.ndim), 3.3 * DX))
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, time, engine="stepping").forward(
        np.random.default_rng(0).standard_normal(shape)
    )
    assert abs(traces[:, -100:]).max() < 1e-3 * abs(traces).max()


def test_snapshots_follow_the_closed_form():
    grid, times = pat.Grid((41, 40), DX), [0.0, 0.33e-6, 1e-6]
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(1500), pat.Receivers.ring(2, 1e-3), pat.TimeAxis(9, 1e-8), smoothing=None
    )
    cells = np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1).reshape(-1, 2)
    truth = closed_forms.pressure(cells, times, 3 * DX, (0, 0)).T.reshape(3, 41, 40)
    assert relative_error(A.snapshots(pat.phantoms.gaussian(grid, 3 * DX), times), truth) < 2e-3


@pytest.mark.parametrize("shape", [(41, 40), (24, 24, 1)])
def test_snapshots_need_no_grid_out_to_the_receivers(shape):
    grid, times = pat.Grid(shape, DX), np.linspace(0, 2e-6, 5)
    close, distant = (
        pat.PhotoacousticOperator(grid, pat.Medium(1500), pat.Receivers.ring(4, radius), pat.TimeAxis(9, 1e-8), **more)
        for radius, more in ((3e-3, {"engine": "stepping", "pml": 30}), (0.9, {}))
    )
    p0 = pat.phantoms.gaussian(grid, 2 * DX)
    assert relative_error(distant.snapshots(p0, times), LiveWave(problem_of(close)).snapshots(p0, times)) < 1e-3


def test_snapshots_hold_the_echo_from_a_bodys_edge_outside_the_image():
    grid, times = pat.Grid((24, 24), DX), [4.4e-6, 4.6e-6]
    medium = pat.Medium(1500, body=pat.Body.circle((0, 0), 4e-3, 1800))
    A = pat.PhotoacousticOperator(grid, medium, pat.Receivers.ring(4, 7e-3), pat.TimeAxis(9, 1e-8))
    p0 = pat.phantoms.gaussian(grid, 2 * DX)
    assert relative_error(A.snapshots(p0, times), LiveWave(problem_of(A)).snapshots(p0, np.array(times))) < 1e-3


@pytest.mark.parametrize("items_at_once", [1, whole_sweep._ITEMS_AT_ONCE])
@pytest.mark.parametrize("time_correction", ["exact", "kspace"])
def test_pyfftws_own_plans_serve_where_fftw_is_hidden(monkeypatch, time_correction, items_at_once):
    scan = (pat.Grid((12, 14), DX), rough_medium((12, 14)), pat.Receivers.ring(3, 4 * DX), pat.TimeAxis(12, 1e-8))
    image = np.random.default_rng(0).random((12, 14))
    native = pat.PhotoacousticOperator(*scan, time_correction=time_correction, pml=4)
    traces = native.forward(image)
    back = native.backward(traces)
    monkeypatch.setattr(fftw, "_library", lambda: None)
    monkeypatch.setattr(fftw, "plan", fftw.functools.cache(fftw.plan.__wrapped__))
    monkeypatch.setattr(whole_sweep, "_ITEMS_AT_ONCE", items_at_once)
    hidden = pat.PhotoacousticOperator(*scan, time_correction=time_correction, pml=4)
    assert relative_error(hidden.forward(image), traces) < 1e-5
    assert relative_error(hidden.backward(traces), back) < 1e-5
    assert fftw.plan.cache_info().currsize

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import patops as pat
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.operator import problem_of
from tests.closed_forms import relative_error
from tests.scans import DX, rough_medium
from tests.sketches import AIR_DENSITY, AIR_SPEED, MM, coordinates, gaussian, operator


@pytest.mark.slow
@pytest.mark.parametrize(
    ("speed", "density", "law", "is_air"),
    [
        (1540, 1050, {"absorption": 0.5, "absorption_power": 1.5}, lambda x, y: x > 1.05 * MM),
        (
            2800,
            1850,
            {"absorption": 4.0, "absorption_power": 1.2, "reference_frequency": 1e6},
            lambda x, y: np.hypot(x - 1 * MM, y) < 0.35 * MM,
        ),
    ],
    ids=["tissue with air on one side", "skull with an air cell"],
)
def test_an_absorbing_medium_beside_air_is_stable(speed, density, law, is_air):
    grid, receivers = pat.Grid((32, 32), DX), pat.Receivers.points([(-1 * MM, 0.5 * MM)])
    air = is_air(*coordinates(grid))
    medium = pat.Medium(
        np.where(air, AIR_SPEED, speed),
        np.where(air, AIR_DENSITY, density),
        **(law | {"absorption": np.where(air, 0.0, law["absorption"])}),
    )
    p0 = gaussian(grid, (0, 0), 0.2 * MM) * ~air

    found = operator(grid, medium, receivers, pat.TimeAxis(200, 20e-9)).forward(p0)
    finely = operator(grid, medium, receivers, pat.TimeAxis(4000, 1e-9), time_correction="kspace").forward(p0)

    assert np.isfinite(found).all()
    assert relative_error(found, finely[:, ::20]) < 0.03


def test_smoothing_puts_no_source_in_the_air():
    grid, time = pat.Grid((48, 48), DX), pat.TimeAxis(250, 20e-9)
    receivers = pat.Receivers.points([(-1.5 * MM, 0.5 * MM), (-1 * MM, -1 * MM)])
    x, y = coordinates(grid)
    air = x > 1.25 * MM
    medium = pat.Medium(np.where(air, AIR_SPEED, 1540), np.where(air, AIR_DENSITY, 1050))
    skin = ((x > 0.75 * MM) & ~air) * np.exp(-((y / (0.6 * MM)) ** 2))
    unsmoothed = operator(grid, medium, receivers, time).forward(skin)

    default = pat.PhotoacousticOperator(grid, medium, receivers, time, threads=1).forward(skin)
    assert relative_error(gaussian_filter1d(default, 8), gaussian_filter1d(unsmoothed, 8)) < 0.2


def harsh_scan(seed, ndim):
    """Blobs of gas, lung and bone in absorbing tissue, with two pools of water that hold a cell each."""
    rng, grid = np.random.default_rng(seed), pat.Grid((26, 22) if ndim == 2 else (14, 10, 9), DX)
    materials = np.array([(1540, 1050, 0.6), (AIR_SPEED, AIR_DENSITY, 0), (650, 400, 8), (2900, 1900, 6)])
    blobs = gaussian_filter(rng.standard_normal((4, *grid.shape)), rng.uniform(0, 2), axes=range(1, ndim + 1))
    speed, density, absorption = np.moveaxis(materials[blobs.argmax(axis=0)], -1, 0)
    cells = [(3, 4, 4)[:ndim], (8, 6, 5)[:ndim]]
    for cell in cells:
        speed[cell], density[cell], absorption[cell] = 1500 + 100 * rng.random(), 1000, 0
    law = {"absorption_power": rng.uniform(0.8, 2), "reference_frequency": 1e6, "dispersion": rng.random() < 0.7}
    medium = pat.Medium(speed, density, absorption * (rng.random() < 0.8), **law)
    return grid, medium, pat.Receivers.points(grid.bounds[0] + DX * np.array(cells)), cells


def lasting(steps, *scan):
    """Gas shortens the step many times over, so records are measured in steps."""
    A = operator(*scan, pat.TimeAxis(2, 1e-9), pml=7)
    return pat.TimeAxis(100, steps * SteppingEngine(problem_of(A)).step / 100)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([2, 2, 3]), st.sampled_from(["exact", "kspace"]), st.sampled_from([0, 7]))
def test_any_medium_is_bounded_transposed_and_reciprocal(seed, ndim, correction, pml):
    grid, medium, receivers, cells = harsh_scan(seed, ndim)
    time = lasting(600 if ndim == 2 else 120, grid, medium, receivers)
    A = operator(grid, medium, receivers, time, dtype=np.float64, time_correction=correction, pml=pml)
    assert pat.dot_test(A) < 1e-11
    traces = []
    for source, heard in ((0, 1), (1, 0)):
        p0 = np.zeros(grid.shape)
        p0[cells[source]] = 1
        data = A.forward(p0)
        assert abs(data).max() < 2
        # Exchanged, a source of volume gives the same trace; a pressure is that times the stiffness.
        traces.append(data[heard] * medium.sound_speed[cells[source]] ** 2)
    # The k-space factor is not reciprocal where the medium varies, and a thin PML is only nearly so.
    assert correction == "kspace" or relative_error(*traces) < (2e-2 if pml else 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["stepping", "stencil"])
@pytest.mark.parametrize("seed", range(4))
def test_a_harsh_medium_stays_bounded_in_a_long_run(seed, engine):
    grid, medium, receivers, _ = harsh_scan(seed, 2)
    medium = replace(medium, dispersion=medium.dispersion or engine == "stencil")
    A = pat.PhotoacousticOperator(grid, medium, receivers, lasting(6000, grid, medium, receivers), pml=8, engine=engine)
    traces = abs(A.forward(np.random.default_rng(0).standard_normal(grid.shape)))
    assert traces[:, -10:].max() < 3 * traces[:, :50].max()
    assert pat.dot_test(A) < 1e-4


@pytest.mark.parametrize("absorption", [0, 1])
def test_a_blow_up_is_an_error(monkeypatch, absorption):
    monkeypatch.setattr("patops.engines.leapfrog.spectral.stability._SAFETY", 1.3)
    A = operator(
        pat.Grid((16, 16), DX),
        pat.Medium(1500, absorption=absorption),
        pat.Receivers.ring(3, MM),
        pat.TimeAxis(300, 40e-9),
        engine="stepping",
    )
    for apply, shape in ((A.forward, A.input_shape), (A.backward, A.output_shape)):
        with pytest.raises(ValueError, match="unstable"):
            apply(np.random.default_rng(0).random(shape))


@pytest.mark.parametrize("size", [1e-36, 1e36])
def test_a_huge_or_tiny_source_is_no_blow_up(size):
    A = operator(pat.Grid((12, 12), DX), rough_medium((12, 12)), pat.Receivers.ring(3, MM), pat.TimeAxis(50, 20e-9))
    p0 = gaussian(A.grid, (0, 0), 2 * DX)
    assert relative_error(A.forward(size * p0).astype(float) / size, A.forward(p0)) < 1e-5

"""Both engines against truth from outside the package."""

import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, reference_error

ENGINES = pytest.mark.parametrize("engine", ["stepping", "green"])
TIME = pat.TimeAxis(170, 17e-9, start=-0.1e-6)
SIGMA = 2.2 * DX


def scattered(ndim):
    """Off-grid receivers inside and outside the image, with tilted normals."""
    rng = np.random.default_rng(ndim)
    outward, normals = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in rng.normal(size=(2, 6, ndim)))
    return outward * np.linspace(3, 22, 6)[:, None] * DX, normals


def gaussian_case(ndim):
    grid = pat.Grid((31, 28, 27)[:ndim], DX, center=(0.3 * DX, -DX, 0)[:ndim])
    center = np.array([1.3, -0.4, 0.7][:ndim]) * DX
    return grid, center, pat.phantoms.gaussian(grid, SIGMA, center)


@pytest.mark.parametrize(
    ("name", "engine", "limit"),
    [
        ("uniform_2d", "stepping", 3e-4),
        ("uniform_2d", "green", 3e-4),
        ("tissue_2d", "auto", 3e-4),
        ("tissue_3d", "auto", 1e-3),
        ("bone_2d", "auto", 6e-3),
    ],
)
def test_kwave_references(name, engine, limit):
    assert reference_error(name, engine=engine) < limit


@pytest.mark.parametrize("options", [{"engine": "stepping"}, {"engine": "green"}, {"time_correction": "kspace"}])
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("quantity", "limit"), [("pressure", 3e-3), ("dipole", 5e-3)])
def test_gaussians_at_points(options, ndim, quantity, limit):
    (grid, center, p0), (positions, normals) = gaussian_case(ndim), scattered(ndim)
    receivers = pat.Receivers.points(positions, normals)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, TIME, quantity=quantity, smoothing=None, **options)
    where = (positions,) if quantity == "pressure" else (positions, normals)
    truth = getattr(closed_forms, quantity)(*where, TIME.times, SIGMA, center)
    assert max(map(relative_error, A.forward(p0), truth)) < limit


@ENGINES
@pytest.mark.parametrize("shape", ["segment", "disc", "rectangle"])
def test_gaussians_over_apertures(engine, shape):
    grid, center, p0 = gaussian_case(2 if shape == "segment" else 3)
    u, v = (x.ravel() for x in np.meshgrid(*[(np.arange(100) + 0.5) / 50 - 1] * 2))
    middle = np.array([9.3, 15.4, 2.2][: grid.ndim]) * DX
    receivers, offsets = {
        "segment": lambda: (pat.Receivers.segments([middle], (0, -1), 9 * DX), np.c_[4.5 * u, 0 * u][:100]),
        "disc": lambda: (
            pat.Receivers.discs([middle], (0, -1, 0), 4 * DX),
            np.c_[4 * u, 0 * u, 4 * v][np.hypot(u, v) < 1],
        ),
        "rectangle": lambda: (
            pat.Receivers.rectangles([middle], (0, -1, 0), 8 * DX, 4 * DX),
            np.c_[4 * u, 0 * u, 2 * v],
        ),
    }[shape]()
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, TIME, smoothing=None, engine=engine)
    truth = closed_forms.pressure(middle + offsets * DX, TIME.times, SIGMA, center).mean(axis=0)
    assert relative_error(A.forward(p0)[0], truth) < 5e-3


@pytest.mark.parametrize("options", [{"engine": "stepping"}, {"engine": "green"}, {"threshold": 1e-4}])
@pytest.mark.parametrize("spacing", [43e-6, 100e-6])
def test_amplitudes_do_not_depend_on_the_spacing(options, spacing):
    grid, receivers = pat.Grid((round(3e-3 / spacing),) * 2, spacing), pat.Receivers.ring(5, 1.37e-3)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, TIME, quantity="dipole", smoothing=None, **options)
    truth = closed_forms.dipole(receivers.positions, receivers.normals, TIME.times, 2.5e-4, (0, 0))
    assert relative_error(A.forward(pat.phantoms.gaussian(grid, 2.5e-4)), truth) < 0.02


@pytest.mark.parametrize("shape", [(50, 43), (22, 20, 24), (30, 30, 1), (1, 30, 30), (30, 1, 30)])
@pytest.mark.parametrize("quantity", ["pressure", "dipole"])
def test_the_engines_agree_on_smoothed_noise(shape, quantity):
    grid, noise = pat.Grid(shape, DX), np.random.default_rng(0).standard_normal(shape)
    scan = (grid, pat.Medium(1500), pat.Receivers.points(*scattered(len(shape))), TIME)
    stepped, green = (
        pat.PhotoacousticOperator(*scan, quantity=quantity, engine=e).forward(noise) for e in ("stepping", "green")
    )
    assert relative_error(stepped, green) < 5e-3


@ENGINES
def test_permuting_receivers_permutes_rows(engine):
    (grid, _, p0), (positions, normals), order = gaussian_case(2), scattered(2), [3, 0, 5, 1, 4, 2]
    straight, shuffled = (
        pat.PhotoacousticOperator(
            grid, pat.Medium(1500), pat.Receivers.segments(positions[i], normals[i], 3 * DX), TIME, engine=engine
        ).forward(p0)
        for i in (slice(None), order)
    )
    assert relative_error(shuffled, straight[order]) < 1e-6


@ENGINES
def test_the_impulse_response_is_a_convolution_centred_on_its_middle(engine):
    grid, center, p0 = gaussian_case(2)
    receivers, kernel = pat.Receivers.ring(3, 2e-3), np.array([0.1, -0.3, 0.2, 1.0, 0.6, -0.4])
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(1500), receivers, TIME, smoothing=None, engine=engine, impulse_response=kernel
    )
    delayed = (
        closed_forms.pressure(receivers.positions, TIME.times - (i - 3) * TIME.dt, SIGMA, center) for i in range(6)
    )
    assert relative_error(A.forward(p0), sum(gain * trace for gain, trace in zip(kernel, delayed, strict=True))) < 3e-3


def test_a_gaussian_response_has_its_centre_and_width():
    kernel = pat.GaussianResponse(5e6, 0.6).sampled(1e-8)
    delays = (np.arange(len(kernel)) - len(kernel) // 2) * 1e-8
    gains = np.exp(-2j * np.pi * np.outer([3.5e6, 5e6, 6.5e6], delays)) @ kernel
    np.testing.assert_allclose(gains, [0.5, 1, 0.5], atol=1e-3)


@ENGINES
@pytest.mark.parametrize("shape", ["bowl", "cylinder"])
def test_gaussians_over_focused_elements(engine, shape):
    grid, center, p0 = gaussian_case(3)
    apex, focus, rim = np.array([2.3, 17.4, 1.2]) * DX, 14 * DX, 8 * DX
    u, v = (x.ravel() for x in np.meshgrid(*[(np.arange(120) + 0.5) / 120] * 2))
    widest = np.arcsin(rim / focus)
    if shape == "bowl":
        # Equal steps along the axis cut a sphere into equal areas.
        receivers, rise = pat.Receivers.bowls([apex], (0, -1, 0), rim, focus), u * focus * (1 - np.cos(widest))
        radius = np.sqrt(rise * (2 * focus - rise))
        offsets = np.c_[radius * np.cos(2 * np.pi * v), -rise, radius * np.sin(2 * np.pi * v)]
    else:
        receivers, angle = pat.Receivers.cylinders([apex], (0, -1, 0), 5 * DX, 2 * rim, focus), widest * (2 * v - 1)
        offsets = np.c_[5 * DX * (u - 0.5), focus * (np.cos(angle) - 1), focus * np.sin(angle)]
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, TIME, smoothing=None, engine=engine)
    truth = closed_forms.pressure(apex + offsets, TIME.times, SIGMA, center).mean(axis=0)
    assert relative_error(A.forward(p0)[0], truth) < 5e-3

"""`estimated_error` is true for every option and tissue, and not far too high."""

import itertools

import numpy as np
import pytest

import patops as pat
from benchmarks.hard_scenes import HEARD, SHAPES, TISSUES, Scene
from patops.engines import memory
from tests.closed_forms import relative_error
from tests.scans import DX

ENGINES = ("stepping", "stencil", "hybrid", "rays", "ring")
CASES = [
    pytest.param(*case, seed, marks=[] if case[0] == "2D" else pytest.mark.slow)
    for seed, case in enumerate(itertools.product(SHAPES, TISSUES, HEARD))
]


@pytest.mark.parametrize(("shape", "tissue", "heard", "seed"), CASES)
def test_any_two_engines_agree_within_their_estimates(shape, tissue, heard, seed):
    scene = Scene(shape, tissue, heard, seed)
    operators = [scene.operator(engine) for engine in ENGINES if scene.takes(engine)]
    for (one, ours), (other, theirs) in itertools.combinations(
        zip(operators, map(scene.traces, operators), strict=True), 2
    ):
        apart = max(map(relative_error, theirs, ours))
        assert apart < one.estimated_error + other.estimated_error, (one.engine, other.engine)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tissue", "heard", "engine"),
    [
        ("water", "unsmoothed", "green"),
        ("water", "unsmoothed", "stepping"),
        ("bone", "smoothed", "stepping"),
        ("bone", "smoothed", "hybrid"),
        ("dense", "smoothed", "rays"),
        ("gas", "smoothed", "stencil"),
        ("water", "response", "hybrid"),
    ],
)
def test_an_estimate_is_within_ten_times_the_truth(tissue, heard, engine):
    scene = Scene("2D", tissue, heard)
    A = scene.operator(engine)
    assert A.estimated_error / 10 < scene.true_error(A) < 1.2 * A.estimated_error


@pytest.mark.slow
def test_rays_from_inside_bone_are_within_their_estimate_though_they_miss_by_more_than_their_own_size():
    scene = Scene("3D", "bone", "response")
    rays = scene.operator("rays")
    apart = max(map(relative_error, scene.traces(rays), scene.traces(scene.operator("stepping"))))
    assert 1900 * 2800**2 / (1000 * 1500**2) < apart < rays.estimated_error


@pytest.mark.slow
def test_an_accuracy_thickens_the_pml_round_bone_in_three_dimensions():
    scene = Scene("slice", "bone")
    truth = scene.traces(scene.operator("stepping", pml=60))
    usual, asked = (
        max(map(relative_error, scene.traces(scene.operator("stepping", accuracy=each)), truth))
        for each in (None, 0.01)
    )
    assert asked < 0.01 < usual


@pytest.mark.slow
def test_the_hybrid_engine_counts_the_contrast_in_a_slice():
    grid, ring, time = pat.Grid((40, 40, 1), DX), pat.Receivers.ring(12, 4e-3), pat.TimeAxis(150, 25e-9)
    medium = pat.Medium(
        np.where(np.hypot(*np.meshgrid(*grid.axes[:2], indexing="ij")) < 1.79e-3, 1750, 1500)[..., None]
    )
    cell = np.zeros(grid.shape)
    cell[21, 18] = 1
    hybrid, truth = (
        pat.PhotoacousticOperator(grid, medium, ring, time, engine=name, pml=20) for name in ("hybrid", "stepping")
    )
    assert (
        hybrid.estimated_error / 5 < relative_error(hybrid.forward(cell), truth.forward(cell)) < hybrid.estimated_error
    )


def test_beside_air_the_stencil_is_taken():
    grid = pat.Grid((160, 160), DX)
    air = np.hypot(*np.meshgrid(grid.axes[0] - 3e-3, grid.axes[1], indexing="ij")) < 1.5e-3
    medium = pat.Medium(np.where(air, 343, 1500), np.where(air, 1.2, 1000), 0.5 * ~air)
    assert (
        pat.PhotoacousticOperator(grid, medium, pat.Receivers.ring(16, 7e-3), pat.TimeAxis(450, 25e-9)).engine
        == "stencil"
    )


def test_waves_that_no_engine_carries_are_named_and_not_stepped_for():
    with pytest.warns(UserWarning, match=r"no engine meets accuracy=0\.01.*error of 0\.5.*shortest waves"):
        assert Scene("2D", "water", "unsmoothed").operator("auto", accuracy=0.01).engine in ("ring", "green")


@pytest.mark.parametrize(("accuracy", "absorption"), [(1e-3, 0), (None, 0.5)])
def test_an_engine_that_does_not_fit_in_memory_is_passed_over_with_a_warning(accuracy, absorption, monkeypatch):
    grid = pat.Grid((24, 24, 1), DX)
    is_bone = pat.phantoms.gaussian(grid, 0.3e-3) > 0.5
    scan = grid, pat.Medium(1500 + 1300 * is_bone, absorption=absorption * is_bone), pat.Receivers.ring(8, 60e-3)
    monkeypatch.setattr(memory, "free", lambda: 10**9)
    with pytest.warns(UserWarning, match='no engine meets.*engine="hybrid" is taken'):
        pat.PhotoacousticOperator(*scan, pat.TimeAxis(1700, 25e-9), accuracy=accuracy)

"""The hybrid engine, against Green's functions and against stepping all the way out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import patops as pat
from benchmarks import cases
from tests.closed_forms import relative_error

DX = 1e-4
MM = 1e-3
GRID = pat.Grid((48, 40), DX, (0.3 * MM, -0.2 * MM))
TIME = pat.TimeAxis(420, 25e-9)
RING = pat.Receivers.ring(12, 8 * MM)


def body(grid, speed=1560, density=1080, **law):
    inside = pat.phantoms.gaussian(grid, 1.3 * MM, grid.center) > np.exp(-0.5)
    inside = ndimage.gaussian_filter(inside.astype(float), 1.0, mode="nearest")
    law = {name: (value * inside + 0.002 if name == "absorption" else value) for name, value in law.items()}
    return pat.Medium(1500 + (speed - 1500) * inside, 1000 + (density - 1000) * inside, **law)


def error_against(engine, grid, medium, receivers, time, **options):
    image = pat.phantoms.vessels(grid)
    found, expected = (
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine=name, **options).forward(image)
        for name in ("hybrid", engine)
    )
    return relative_error(found, expected)


KINDS = {
    "points": (body(GRID), RING, TIME, {}),
    "segments": (body(GRID), pat.Receivers.ring(12, 8 * MM, 1 * MM), TIME, {}),
    "dipoles": (body(GRID), RING, TIME, {"quantity": "dipole"}),
    "late start": (body(GRID), RING, pat.TimeAxis(200, 25e-9, 3.01e-6), {}),
    "response": (body(GRID), RING, TIME, {"impulse_response": pat.GaussianResponse(2e6, 0.8), "smoothing": None}),
    "absorbing body": (body(GRID, absorption=0.75), RING, TIME, {"accuracy": 5e-3}),
    "absorbing water": (replace(body(GRID), absorption=0.3), RING, TIME, {"accuracy": 5e-3}),
    "inside and outside": (body(GRID), pat.Receivers.points(MM * np.array([(0.53, 0.2), (7, 1), (3, 0)])), TIME, {}),
    "an ellipse": (pat.Medium(1500, body=pat.Body.circle((0, 0), 1.2 * MM, 1600)), RING, TIME, {}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_stepping_all_the_way_out(kind):
    medium, receivers, time, options = KINDS[kind]
    assert error_against("stepping", GRID, medium, receivers, time, **options) < (1e-2 if kind == "dipoles" else 5e-3)


@pytest.mark.parametrize("kind", ["dipoles", "inside and outside", "absorbing water"])
def test_its_transpose_is_exact(kind):
    medium, receivers, time, options = KINDS[kind]
    A = pat.PhotoacousticOperator(GRID, medium, receivers, time, engine="hybrid", dtype=np.float64, **options)
    assert pat.dot_test(A) < 1e-12


@pytest.mark.slow
def test_a_body_that_rings_gets_a_longer_record():
    grid, time = pat.Grid((32, 32, 32), DX), pat.TimeAxis(700, 25e-9)
    receivers = pat.Receivers.points([(0, 0, 5 * MM)])
    water, bone = (
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine="hybrid").propagation
        for medium in (pat.Medium(1500), replace(body(grid, 1500, 1000), density=np.where(shell(grid), 2400, 1000)))
    )
    assert bone.output_shape[1] > 1.5 * water.output_shape[1]


TRIED = {
    "fat": body(GRID, 1400, 900),
    "absorbing": body(GRID, absorption=0.75),
    "an ellipse": KINDS["an ellipse"][0],
    "a mask": pat.Medium(1500, body=pat.Body.from_mask(pat.phantoms.gaussian(GRID, MM, GRID.center) > 0.6, 1600)),
    "a mask between the cells": pat.Medium(1500, body=pat.Body.from_mask(np.pad([[True]], ((23, 24), (19, 20))), 1600)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TRIED)
def test_a_trial_on_coarser_cells_leaves_no_more_sound_behind(kind, monkeypatch):
    scan = GRID, TRIED[kind], RING, pat.TimeAxis(900, 25e-9)
    fine = pat.PhotoacousticOperator(*scan, engine="hybrid")
    monkeypatch.setattr("patops.engines.hybrid.ringing._MOST_TRIAL_CELLS", GRID.size / 2)
    coarse = pat.PhotoacousticOperator(*scan, engine="hybrid")
    assert 1 < coarse.propagation.steps / fine.propagation.steps < 1.5
    image = pat.phantoms.vessels(GRID)
    truth = pat.PhotoacousticOperator(*scan, engine="stepping").forward(image)
    assert relative_error(coarse.forward(image), truth) < 1.05 * relative_error(fine.forward(image), truth)


def test_bone_is_never_tried_on_coarser_cells(monkeypatch):
    scan = GRID, body(GRID, 2800, 1900), RING, pat.TimeAxis(900, 25e-9)
    steps = pat.PhotoacousticOperator(*scan, engine="hybrid").propagation.steps
    monkeypatch.setattr("patops.engines.hybrid.ringing._MOST_TRIAL_CELLS", GRID.size / 2)
    assert pat.PhotoacousticOperator(*scan, engine="hybrid").propagation.steps == steps


def shell(grid):
    return abs(pat.phantoms.gaussian(grid, 1 * MM) - 0.55) < 0.15


def test_a_volume_agrees_with_greens_functions():
    scan = pat.Grid((24, 20, 22), DX), pat.Medium(1500), pat.Receivers.hemisphere(16, 30 * MM)
    assert error_against("green", *scan, pat.TimeAxis(200, 25e-9, 17.5e-6)) < 5e-3


@pytest.mark.parametrize("shape", [(120, 120, 1), (60, 1, 50)])
def test_a_slice_agrees_with_greens_functions(shape):
    positions = np.insert(pat.Receivers.ring(16, 25 * MM).positions, shape.index(1), 0, axis=1)
    scan = pat.Grid(shape, DX), pat.Medium(1500), pat.Receivers.points(positions), pat.TimeAxis(1000, 25e-9)
    assert error_against("green", *scan) < 5e-3


def test_auto_takes_it_only_for_distant_receivers_and_within_the_tolerance():
    far, time = pat.Receivers.ring(12, 40 * MM), pat.TimeAxis(1300, 25e-9)
    assert pat.PhotoacousticOperator(GRID, body(GRID), far, time, accuracy=0.02).engine == "hybrid"
    assert pat.PhotoacousticOperator(GRID, body(GRID), far, time).engine == "stepping"


def test_tissue_that_runs_off_the_edge_is_refused():
    layered = pat.Medium(np.where(np.arange(40) > 20, 1560.0, 1500.0) * np.ones((48, 1)))
    with pytest.raises(ValueError, match=r"sound_speed runs from 1500 to 1560.*enlarge the image"):
        pat.PhotoacousticOperator(GRID, layered, RING, TIME, engine="hybrid")
    with pytest.raises(ValueError, match="the body reaches it"):
        pat.PhotoacousticOperator(
            GRID, pat.Medium(1500, body=pat.Body.circle((0, 0), 3 * MM, 1600)), RING, TIME, engine="hybrid"
        )
    assert pat.PhotoacousticOperator(GRID, layered, RING, TIME, accuracy=0.1).engine != "hybrid"


@pytest.mark.slow
def test_a_body_in_a_ring_of_40_mm():
    case = cases.distant_ring()
    assert error_against("stepping", case.grid, case.medium, case.receivers, case.time) < 3e-3


@pytest.mark.slow
def test_a_volume_in_a_sphere_of_60_mm():
    case = cases.distant_sphere()
    assert error_against("green", case.grid, pat.Medium(1500), case.receivers, case.time) < 5e-3


@pytest.mark.slow
def test_the_command_images_a_body_as_well_as_by_stepping(tmp_path):
    grid, ring, time = pat.Grid((48, 48), DX), pat.Receivers.ring(64, 12 * MM), pat.TimeAxis(500, 25e-9)
    medium, p0 = pat.Medium(body(grid, 1620).sound_speed), pat.phantoms.gaussian(grid, 0.15 * MM, (0.5 * MM, 0))
    scan = pat.Scan(pat.PhotoacousticOperator(grid, medium, ring, time, smoothing=None).forward(p0), ring, time)
    given = {"sound_speed": medium.sound_speed, "spacing": DX, "propagation": "cylindrical", "iterations": 10}
    hybrid, stepping = (pat.reconstruct_scan(scan, engine=name, **given) for name in ("hybrid", "stepping"))
    assert hybrid.settings["engine"] == "hybrid"
    assert 0 < hybrid.settings["estimated_error"] < 0.2
    assert relative_error(hybrid.image.squeeze(), p0) < 1.05 * relative_error(stepping.image.squeeze(), p0) + 0.005

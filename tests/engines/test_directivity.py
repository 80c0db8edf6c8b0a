"""Large elements on a plane image, by their patterns over the direction, against the sum over all their nodes."""

import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX, error_in_band

TIME = pat.TimeAxis(260, 0.45 * DX / 1500)
LINE = pat.Receivers.line(9, 4 * DX, center=(0, 0, 0)).positions
RING = pat.Receivers.ring(5, 70 * DX, center=(0, 0, 0))
PROBE = pat.Receivers.cylinders(LINE, (0, 0, 1), 3.5 * DX, 30 * DX, 60 * DX, tangents=(1, 0, 0))
UNDER_THE_PROBE = pat.Grid((50, 1, 70), DX, (0, 0, 35 * DX))
SCANS = {
    "a probe, from its face on": (UNDER_THE_PROBE, PROBE),
    "wide discs round a slice": (pat.Grid((40, 33, 1), DX), pat.Receivers.discs(RING.positions, RING.normals, 18 * DX)),
    "lopsided segments in 2D": (
        pat.Grid((33, 40), DX),
        pat.Receivers.ring(5, 70 * DX, 25 * DX, apodization=lambda across: 1 + across[:, 0]),
    ),
}


def operator(grid, receivers, **options):
    return pat.PhotoacousticOperator(grid, pat.Medium(1500), receivers, TIME, engine="green", **options)


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("smoothing", ["blackman", None])
def test_the_error_is_within_its_estimate_and_the_transpose_is_exact(name, smoothing):
    quick, exact = (operator(*SCANS[name], smoothing=smoothing, accuracy=each, dtype=float) for each in (0.02, None))
    assert error_in_band(exact) < error_in_band(quick) <= 0.02
    if smoothing:
        assert exact.estimated_error < quick.estimated_error <= 0.02
    cells = np.eye(1, exact.shape[1], 0), np.eye(1, exact.shape[1], exact.shape[1] - 1), np.eye(1, exact.shape[1], 1700)
    for image in np.random.default_rng(0).standard_normal(exact.shape[1]), *(cell[0] for cell in cells if cell.any()):
        assert relative_error(quick @ image, exact @ image) < error_in_band(quick)
    assert pat.dot_test(quick) < 1e-12


def test_a_tall_element_hears_the_mean_of_many_points_on_its_face():
    heights, widths = np.meshgrid((np.arange(120) - 59.5) / 120 * 30 * DX, (np.arange(24) - 11.5) / 24 * 3.5 * DX)
    face = np.c_[widths.ravel(), heights.ravel(), np.zeros(heights.size)]
    A = operator(
        UNDER_THE_PROBE, pat.Receivers.rectangles(LINE, (0, 0, 1), 3.5 * DX, 30 * DX, tangents=(1, 0, 0)), accuracy=0.01
    )
    cell = np.zeros(A.input_shape)
    cell[30, 0, 45] = 1
    points = pat.Receivers.points(face + LINE[1])
    truth = operator(UNDER_THE_PROBE, points).forward(cell).mean(axis=0)
    assert A.estimated_error > 1e-3
    assert relative_error(A.forward(cell)[1], truth) < 3e-3


def test_the_threads_change_no_bit():
    one, two = (operator(UNDER_THE_PROBE, PROBE, accuracy=0.02, threads=threads) for threads in (1, 2))
    traces = one.forward(pat.phantoms.vessels(UNDER_THE_PROBE))
    np.testing.assert_array_equal(two.forward(pat.phantoms.vessels(UNDER_THE_PROBE)), traces)
    np.testing.assert_array_equal(two.backward(traces), one.backward(traces))


@pytest.mark.parametrize(
    ("grid", "receivers", "accuracy"),
    [
        (UNDER_THE_PROBE, PROBE, 1e-3),
        (pat.Grid((50, 1, 70), DX), PROBE, 0.02),
        (UNDER_THE_PROBE, pat.Receivers.discs(LINE, (0, 0, 1), np.linspace(4, 6, 9) * DX), 0.02),
    ],
    ids=["a tight accuracy", "cells behind the face", "unlike elements"],
)
def test_otherwise_every_node_is_summed(grid, receivers, accuracy):
    image = pat.phantoms.vessels(grid)
    asked, exact = (operator(grid, receivers, accuracy=each).forward(image) for each in (accuracy, None))
    np.testing.assert_array_equal(asked, exact)

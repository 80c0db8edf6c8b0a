import numpy as np
import pytest

import patops as pat
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX
from tests.sketches import MM, WATER, gaussian, operator

SITES = np.stack(np.meshgrid(np.arange(7) * 2.3, np.arange(5) * 1.7, [-9.4], indexing="ij"), -1).reshape(-1, 3) * DX
GAPPY = np.random.default_rng(0).permutation(SITES)[5:]
TIME = pat.TimeAxis(90, 3e-8, -1e-7)
SCANS = {
    "line": ((30, 22), pat.Receivers.line(20, 1.3 * DX, center=(2 * DX, -14.2 * DX))),
    "segments inside the image": ((30, 22), pat.Receivers.line(20, 2.3 * DX, 2 * DX)),
    "slice": ((20, 1, 22), pat.Receivers.line(20, 1.3 * DX, center=(0, 0, -14.2 * DX))),
    "discs with gaps": ((20, 18, 14), pat.Receivers.discs(GAPPY, (0, 0, 1), 1.5 * DX)),
    "rectangles facing -x": ((14, 18, 20), pat.Receivers.rectangles(GAPPY[:, ::-1], (-1, 0, 0), 1.5 * DX, 3 * DX)),
}


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize(("absorption", "options"), [(0, {"smoothing": None}), (1, {"quantity": "dipole"})])
def test_planes_match_greens_functions_and_are_transposed_exactly(name, absorption, options):
    shape, receivers = SCANS[name]
    scan = pat.Grid(shape, DX), pat.Medium(1500, absorption=absorption), receivers, TIME
    planar, green = (pat.PhotoacousticOperator(*scan, engine=e, dtype=float, **options) for e in ("planar", "green"))
    noise = np.random.default_rng(0).standard_normal(shape)
    assert relative_error(planar.forward(noise), green.forward(noise)) < 1e-3
    assert pat.dot_test(planar) < 1e-12


def test_auto_takes_it_for_a_dense_plane_and_it_matches_the_closed_form():
    grid, plane = pat.Grid((32, 32, 24), DX, center=(0, 0, 1.5 * MM)), pat.Receivers.plane((40, 36), 0.9 * DX)
    A, center = operator(grid, WATER, plane, TIME), (0.2 * MM, 0, 1.5 * MM)
    truth = closed_forms.pressure(plane.positions, TIME.times, 2 * DX, center)
    assert A.engine == "planar"
    assert relative_error(A.forward(gaussian(grid, center, 2 * DX)), truth) < 3e-4


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        (pat.Receivers.hemisphere(9, MM), "on a plane or line"),
        (pat.Receivers.discs(SITES, (0, 0, 1), np.linspace(1, 1.01, len(SITES)) * DX), "identical apertures"),
        (pat.Receivers.rectangles(SITES, (0, 0, 1), DX, 4 * DX, tangents=(1, 1, 0)), "symmetric"),
    ],
)
def test_other_receivers_are_refused(receivers, words):
    with pytest.raises(ValueError, match=words):
        operator(pat.Grid((8, 8, 8), DX), WATER, receivers, TIME, engine="planar")

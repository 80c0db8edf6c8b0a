import dataclasses

import numpy as np
import pytest

import patops as pat


def test_cells_lie_around_the_center():
    x, y = pat.Grid((4, 3), 0.5, center=(10, -1)).axes
    assert x.tolist() == [9, 9.5, 10, 10.5]
    assert y.tolist() == [-1.5, -1, -0.5]


def test_descriptions_are_immutable_and_keep_their_own_copy():
    speeds = np.full((4, 4), 1500.0)
    medium = pat.Medium(speeds)
    speeds[:] = 1
    assert medium.sound_speed.min() == 1500
    with pytest.raises(ValueError, match="read-only"):
        medium.sound_speed[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        medium.density = 1


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: pat.Grid((8,), 1e-4), "shape"),
        (lambda: pat.Grid((8, 0), 1e-4), "shape"),
        (lambda: pat.Grid((8, 2.5), 1e-4), "shape"),
        (lambda: pat.Grid((8, 8), -1), "spacing"),
        (lambda: pat.Grid((8, 8), "1mm"), "spacing"),
        (lambda: pat.Grid((8, 8), 1, (0, 0, 0)), "center"),
        (lambda: pat.Medium(0), "sound_speed"),
        (lambda: pat.Medium([[1500, np.nan]]), "sound_speed"),
        (lambda: pat.Medium(1500, -1), "density"),
        (lambda: pat.Medium(1500, absorption=-1), "absorption"),
        (lambda: pat.Medium(1500, absorption=1, absorption_power=1), "reference_frequency.*dispersion=False"),
        (lambda: pat.Medium(1500, absorption=1, absorption_power=3), "absorption_power"),
        (lambda: pat.TimeAxis(0, 1e-8), "samples"),
        (lambda: pat.TimeAxis(9, np.nan), "dt"),
        (lambda: pat.Receivers.points([[0, np.inf]]), "positions"),
        (lambda: pat.Receivers.points([0, 1]), "positions"),
        (lambda: pat.Receivers.points([[0, 1]], [[0, 0]]), "normals"),
        (lambda: pat.Receivers.ring(8, 1, width=-1), "width"),
        (lambda: pat.Receivers.ring(8, 1, 0.1, nodes=3, apodization=[1, 2]), "apodization"),
        (lambda: pat.Receivers.arc(8, 1, 270), "span"),
        (lambda: pat.Receivers.discs([[0, 0]], [0, 1], 1), "centers"),
        (lambda: pat.Receivers.from_mesh(np.eye(3), [[0, 1, 3]]), "triangles"),
        (lambda: pat.GaussianResponse(5e6, 80), "bandwidth"),
        (lambda: pat.Body.circle((0, 0), -1, 1500), "radius"),
    ],
)
def test_a_bad_argument_is_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()


def test_vessels_are_the_same_on_any_grid():
    coarse, fine = (pat.phantoms.vessels(pat.Grid((n, n), 0.02 / n), radius=7e-3) for n in (200, 400))
    assert np.corrcoef(coarse.ravel(), fine[::2, ::2].ravel())[0, 1] > 0.98
    assert (fine.min(), fine.max()) == (0, 1)

import numpy as np
import pytest

from patops.maps.delta import thresholded_deltas, windowed_deltas


@pytest.mark.parametrize("shape", [(40, 50), (14, 12, 16)])
@pytest.mark.parametrize("threshold", [0.01, 0.001])
def test_the_papers_delta_keeps_both_signs_above_the_threshold(shape, threshold):
    points = np.random.default_rng(0).uniform(2, 10, (5, len(shape)))
    points[0] = 4
    found = thresholded_deltas(points, np.ones(5), np.arange(6), shape, threshold).toarray()
    full = np.array([np.prod(np.sinc(np.indices(shape).T - point), axis=-1).T.ravel() for point in points])
    np.testing.assert_allclose(found, np.where(abs(full) > threshold, full, 0), atol=1e-12)
    assert found.min() < -0.05


def test_the_windowed_delta_reads_a_wave_between_cells():
    points = np.random.default_rng(0).uniform(10, 90, (20, 2))
    wave = np.cos(np.indices((100, 100)).T @ (1.1, -0.7)).T.ravel()
    each = windowed_deltas(points, np.ones(20), np.arange(21), (100, 100)) @ wave
    np.testing.assert_allclose(each, np.cos(points @ (1.1, -0.7)), atol=1e-3)
    # One aperture, far wider than a patch.
    together = windowed_deltas(points, np.ones(20), np.array([0, 20]), (100, 100)) @ wave
    assert together == pytest.approx([each.sum()], abs=1e-3)

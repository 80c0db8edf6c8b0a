import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import patops as pat


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_an_image_has_its_first_axis_across_in_millimetres():
    values = np.arange(12.0).reshape(4, 1, 3)
    ax = pat.plots.image(values, pat.Grid((4, 1, 3), 1e-3, (0, 0, 0.01)), title="$cost_$").axes[0]
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (mm)", "z (mm)")
    np.testing.assert_allclose(ax.images[0].get_extent(), (-2.5, 1.5, 8.5, 11.5))
    np.testing.assert_array_equal(ax.images[0].get_array(), values[:, 0].T)


def test_a_volume_shows_three_maximum_projections():
    values = np.random.default_rng(0).random((3, 4, 5))
    shown = [ax.images[0].get_array() for ax in pat.plots.image(values, pat.Grid(values.shape, 1e-3)).axes[:3]]
    for axis, picture in zip((2, 1, 0), shown, strict=True):
        np.testing.assert_array_equal(picture, values.max(axis).T)


def test_the_pictures_of_a_run(tmp_path):
    grid, times = pat.Grid((20, 20), 1e-4), np.linspace(0, 1e-6, 4)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), pat.Receivers.ring(8, 2e-3), pat.TimeAxis(100, 2e-8))
    p0 = pat.phantoms.gaussian(grid, 2e-4)
    result = pat.reconstruct(A, A.forward(p0), iterations=3)
    np.testing.assert_allclose(pat.plots.setup(A).axes[0].lines[0].get_xydata(), A.receivers.positions * 1e3)
    np.testing.assert_allclose(pat.plots.sinogram(A.forward(p0), A.time).axes[0].get_xlim(), (-0.01, 1.99))
    np.testing.assert_array_equal(pat.plots.convergence(result).axes[0].lines[0].get_ydata(), result.objective)
    pat.plots.animation(A.snapshots(p0, times), grid, times).save(tmp_path / "wave.gif", writer="pillow")
    with Image.open(tmp_path / "wave.gif") as movie:
        assert movie.n_frames == 4


def test_scales_suit_the_image():
    grid = pat.Grid((40, 1, 30), 1e-4, (0, 0, 2e-3))
    blob = pat.phantoms.gaussian(grid, 6e-4, grid.center)
    hot = blob.copy()
    hot[0, 0, 0] = 1000
    assert pat.plots.image(hot, grid).axes[0].images[0].get_clim() == pytest.approx((0, 1), abs=0.05)
    assert pat.plots.image(-blob, grid).axes[0].images[0].get_clim() == pytest.approx((-1, 1), abs=0.05)
    ax = pat.plots.image(blob, grid, dynamic_range=30, depth=(0, 0, 1)).axes[0]
    assert ax.images[0].get_clim() == (-30, 0)
    assert ax.yaxis_inverted()

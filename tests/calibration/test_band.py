import contextlib

import numpy as np
import pytest
from scipy import ndimage, signal
from threadpoolctl import threadpool_info, threadpool_limits

import patops as pat
from patops.calibration.sinogram import Sinogram, tukey
from patops.calibration.speed_map.band import Band
from patops.calibration.speed_map.blas import serial_blas
from patops.calibration.speed_map.kernels import PARTS, backproject, scratch_for
from patops.engines.kernels.threads import launch, usable


@pytest.mark.parametrize("samples", [16, 101, 2030])
@pytest.mark.parametrize("share", [0.02, 0.1, 1.0])
def test_the_taper_is_tukeys(samples, share):
    np.testing.assert_allclose(tukey(samples, share), signal.windows.tukey(samples, share), atol=1e-12)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("stride", [1, 3, 8, 11])
def test_the_backprojection_reads_each_trace_at_its_delayed_path(stride, threads):
    rng = np.random.default_rng(stride)
    positions, delays = rng.uniform(-3, 9, (5, 2)), rng.random((5, 4, 7), np.float32)
    traces = ndimage.gaussian_filter1d(rng.standard_normal((5, 90, PARTS), np.float32), 2, axis=1)
    stretch, scale, first = 1.02, 6.0, 2.5
    image = np.zeros((3 * stride, 6 * stride, PARTS), np.float32)
    outputs = np.empty((0, 0, 0)), np.empty(0), scratch_for(image, threads)
    launch(backproject, threads, (positions, delays, stretch, scale, first, stride), traces, image, outputs)

    pixels, expected = np.indices(image.shape[:2]) / stride, np.zeros(image.shape)
    for position, delay, trace in zip(positions, delays, traces, strict=True):
        distances = np.hypot(*(pixels - position[:, None, None]))
        paths = stretch * distances + ndimage.map_coordinates(delay, pixels, order=1)
        places = np.clip(paths * scale - first, 0, len(trace) - 2)
        expected += np.stack([np.interp(places, np.arange(len(trace)), part) for part in trace.T], -1)
    np.testing.assert_allclose(image, expected, atol=1e-4)


def test_the_disagreements_derivatives_are_its_slopes():
    grid, ring, time = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(24, 5e-3), pat.TimeAxis(200, 40e-9)
    traces = pat.PhotoacousticOperator(grid, pat.Medium(1500.0), ring, time).forward(pat.phantoms.vessels(grid))
    band = Band([Sinogram(traces, ring.positions, time)], pat.Grid((7, 7), 0.8e-3), 1500.0, 2e6, usable(2))
    rng, step = np.random.default_rng(0), 1e-3
    delays = 0.1 * rng.random(24 * 49)
    _, by_stretch, by_delay = band.disagreement(1.02, delays)
    change = np.sign(by_delay) * rng.random(24 * 49)

    later, earlier = (band.disagreement(1.02, delays + side * step * change)[0] for side in (1, -1))
    assert by_delay @ change == pytest.approx((later - earlier) / (2 * step), rel=0.01)
    later, earlier = (band.disagreement(1.02 + side * step / 4, delays)[0] for side in (1, -1))
    assert by_stretch == pytest.approx((later - earlier) / (step / 2), rel=0.01)


def test_blas_gets_its_threads_back_after_searches_that_overlap():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"), contextlib.ExitStack() as first:
        if (before := counts()) <= {1}:
            pytest.skip("this BLAS has no threads that can be set")
        first.enter_context(serial_blas())
        with serial_blas():
            during = counts()
            first.close()
        assert (during, counts()) == ({1}, before)

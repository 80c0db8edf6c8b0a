import numpy as np
import pytest
from scipy import special

import patops as pat
from patops.engines.convolution import Convolution
from patops.engines.kernels import fftw
from patops.maps.smoothing import SPREAD, Smoothing
from patops.maps.time import ExactTime
from patops.solvers.conditioning import Conditioning


@pytest.mark.parametrize("time", [pat.TimeAxis(300, 0.4), pat.TimeAxis(20, 3.7, 11.3), pat.TimeAxis(1, 1.0)])
def test_the_exact_map_is_the_bessel_series(time):
    exact = ExactTime(3, 1.0, time, np.float64, 1)
    records = np.random.default_rng(0).standard_normal(exact.input_shape)
    series = 2 * special.jv(2 * np.arange(records.shape[1])[:, None], 2 * time.times)
    np.testing.assert_allclose(exact.forward(records), records @ series, atol=1e-6)


def test_smoothing_is_the_radial_blackman_window():
    wave = np.cos(np.indices((60, 60)).T @ (0.6, 0.8)).T
    smoothed = Smoothing((60, 60), np.float64, 1).forward(wave)[SPREAD:-SPREAD, SPREAD:-SPREAD]
    gain = 0.42 + 0.5 * np.cos(1) + 0.08 * np.cos(2)
    np.testing.assert_allclose(smoothed[20:40, 20:40], gain * wave[20:40, 20:40], atol=1e-3)


@pytest.mark.parametrize(("offset", "samples"), [(0, 58), (4, 50), (8, 42)])
@pytest.mark.parametrize("is_reachable", [True, False])
def test_convolution_matches_numpy(monkeypatch, offset, samples, is_reachable):
    monkeypatch.setattr(fftw, "is_reachable", lambda: is_reachable)
    rng = np.random.default_rng(0)
    traces, kernels = rng.standard_normal((40, 50)), rng.standard_normal((40, 9))
    convolution = Convolution(traces.shape, kernels, offset, samples, np.float64, 2)
    expected = np.array([np.convolve(*pair) for pair in zip(traces, kernels, strict=True)])
    np.testing.assert_allclose(convolution.forward(traces), expected[:, offset : offset + samples], atol=1e-12)
    assert pat.dot_test(convolution) < 1e-12


def test_conditioning_passes_its_band_and_nothing_else():
    time, alive = pat.TimeAxis(2000, 25e-9), np.array([1, 1, 1, 0])
    steps = Conditioning(time, alive, remove_offset=True, fade=(50, 50), band=(1e6, 6e6), dtype=float, threads=1)
    tones = 500 + np.sin(2 * np.pi * np.outer([0.2e6, 2.5e6, 15e6, 2.5e6], time.times))
    np.testing.assert_allclose(abs(steps.forward(tones)[:, 500:1500]).max(axis=1), [0, 1, 0, 0], atol=0.01)
    assert pat.dot_test(steps) < 1e-12

import numpy as np
import pytest

import patops as pat
from tests.saved_forms import assert_same, clean, difference, image_of, outcome_of, sinogram

pytestmark = pytest.mark.usefixtures("in_own_folder")


def test_a_blank_first_frame_does_not_decide_the_dead_channels():
    """With the laser off, most channels of a quiet converter read zero throughout. They are alive in the next frame."""
    counts, blank = np.round(2000 * sinogram()), np.zeros((32, 256))
    blank[::4, 100] = 1
    assert_same(image_of(np.array([blank, counts], np.int16))[1:], image_of(counts))


def test_a_blank_first_frame_does_not_decide_the_polarity():
    """The amplifier inverts, and the first frame is only noise. The second is still turned the right way up."""
    blank = 1e-3 * np.random.default_rng(0).standard_normal((32, 256))
    assert_same(image_of(np.array([blank, -sinogram()]))[1:], clean())


def test_a_blank_first_frame_does_not_decide_the_focus():
    """The first frame is only noise. Autofocus still finds the 1540 m/s of the second."""
    blank = 1e-3 * np.random.default_rng(0).standard_normal((32, 256))
    image_of(np.array([blank, sinogram(1540.0)]), sound_speed="auto")
    assert pat.load_result("out.h5").settings["sound_speed"] == pytest.approx(1540, abs=5)


def test_one_very_noisy_channel():
    """A broken channel holds noise ten times the largest signal. It is left out, which costs 6%, and named."""
    traces = sinogram()
    traces[5] = 10 * np.random.default_rng(0).standard_normal(256)
    image, told = outcome_of(traces)
    assert difference(image, clean()) < 0.15
    assert "very noisy: channels 5;" in told


def test_many_dead_channels_are_told_briefly():
    """Channels 77 to 255 are unplugged. That is a range or a count, not a list of 179 numbers."""
    traces, lines = sinogram(count=256), []
    traces[77:] = 0
    image_of(traces, lines.append, layout="receivers,samples")
    assert 0 < max(len(line) for line in lines if "dead" in line) < 200

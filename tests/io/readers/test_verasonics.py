"""A Verasonics workspace is read as its structs describe it, from either kind of MAT-file."""

import numpy as np
import pytest

import patops as pat
from tests.matlab import WRITERS
from tests.saved_forms import X_MM, Y_MM, traces_of

pytestmark = pytest.mark.usefixtures("in_own_folder")
TRACES = np.random.default_rng(0).integers(-2000, 2000, (32, 128)).astype(np.int16)
ELEMENTS_MM = np.column_stack([X_MM, 0 * X_MM, Y_MM, 0 * X_MM])


@pytest.fixture(params=WRITERS)
def save(request):
    def workspace(rows, receive=({},), resource=None, **probe):
        length = len(rows) // len(receive)
        spans = [{"startSample": n * length + 1.0, "endSample": (n + 1.0) * length} for n in range(len(receive))]
        probe = {"units": "mm", "frequency": 5.0, "ElementPos": ELEMENTS_MM} | probe
        events = [span | event for span, event in zip(spans, receive, strict=True)]
        variables = {"RcvData": (rows,), "Trans": probe, "Receive": events, "ImgData": np.ones((64, 64))}
        return WRITERS[request.param]("scan.mat", variables | ({"Resource": resource} if resource else {}))

    return workspace


def test_elements_are_wired_by_the_connector(save):
    columns = np.random.default_rng(1).permutation(48)[:32]
    rows = np.zeros((128, 48), np.int16)
    rows[:, columns] = TRACES.T
    np.testing.assert_array_equal(traces_of(save(rows, Connector=columns[:, None] + 1.0))[0, 0], TRACES)


def test_the_acquisitions_of_a_frame_are_frames_with_their_own_times(save):
    event = {"decimSampleRate": 20.0, "startDepth": 5.0}
    scan = pat.load_scan(save(np.vstack([TRACES.T, -TRACES.T]), receive=[event, event]))
    np.testing.assert_array_equal(scan.traces[:, 0], [TRACES, -TRACES])
    assert (scan.time.dt, scan.time.start) == pytest.approx((50e-9, 2e-6))


def test_acquisitions_that_hear_different_elements_are_one_shot(save):
    halves = [{"Apod": (np.arange(32) // 16 == half)[None].astype(float)} for half in (0, 1)]
    name = save(np.vstack([TRACES[:16].T, TRACES[16:].T]), receive=halves, Connector=np.arange(32.0)[:, None] % 16 + 1)
    np.testing.assert_array_equal(traces_of(name), [[TRACES]])


def test_positions_in_wavelengths(save):
    speed = {"Parameters": {"speedOfSound": 1480.0}}
    name = save(TRACES.T, resource=speed, units="wavelengths", ElementPos=ELEMENTS_MM / 0.296)
    for positions in (None, "scan.mat:Trans.ElementPos"):
        found = pat.load_scan(name, positions=positions).receivers.positions
        np.testing.assert_allclose(1e3 * found, ELEMENTS_MM[:, :3], atol=1e-9)
    with pytest.raises(ValueError, match="are in wavelengths; leave out positions_unit"):
        pat.load_scan(name, positions="scan.mat:Trans.ElementPos", positions_unit="mm")


def test_iq_pairs_are_refused(save):
    with pytest.raises(ValueError, match="IQ pairs"):
        traces_of(save(TRACES.T, receive=[{"sampleMode": "BS100BW"}]))

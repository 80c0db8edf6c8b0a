"""The choice of threads from step to step, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import cases
from patops.engines.kernels import pacing


@pytest.fixture
def workers_taken(monkeypatch):
    """Run 2000 steps that take `cost(step, workers)` seconds, and return how many workers each had."""
    state = SimpleNamespace(now=0.0, workers=None)
    monkeypatch.setattr(pacing, "time", SimpleNamespace(perf_counter=lambda: state.now))
    monkeypatch.setattr(pacing.threads, "limit", lambda workers: setattr(state, "workers", workers))

    def run(cost):
        taken = []
        for step in pacing.Pacer(2).paced(range(2000)):
            taken.append(state.workers)
            state.now += cost(step, state.workers)
        assert state.workers is None
        return np.array(taken)

    return run


def test_one_slow_step_in_a_while_costs_no_thread(workers_taken):
    taken = workers_taken(lambda step, workers: 0.016 / workers + 0.04 * (step % 32 == 31))
    assert (taken[3:] == 2).all()


def test_threads_that_stall_are_given_up_and_then_taken_back(workers_taken):
    taken = workers_taken(lambda step, workers: 0.03 if workers == 2 and step < 1000 else 0.01 / workers)
    assert np.mean(taken[:1000] == 1) > 0.95
    assert (taken[1600:] == 2).all()


def test_a_gradients_replays_are_not_taken_for_stalls(monkeypatch):
    case = cases.scan(24, 2, 60, count=4)
    A, image = case.operator(engine="stepping"), case.image()
    paced_runs = []
    monkeypatch.setattr(pacing.Pacer, "paced", lambda _, steps: paced_runs.append(steps) or iter(steps))
    data = A.forward(image)
    assert len(paced_runs) == 1
    A.sound_speed_gradient(image, data)
    assert len(paced_runs) == 1

"""No kernel runs stale code."""

import pytest

from patops.engines.green import binning_kernel, frames_kernel, locating
from patops.engines.kernels.jit import fingerprint
from tests.scans import python


@pytest.mark.parametrize(("module", "name"), [(locating, "FINE"), (frames_kernel, "WINDOW"), (frames_kernel, "LANES")])
def test_a_constant_that_is_compiled_in_changes_the_key(monkeypatch, module, name):
    before = fingerprint(frames_kernel.scatter.py_func)
    monkeypatch.setattr(module, name, 2 * getattr(module, name))
    assert fingerprint(frames_kernel.scatter.py_func) != before


def test_the_key_is_the_same_in_another_process():
    code = "from patops.engines.green.binning_kernel import gather; from patops.engines.kernels.jit import fingerprint"
    assert python(f"{code}; print(fingerprint(gather.py_func))").strip() == fingerprint(binning_kernel.gather.py_func)

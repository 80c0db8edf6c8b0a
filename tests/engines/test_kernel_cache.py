"""No kernel runs stale code."""

import subprocess
import sys
from pathlib import Path

import pytest

from patops.engines.green import binning_kernel, frames_kernel, locating
from patops.engines.kernels.jit import fingerprint
from patops.engines.kernels.simd import LANES
from tests.scans import python


@pytest.mark.parametrize(("module", "name"), [(locating, "FINE"), (frames_kernel, "WINDOW"), (frames_kernel, "LANES")])
def test_a_constant_that_is_compiled_in_changes_the_key(monkeypatch, module, name):
    before = fingerprint(frames_kernel.scatter.py_func)
    monkeypatch.setattr(module, name, 2 * getattr(module, name))
    assert fingerprint(frames_kernel.scatter.py_func) != before


def test_the_key_is_the_same_in_another_process():
    code = "from patops.engines.green.binning_kernel import gather; from patops.engines.kernels.jit import fingerprint"
    assert python(f"{code}; print(fingerprint(gather.py_func))").strip() == fingerprint(binning_kernel.gather.py_func)


def test_the_width_of_the_vectors_changes_the_key(monkeypatch):
    code = (
        "from patops.engines.kernels import dense_product, jit; print(jit.fingerprint(dense_product._multiply.py_func))"
    )
    keys = set()
    for lanes in "8", "16":
        monkeypatch.setenv("PATOPS_LANES", lanes)
        keys.add(python(code))
    assert len(keys) == 2


@pytest.mark.slow
def test_the_other_width_passes_the_tests_of_all_that_use_it(monkeypatch):
    """Vectors of either width run on any processor."""
    monkeypatch.setenv("PATOPS_LANES", str(24 - LANES))
    files = [str(Path(__file__).with_name(f"test_{name}.py")) for name in ("ring", "planar", "hybrid", "stencil")]
    files.append(str(Path(__file__).parents[1] / "solvers" / "test_restored.py"))
    done = subprocess.run([sys.executable, "-m", "pytest", "-q", *files], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]

"""Failures that are one line, with no traceback."""

import json
import re
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.saved_forms import arguments, command, mat_bytes, outcome_of, posix_only, sinogram

pytestmark = pytest.mark.usefixtures("in_own_folder")


@pytest.mark.slow
def test_a_corrupted_mat_file_does_not_crash():
    """One byte is wrong: the type of the array's numbers. The file is called damaged, and Python survives."""
    raw = bytearray(mat_bytes(rf=sinogram()))
    raw[raw.index(struct.pack("=II", 9, 8 * 32 * 256))] = 0
    Path("scan.mat").write_bytes(raw)
    done = command("scan.mat")
    assert done.returncode == 1, f"exit status {done.returncode}"
    assert re.search("patops: error: .*scan.mat", done.stderr)


def test_a_deeply_nested_scan_file():
    """Brackets a thousand deep are a faulty scan file like any other, not a RecursionError."""
    Path("scan.toml").write_text("[image]\nsize = " + "[" * 1000 + "]" * 1000)
    try:
        image, told = outcome_of(sinogram(), scan="scan.toml")
    except RecursionError:
        image, told = None, "RecursionError"
    assert image is None
    assert "scan.toml" in told


@posix_only
def test_ctrl_c_while_the_command_starts():
    """Ctrl-C comes during the first seconds, while SciPy is imported. The command stops without a traceback."""
    np.save("scan.npy", sinogram())
    press = """
import signal, sys
class CtrlC:
    pressed = False
    def find_spec(self, name, *_):
        if name == "scipy" and not self.pressed:
            self.pressed = True
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, CtrlC())
"""
    done = command("scan.npy", before=press)
    assert "Traceback" not in done.stderr
    assert done.returncode in (130, -signal.SIGINT)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.slow
def test_the_memory_check_heeds_ulimit():
    """Under `ulimit -v` of 3 GB, an operator that needs 5 GB is refused by its estimate, before any work."""
    script = """
import resource
import patops as pat
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
scan = pat.Grid((12_000, 12_000), 1e-5), pat.Medium(1500.0), pat.Receivers.ring(8, 1e-3), pat.TimeAxis(8, 2e-8)
pat.PhotoacousticOperator(*scan, engine="stepping", threads=1)
"""
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60).stderr
    assert re.search(r"needs about .* GB", errors), errors[-300:] or "it was not refused"


@pytest.mark.slow
def test_losing_the_scheduler():
    """The Dask scheduler dies during a run. The command ends with an error that names it, and no traceback."""
    pytest.importorskip("distributed")
    np.save("scan.npy", sinogram())
    serve = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file address.json"
    started = [subprocess.Popen([sys.executable, "-m", "distributed.cli.dask_scheduler", *serve.split()])]
    try:
        announced, deadline = Path("address.json"), time.monotonic() + 60
        while not (announced.exists() and announced.read_text().endswith("}")) and time.monotonic() < deadline:
            time.sleep(0.1)
        flags = arguments("scan.npy", scheduler=json.loads(announced.read_text())["address"])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(run := subprocess.Popen([sys.executable, "-m", "patops", *flags], **pipes))
        assert any("waiting for a worker" in line for line in run.stdout)
        time.sleep(1)
        started[0].kill()
        errors = run.communicate(timeout=90)[1]
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert "Traceback" not in errors, errors[-500:]
    assert run.returncode == 1
    assert re.search("patops: error: .*scheduler", errors)

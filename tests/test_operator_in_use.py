"""The operator as people really use it: copied, shared, forked and interrupted."""

import copy
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import patops as pat
from patops.engines.kernels import fftw_library
from tests.closed_forms import relative_error
from tests.scans import DX, python, rough_medium

IMAGE = np.random.default_rng(0).integers(0, 9, (30, 26)).astype(float)
ENERGY = """
import numpy as np, patops as pat
scan = pat.Grid((150, 150), 1e-4), pat.Medium(1500), pat.Receivers.ring(4, 1e-3), pat.TimeAxis(50, 2e-8)
A = pat.PhotoacousticOperator(*scan, engine="stepping")
print(float(np.sum(A.forward(np.ones((150, 150))) ** 2)), A._problem.threads)
"""


@pytest.fixture(scope="module", params=["stepping", "green"])
def used(request):
    """An operator that has already run, and what it gave."""
    medium = rough_medium(IMAGE.shape) if request.param == "stepping" else pat.Medium(1500)
    pml = 80 if request.param == "stepping" else None  # Large enough for two threads.
    receivers = pat.Receivers.ring(40, 1.4e-3, 2 * DX)
    A = pat.PhotoacousticOperator(
        pat.Grid(IMAGE.shape, DX), medium, receivers, pat.TimeAxis(90, 2e-8), engine=request.param, pml=pml
    )
    return A, A.forward(IMAGE)


@pytest.fixture(scope="module")
def energy():
    return pytest.approx(float(python(ENERGY).split()[0]), rel=1e-5)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda A: pickle.loads(pickle.dumps(A))])
def test_copies_give_the_same_result(used, duplicate):
    A, expected = used
    np.testing.assert_array_equal(duplicate(A).forward(IMAGE), expected)
    np.testing.assert_array_equal(duplicate(A.T).T @ IMAGE.ravel(), expected.ravel())


def test_threads_can_share_it(used):
    A, expected = used
    with ThreadPoolExecutor(4) as pool:
        for scale, traces in zip(
            (1, 2, 4, 8) * 2, pool.map(A.forward, [IMAGE * s for s in (1, 2, 4, 8) * 2]), strict=True
        ):
            np.testing.assert_array_equal(traces, scale * expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_a_process_pool_can_use_it(used, method):
    A, expected = used
    with multiprocessing.get_context(method).Pool(1) as pool:
        for sent in (A, A.temporal @ A.propagation @ A.source):
            assert relative_error(pool.apply_async(sent.matvec, [IMAGE.ravel()]).get(100), expected.ravel()) < 1e-5


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_use_the_one_it_inherits(used):
    A, expected = used
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_array_equal(A.forward(IMAGE), expected), daemon=True
    )
    child.start()
    child.join(100)
    assert child.exitcode == 0


def test_any_kind_of_array_is_accepted_and_left_alone(used):
    A, expected = used
    read_only = np.broadcast_to(IMAGE.astype(np.float32), IMAGE.shape)
    for image in (
        read_only,
        np.asfortranarray(IMAGE),
        np.repeat(IMAGE, 2, 1)[:, ::2],
        IMAGE.astype(">i2"),
        IMAGE.tolist(),
    ):
        np.testing.assert_array_equal(A.forward(image), expected)
        np.testing.assert_array_equal(image, IMAGE)
    np.testing.assert_array_equal(A.forward(IMAGE * (1 + 2j)), expected * (1 + 2j))
    np.testing.assert_array_equal(A.H @ (1j * expected.ravel()), 1j * A.backward(expected).ravel())


@pytest.mark.parametrize("layer", ["default", "workqueue"])
@pytest.mark.slow
def test_any_number_of_threads_gives_the_same_result(layer):
    code = """
import numpy as np, patops as pat
from concurrent.futures import ThreadPoolExecutor
cases = {(30, 26): {"engine": "green"}, (300, 330): {"time_correction": "kspace"}, (40, 38, 47): {"pml": 4}}
for shape, options in cases.items():
    receivers = pat.Receivers.points(np.random.default_rng(0).uniform(-4e-4, 4e-4, (37, len(shape))))
    scan = pat.Grid(shape, 1e-4), pat.Medium(1500), receivers, pat.TimeAxis(4, 2e-8)
    operators = [pat.PhotoacousticOperator(*scan, threads=n, **options) for n in (1, 3, 7)]
    first, *others = ThreadPoolExecutor(3).map(lambda A: A.backward(A.forward(np.ones(shape))), operators)
    print(all((other == first).all() for other in others))
"""
    assert python(code, NUMBA_NUM_THREADS="7", NUMBA_THREADING_LAYER=layer).split() == ["True"] * 3


@pytest.mark.slow
def test_omp_proc_bind_costs_no_cores(energy):
    bound, free = python(ENERGY, OMP_PROC_BIND="true").split(), python(ENERGY).split()
    assert (float(bound[0]), bound[1]) == (energy, free[1])
    assert float(python("import pyfftw" + ENERGY, OMP_PROC_BIND="true").split()[0]) == energy


@pytest.mark.slow
def test_corrupt_caches_are_rebuilt(tmp_path, energy):
    shutil.copytree(Path(pat.__file__).parent, tmp_path / "patops")
    environment = {"PYTHONPATH": str(tmp_path), "PATOPS_CACHE_DIR": str(tmp_path / "wisdom")}
    python(ENERGY, **environment)
    for pattern in ("*.wisdom", "sweep*.nbc", "transducers*.nbi"):
        cached = list(tmp_path.rglob(pattern))
        assert cached
        for path in cached:
            path.write_bytes(path.read_bytes()[:60] + b"\xff" * 40)
    assert float(python(ENERGY, **environment).split()[0]) == energy


@pytest.mark.slow
def test_nowhere_to_write_costs_only_time(tmp_path, energy):
    # A file where each cache folder would be stops even the superuser.
    shutil.copytree(Path(pat.__file__).parent, tmp_path / "patops", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    blocked = str(tmp_path / "patops" / "__pycache__" / "home")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PATOPS_CACHE_DIR"), blocked)
    assert float(python(ENERGY, PYTHONPATH=str(tmp_path), **places).split()[0]) == energy
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    code = """
import numpy as np, patops as pat, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
scan = pat.Grid((100,) * 3, 1e-4), pat.Medium(1500), pat.Receivers.hemisphere(2, 1e-3), pat.TimeAxis(2, 1e-2)
A = pat.PhotoacousticOperator(*scan, engine="stepping")
step = type(A.propagation.scheme.start()).step
type(A.propagation.scheme.start()).step = lambda wave: (step(wave), print(flush=True))
A.forward(np.ones((100,) * 3))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            run.stdout.readline()
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=60)[1]
        finally:
            run.kill()


@pytest.mark.slow
def test_planning_beside_the_users_own_pyfftw(tmp_path):
    """FFTW's planner serves one thread at a time. Building operators while another thread plans must not abort."""
    script = """
import itertools, threading
import numpy as np, patops as pat, pyfftw
def apply(n):
    scan = pat.Grid((n, n + 2), 1e-4), pat.Medium(1500.0), pat.Receivers.ring(4, 4e-4), pat.TimeAxis(8, 2e-8)
    pat.PhotoacousticOperator(*scan, engine="stepping", threads=1).forward(np.ones((n, n + 2)))
def plan():
    for n in itertools.takewhile(lambda _: not finished.is_set(), itertools.cycle(range(300, 2000, 7))):
        pyfftw.FFTW(pyfftw.empty_aligned(n, "complex64"), pyfftw.empty_aligned(n, "complex64"))
apply(12)
finished, other = threading.Event(), threading.Thread(target=plan, daemon=True)
other.start()
for n in range(20, 92, 12):
    apply(n)
finished.set()
other.join()
"""
    assert python(script + "print('done')", PATOPS_CACHE_DIR=str(tmp_path)) == "done\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
@pytest.mark.slow
def test_ctrl_c_is_heard_where_fftw_is_hidden():
    script = """
import signal
import patops as pat
from patops.engines.kernels import fftw
fftw._library = lambda: None
grid = pat.Grid((64, 64), 1e-4)
scan = grid, pat.Medium(1500.0), pat.Receivers.ring(8, 2.5e-3)
pat.PhotoacousticOperator(*scan, pat.TimeAxis(5, 2e-8), engine="stepping").forward(pat.phantoms.vessels(grid))
A = pat.PhotoacousticOperator(*scan, pat.TimeAxis(20, 1e-4), engine="stepping")
signal.signal(signal.SIGALRM, signal.default_int_handler)
for delay in (0.05, 0.1, 0.15):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        A.forward(pat.phantoms.vessels(grid))
    except KeyboardInterrupt:
        print("stopped")
"""
    assert python(script).split() == ["stopped"] * 3


def test_fftw_is_sought_in_the_dlls_of_a_windows_wheel(tmp_path):
    names = ["pyfftw/libfftw3-3.dll", "pyfftw/libfftw3f-3.dll", "pyfftw/libfftw3l-3.dll", "pyfftw.libs/fftw3f-1a2b.dll"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    extension = tmp_path / "pyfftw" / "pyfftw.cp311-win_amd64.pyd"
    assert list(fftw_library._candidates(extension, "fftwf")) == [extension, tmp_path / names[1], tmp_path / names[3]]
    assert list(fftw_library._candidates(extension, "fftw")) == [extension, tmp_path / names[0]]

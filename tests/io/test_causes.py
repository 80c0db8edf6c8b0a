"""A refusal names its true cause, and a job that is stopped leaves nothing in the way."""

import errno
import gzip
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import patops as pat
from patops.io.writers.atomic import claimed
from patops.processes import own_tag
from tests.made_results import result_of
from tests.saved_forms import X_MM, arguments, posix_only, run_patops, sinogram, traces_of
from tests.scans import ROOT

pytestmark = pytest.mark.usefixtures("in_own_folder")
NOISE = np.random.default_rng(0).standard_normal((256, 2000))


def write_packed(name, values):
    with gzip.open(name, "wb", 1) as stream:
        np.save(stream, values)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("name", ["scan.mat", "scan.npy.gz"])
def test_a_full_temporary_folder_is_named(name):
    savemat("scan.mat", {"rf": NOISE})
    write_packed("scan.npy.gz", NOISE)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))"
    assert f"no room to unpack {name}" in run_patops("info", name, before=limit).stderr


def test_a_file_that_another_program_writes_is_named():
    with h5py.File("scan.h5", "w") as file:
        file["rf"] = NOISE
    hold = "import h5py, sys; file = h5py.File('scan.h5', 'r+'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(OSError, match="another program"):
            traces_of("scan.h5")


@pytest.mark.parametrize("rows", [20, 1000])
def test_a_header_past_the_limit_is_named(rows):
    np.savetxt("scan.csv", NOISE.T[:rows, :8], delimiter=",", header="\n".join(["a remark"] * 300), comments="")
    with pytest.raises(ValueError, match="200 lines, which is the limit for a header"):
        traces_of("scan.csv")


def test_a_file_of_another_format_is_not_called_damaged():
    Path("scan.h5").write_text("1,2,3\n4,5,6\n")
    with pytest.raises(ValueError, match=r"does not start as a \.h5 file"):
        traces_of("scan.h5")


@posix_only
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_disk_without_locks_works_and_keeps_two_runs_apart(monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    machine = own_tag().partition("_")[0]
    running = Path(f".images.h5.{machine}_{os.getppid()}.claim")
    running.touch()
    with pytest.raises(FileExistsError, match="another run"):
        result_of().save("images.h5")
    running.rename(f".images.h5.{machine}_{2**30}.claim")
    Path(".images.h5.elsewhere_1.claim").touch()
    with claimed(Path("images.h5"), overwrite=False), pytest.raises(FileExistsError, match="another run"):
        result_of().save("images.h5")
    assert [result_of().save("images.h5")] == list(Path().iterdir())


def test_hdf5_is_read_on_a_disk_without_locks(monkeypatch):
    def file(*arguments, locking=None):
        if locking is not False:
            raise OSError(errno.ENOLCK, "Unable to synchronously open file (unable to lock file, errno = 37)")
        return real(*arguments, locking=False)

    path, real = result_of().save("images.h5"), h5py.File
    monkeypatch.setattr("h5py.File", file)
    np.testing.assert_array_equal(pat.load_result(path).image, result_of().image)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("signal", ["SIGTERM", "SIGKILL"])
def test_a_killed_job_leaves_nothing(signal, tmp_path, monkeypatch):
    """After SIGTERM it clears up itself, and after SIGKILL the next run does."""
    write_packed("scan.npy.gz", sinogram())
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    kill = (
        "import os, signal, sys; sys.addaudithook(lambda event, given: event == 'os.mkdir' "
        f"and str(given[0]).endswith('.partial') and os.kill(os.getpid(), signal.{signal}))"
    )
    assert run_patops(*arguments("scan.npy.gz"), before=kill).returncode == {"SIGTERM": 143, "SIGKILL": -9}[signal]
    if signal == "SIGKILL":
        assert list(Path("temporary").rglob("*.npy"))
        assert run_patops(*arguments("scan.npy.gz")).returncode == 0
    assert not [*Path("temporary").glob("patops-*"), *Path().glob(".*")]


def test_a_worker_started_as_the_manual_says_may_use_its_machines_memory():
    parse = pytest.importorskip("distributed.worker_memory").parse_memory_limit
    lines = re.findall("dask worker .*", (ROOT / "docs" / "batches.md").read_text("utf-8"))
    flags = [{"memory-limit": "auto"} | dict(re.findall(r"--(\S+) (\w+)", line)) for line in lines]
    limits = [parse(each["memory-limit"], int(each["nthreads"]), 16, logger=logging.getLogger()) for each in flags]
    assert limits == [None, None]


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("info scan", "did you mean scan.mat"),
        ("info scan.mat:rf", "add --variable rf"),
        ("info scan.npy --positions ring", "there is no file ring; check the path, or did you mean ring.csv"),
        ("info scan.mat --positions x", "one coordinate for each of 32 receivers; for a straight array give --pitch"),
        ("view images.png", "images.png is a picture"),
    ],
)
def test_a_near_miss_gets_an_answer_that_helps(command, words, advice):
    savemat("scan.mat", {"rf": NOISE[:32], "x": X_MM[:, None]})
    np.save("scan.npy", NOISE[:32])
    for name in ("ring.csv", "images.png"):
        Path(name).write_text("1")
    assert advice in command(*words.split())[2]

"""No finished frame is lost, mixed or overwritten."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import patops as pat
from patops.workflows.running import cluster
from patops.workflows.running.imager import Imager
from tests.closed_forms import relative_error
from tests.scans import RING_SETTINGS, flags, ring_sinogram

FRAMES = 12


@pytest.fixture
def study(tmp_path):
    np.save(tmp_path / "study.npy", [ring_sinogram(speed=1480 + 4 * frame) for frame in range(FRAMES)])
    return tmp_path / "study.npy"


@pytest.fixture
def run(study, tmp_path, image_of):
    def reconstruct(name="out.h5", **options):
        reconstruct.lines = []
        return pat.load_result(
            pat.reconstruct_file(study, tmp_path / name, report=reconstruct.lines.append, **RING_SETTINGS | options)
        ).image

    return reconstruct


def interrupt_after(images):
    def progress(done, _):
        if done >= images:
            raise KeyboardInterrupt

    return progress


def test_selected_frames_are_those_of_the_whole_and_one_operator_serves_all(run, monkeypatch):
    built, build = [], Imager.__init__
    monkeypatch.setattr(Imager, "__init__", lambda *args: built.append(build(*args)))
    whole = run()
    assert len(built) == 1
    np.testing.assert_array_equal(run("part.h5", frames="1,4-5,9:"), whole[[1, 4, 5, 9, 10, 11]])


def test_ctrl_c_resumes_without_repeating_work(run, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt_after(5))
    assert not (tmp_path / "out.h5").exists()
    damaged = next((tmp_path / "out.h5.partial").glob("*.npy"))
    damaged.write_bytes(damaged.read_bytes()[:200])
    resumed = run()
    assert f"resuming: 4 of {FRAMES} images are already finished" in run.lines
    np.testing.assert_array_equal(resumed, run("plain.h5"))
    assert not (tmp_path / "out.h5.partial").exists()


@pytest.mark.slow
def test_a_kill_loses_no_finished_frame(run, study, tmp_path):
    slow = {"iterations": 60, "tolerance": 0}
    words = [
        sys.executable,
        "-m",
        "patops",
        "reconstruct",
        study,
        "-o",
        tmp_path / "out.h5",
        *flags(RING_SETTINGS | slow),
    ]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as victim:
        while len(list(tmp_path.glob("out.h5.partial/*.npy"))) < 2 and victim.poll() is None:
            time.sleep(0.005)
        victim.kill()
    finished = len(list(tmp_path.glob("out.h5.partial/*.npy")))
    resumed = run(**slow)
    assert f"resuming: {finished} of {FRAMES} images are already finished" in run.lines
    assert relative_error(resumed, run("plain.h5", **slow)) < 1e-5


@pytest.mark.parametrize("writes", [4, FRAMES + 1])
def test_a_full_disk_loses_no_finished_frame(run, tmp_path, monkeypatch, writes):
    room, put_in_place = iter(range(writes)), Path.replace

    def replace(draft, path):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return put_in_place(draft, path)

    with monkeypatch.context() as full:
        full.setattr(Path, "replace", replace)
        with pytest.raises(OSError, match=r"cannot write.*space"):
            run()
    assert not (tmp_path / "out.h5").exists()
    resumed = run()
    assert f"resuming: {writes - 1} of {FRAMES} images are already finished" in run.lines
    np.testing.assert_array_equal(resumed, run("plain.h5"))


@pytest.mark.slow
def test_changed_settings_or_data_never_mix_with_old_frames(run, study):
    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt_after(3))
    with pytest.raises(FileExistsError, match=r"settings differ \(tv\).*--overwrite"):
        run(tv=0.01)
    np.save(study, np.load(study) * 2)
    np.testing.assert_array_equal(run(), run("plain.h5"))
    with pytest.raises(KeyboardInterrupt):
        run("other.h5", progress=interrupt_after(3))
    np.testing.assert_array_equal(run("other.h5", tv=0.01, overwrite=True), run("regular.h5", tv=0.01))


def test_results_and_inputs_are_never_overwritten_unasked(run, study, tmp_path):
    first, written = run(), (tmp_path / "out.h5").stat().st_mtime_ns
    run()
    with pytest.raises(FileExistsError, match="--overwrite"):
        run(iterations=2)
    assert (tmp_path / "out.h5").stat().st_mtime_ns == written
    assert relative_error(run(iterations=2, overwrite=True), first) > 0.01
    with pytest.raises(ValueError, match="is an input"):
        run(study.name, overwrite=True)


def test_two_runs_cannot_share_an_output(run):
    with pytest.raises(FileExistsError, match="another run"):
        run(progress=lambda *_: run())


def test_a_broken_frame_is_named_and_earlier_ones_kept(run, study, tmp_path):
    frames = np.load(study)
    frames[6, 17, 120] = np.nan
    np.save(study, frames)
    with pytest.raises(ValueError, match=r"frame 6.*NaN.*--dead-channels 17"):
        run()
    assert len(list(tmp_path.glob("out.h5.partial/*.npy"))) == 6


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
@pytest.mark.slow
def test_dask_gives_the_plain_result_though_a_worker_is_killed(run, study, tmp_path, command):
    plain = run("plain.h5", threads=1)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=tmp_path) as local, Client(local) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, _):
            if done >= 2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert relative_error(run(client=client, progress=kill_one, threads=1), plain) < 1e-5
        assert not victims
        status, *_ = command(
            "reconstruct", study, "-o", "flag.h5", "--scheduler", local.scheduler_address, *flags(RING_SETTINGS)
        )
        assert status == 0
        assert relative_error(pat.load_result("flag.h5").image, plain) < 1e-5


def test_a_worker_builds_its_operator_once(monkeypatch):
    built = []
    monkeypatch.setattr(cluster, "Imager", lambda plan: built.append(plan) or np.negative)
    assert [cluster._image(batch, batch, 1) for batch in "aab"] == [-1] * 3
    assert built == ["a", "b"]


def test_a_frames_image_does_not_depend_on_its_company(image_of, tmp_path):
    rng = np.random.default_rng(0)
    frames = np.array(
        [np.roll(ring_sinogram(), shift, axis=0) + 0.002 * rng.standard_normal((32, 240)) for shift in range(11)]
    )
    np.save(tmp_path / "frames.npy", frames)
    together = image_of(tmp_path / "frames.npy", tv=0.003)
    for frame in (2, 9):
        np.testing.assert_array_equal(image_of(tmp_path / "frames.npy", tv=0.003, frames=frame)[0], together[frame])


@pytest.fixture
def quick(tmp_path):
    """A study of two wavelengths whose frames are imaged side by side, and a call that images it."""
    noise = 0.002 * np.random.default_rng(0).standard_normal((FRAMES, 2, 32, 240))
    np.save(tmp_path / "quick.npy", ring_sinogram() * [[[1]], [[2]]] + noise)
    settings = RING_SETTINGS | {
        "method": "restored",
        "engine": "ring",
        "layout": "frames,wavelengths,receivers,samples",
    }

    def reconstruct(name="out.h5", **options):
        reconstruct.lines = []
        path = pat.reconstruct_file("quick.npy", name, report=reconstruct.lines.append, **settings | options)
        return pat.load_result(path).image

    with contextlib.chdir(tmp_path):
        yield reconstruct


def test_frames_side_by_side_are_those_made_one_by_one(quick):
    whole = quick()
    np.testing.assert_array_equal(quick("serial.h5", threads=1), whole)
    np.testing.assert_array_equal(quick("part.h5", frames=7, wavelengths=1), whole[7:8, 1:])
    assert relative_error(quick("green.h5", engine="green"), whole) < 2e-3


def test_frames_side_by_side_resume_and_keep_those_before_a_broken_one(quick, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        quick(progress=interrupt_after(5))
    np.testing.assert_array_equal(quick(), quick("plain.h5"))
    frames = np.load("quick.npy")
    frames[9, 0, 17, 120] = np.nan
    np.save("quick.npy", frames)
    with pytest.raises(ValueError, match=r"frame 9, wavelength 0.*NaN"):
        quick("broken.h5")
    assert len(list(tmp_path.glob("broken.h5.partial/*.npy"))) == 18


def test_an_image_is_made_again_when_another_wavelength_of_its_frame_changes(quick):
    with pytest.raises(KeyboardInterrupt):
        quick(progress=interrupt_after(3), wavelengths=0)
    frames = np.load("quick.npy")
    frames[1, 1, 5, 100] += 0.01
    np.save("quick.npy", frames)
    quick(wavelengths=0)
    assert f"resuming: 2 of {FRAMES} images are already finished" in quick.lines

import re

import matplotlib.image
import numpy as np
import pytest

from tests.scans import RING_SETTINGS, flags, ring_sinogram


@pytest.fixture
def ring(tmp_path):
    np.save(tmp_path / "ring.npy", ring_sinogram())
    return ["reconstruct", "ring.npy", *flags(RING_SETTINGS)]


def test_the_demo_reconstructs_and_draws(command, tmp_path):
    status, output, _ = command("demo")
    assert status == 0
    assert float(re.search(r"([\d.]+)%", output)[1]) < 20
    assert matplotlib.image.imread(tmp_path / "patops-demo.png").std() > 0.1


def test_reconstruct_says_what_it_chose_shows_progress_and_draws(command, ring, tmp_path):
    status, output, bar = command(*ring, "-o", "a $x$.h5", "--sound-speed", "auto", "--delay", "-0.001us")
    assert status == 0
    for said in (
        "40 x 40 x 1",
        "by autofocus",
        "spherical",
        "window",
        "band",
        "offset removed",
        "dead channels",
        "green",
    ):
        assert said in output
    assert "100%" in bar
    assert (tmp_path / "a $x$.png").exists()


def test_a_preview_never_replaces_someone_elses_picture(command, ring, tmp_path):
    (tmp_path / "out.png").write_text("mine")
    assert "out-2.png" in command(*ring, "-o", "out.h5")[1]
    assert (tmp_path / "out.png").read_text() == "mine"


def test_info_says_what_is_there_and_what_is_missing(command, ring):
    status, output, _ = command("info", "ring.npy", "--sampling-rate", "40MHz")
    assert status == 0
    assert "32 receivers, 240 samples" in output
    assert re.findall(r"\((--[\w-]+)", output.splitlines()[-1]) == ["--sound-speed", "--ring-radius"]


@pytest.mark.parametrize("name", ["demo", "info", "simulate", "reconstruct", "experiment"])
def test_help(command, name):
    status, output, _ = command(name, "--help")
    assert (status, output.split()[:3]) == (0, ["usage:", "patops", name])


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ([], "-o"),
        (["-o", "out.png"], ".h5"),
        (["-o", "no/out.h5"], "no folder"),
        (["-o", "a.h5", "--spacing", "fine"], "--spacing"),
    ],
)
def test_a_slip_gets_one_line(command, ring, words, named):
    status, _, errors = command(*ring, *words)
    assert status
    assert errors.count("\n") == 1
    assert named in errors


def test_ctrl_c_says_how_to_resume(command, ring, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("patops.workflows.running.series.SeriesMaker.make", interrupt)
    status, _, errors = command(*ring, "-o", "out.h5")
    assert status == 130
    assert "resumes" in errors

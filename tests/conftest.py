import itertools
import os

import matplotlib
import pytest
from hypothesis import settings

import patops as pat
from patops.cli.main import main
from tests.scans import RING_SETTINGS
from tests.strangers import public_folder

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Processes that share the cores must not spin while they wait. They inherit this.
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def image_of(tmp_path, monkeypatch):
    """Reconstruct a file of the small ring scan, without the preview; what is reported is kept in `.lines`."""
    monkeypatch.setattr("patops.workflows.reports.pictures.preview", lambda *_: "no preview")
    numbers = itertools.count()

    def run(path, base=RING_SETTINGS, **settings):
        run.lines, output = [], tmp_path / f"result-{next(numbers)}.h5"
        pat.reconstruct_file(path, output, report=run.lines.append, **(base | settings))
        run.result = pat.load_result(output)
        return run.result.image

    return run


@pytest.fixture
def measured():
    """Other people's scans are never in the repository; the tests that need them skip without them."""

    def find(name):
        path = public_folder() / name
        if not path.exists():
            pytest.skip(f"{name} is not in the folder that PATOPS_TEST_DATA names")
        return path

    return find


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    """Names stay relative, so that no word of a message comes from a test's folder. No preview is drawn."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("patops.workflows.reports.pictures.preview", lambda *_: "no preview")

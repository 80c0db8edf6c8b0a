"""The manual's examples run."""

import contextlib
import doctest
import importlib.util
import re
import shlex
import shutil

import numpy as np
import pytest
from distributed import LocalCluster
from matplotlib import pyplot

import patops as pat
from docs import api, flags
from patops.cli.arguments import parser
from patops.io.layers import layers_of
from patops.settings.table import DESCRIPTIONS, Settings, updated
from tests.scans import ROOT
from tests.stand_ins import MAKERS, labels_for

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]
EXAMPLES = [
    found
    for name in pat.__all__
    for found in doctest.DocTestFinder().find(getattr(pat, name), name, globs={"np": np, "pat": pat})
    if found.examples
]


def lacks_an_extra(code):
    return not all(
        map(importlib.util.find_spec, re.findall(r"^(?:import|from) (?:patops\.)?(torch|deepinv)", code, re.M))
    )


@pytest.fixture
def in_the_manual(command, measured, tmp_path, monkeypatch):
    """Run one of the manual's commands, on a stand-in for its file. Only the viewer's window is left out."""
    monkeypatch.setattr("patops.cli.commands.view", lambda paths, **_: list(map(layers_of, paths)))

    def run(words):
        if words[0] == "experiment":
            parser().parse_args(words)
            return  # These take many minutes; test_experiments.py runs their code.
        source = words[1] if len(words) > 1 else ""
        if source == "mouse_msot.hdf5" and not (tmp_path / source).exists():
            shutil.copyfile(measured(source), source)
        elif source in MAKERS and not (tmp_path / source).exists():
            MAKERS[source](source)
        if "labels.npy" in words:
            labels_for(source)
        words = [*words, "--overwrite"] if "-o" in words else words
        with contextlib.ExitStack() as stack:
            if "--scheduler" in words:
                cluster = stack.enter_context(LocalCluster(n_workers=1, processes=False, dashboard_address=None))
                words[words.index("--scheduler") + 1] = cluster.scheduler_address
            status, _, errors = command(*words)
        assert status == 0, errors

    return run


def run_page(page, run, folder):
    """`python` blocks run in order. `py` blocks, which need another program or are the gallery's, only compile."""
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (folder / title).write_text(text)
        elif language == "py" or lacks_an_extra(text):
            compile(text, page.name, "exec")
        elif language == "python":
            exec(text, names)
        for line in re.findall(r"^patops (.*)", text, re.MULTILINE) if language == "sh" else ():
            run(shlex.split(line))
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, in_the_manual, tmp_path):
    run_page(page, in_the_manual, tmp_path)


def test_every_command_parses():
    lines = [
        line
        for page in PAGES
        for line in re.findall(r"^patops ([a-z]+ \S+ -.*)", page.read_text("utf-8"), re.MULTILINE)
    ]
    assert len(lines) > 20
    for line in lines:
        given = vars(parser().parse_args(shlex.split(line)))
        updated(Settings(), {name: given[name] for name in given if name in DESCRIPTIONS})


def test_the_reference_of_flags_is_the_commands():
    assert flags.PAGE.read_text("utf-8") == flags.page(), "run python -m docs.flags"


def test_the_reference_of_the_api_is_the_librarys():
    assert api.PAGE.read_text("utf-8") == api.page(), "run python -m docs.api"
    assert sorted(name for names in api.SECTIONS.values() for name in names) == sorted(pat.__all__)
    in_full = re.findall(r"^::: patops\.(\w+)", (ROOT / "docs" / "docstrings.txt").read_text("utf-8"), re.MULTILINE)
    assert set(pat.__all__) <= set(in_full)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_docstrings(example, in_own_folder):
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))


def test_the_main_functions_have_an_example():
    main = {"PhotoacousticOperator", "reconstruct", "reconstruct_file", "autofocus", "calibrate", "unmix"}
    assert main <= {example.name for example in EXAMPLES}


def test_the_method_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "method.md").read_text("utf-8"))
    assert len(paths) > 10
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "src" / "patops" / path).exists())] == []

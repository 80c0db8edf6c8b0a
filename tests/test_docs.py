"""The manual's examples run."""

import doctest
import importlib.util
import re
import shlex

import numpy as np
import pytest
from matplotlib import pyplot

import patops as pat
from patops.cli.arguments import parser
from patops.settings.table import DESCRIPTIONS, Settings, updated
from tests.scans import ROOT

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command, tmp_path):
    """`python` blocks run in order, `py` blocks only compile, and commands that need real data are only parsed."""
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (tmp_path / title).write_text(text)
        elif language == "py" or lacks_an_extra(text):
            compile(text, page.name, "exec")
        elif language == "python":
            exec(text, names)
        for line in re.findall(r"^patops (.*)", text, re.MULTILINE):
            given = vars(parser().parse_args(shlex.split(line)))
            updated(Settings(), {name: given[name] for name in given if name in DESCRIPTIONS})
            if title == "Try it":
                assert command(*shlex.split(line))[0] == 0
    pyplot.close("all")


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

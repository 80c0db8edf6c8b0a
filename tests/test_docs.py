"""The manual's examples run."""

import importlib.util
import re
import shlex

import pytest
from matplotlib import pyplot

from patops.cli.arguments import parser
from patops.settings.table import DESCRIPTIONS, Settings, updated
from tests.scans import ROOT

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command, tmp_path):
    """`python` blocks run in order, `py` blocks only compile, and commands that need real data are only parsed."""
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (tmp_path / title).write_text(text)
        elif language == "py" or ("import torch" in text and not importlib.util.find_spec("torch")):
            compile(text, page.name, "exec")
        elif language == "python":
            exec(text, names)
        for line in re.findall(r"^patops (.*)", text, re.MULTILINE):
            given = vars(parser().parse_args(shlex.split(line)))
            updated(Settings(), {name: given[name] for name in given if name in DESCRIPTIONS})
            if title == "Try it":
                assert command(*shlex.split(line))[0] == 0
    pyplot.close("all")


def test_the_method_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "method.md").read_text("utf-8"))
    assert len(paths) > 10
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "src" / "patops" / path).exists())] == []

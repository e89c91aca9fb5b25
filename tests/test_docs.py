"""Every example in the docstrings, the README and the docs runs, and prints what it shows."""

import doctest
import importlib
import os
import re
import subprocess
import sys

import pytest

import callbacktest
from callbacktest._cli.arguments import build_parser
from callbacktest._cli.main import main

from helpers import ROOT

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ["tutorial.md", "command-line.md", "weighting.md", "scikit-learn.md", "trials.md"]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "callbacktest").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(kind):
    marks = dict.fromkeys(SLOW_PAGES, pytest.mark.slow)
    return [pytest.param(page, id=page.name, marks=marks.get(page.name, ())) for page in PAGES if blocks(page, kind)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    result = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
    assert result.attempted
    assert not result.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_examples(page):
    # The pages show blank lines of output as they are, where doctest wants a marker.
    text = re.sub(r"\n\n(?=.)", "\n<BLANKLINE>\n", "".join(blocks(page, "pycon")))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed


@pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")
@pytest.mark.parametrize("page", pages_with("console"))
def test_shell_examples(page):
    prelude = f'callbacktest() {{ "{sys.executable}" -m callbacktest "$@"; }}\n'
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        command, shown = re.split(r"(?<!\\)\n", example, maxsplit=1)
        done = subprocess.run(prelude + command, shell=True, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert doctest.OutputChecker().check_output(shown, done.stdout, FLAGS), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_these_tests(page):
    # The sh blocks install the package or run a benchmark; .ci/run runs those. tests/cli/test_weight.py runs the r one.
    openings = re.findall(r"^ *```(.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)[::2]
    assert set(openings) <= {"pycon", "console", "sh", "text", "r", "math"}


def test_every_flag_and_public_name_is_documented():
    command_line = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for action in command._actions for flag in action.option_strings} - {
        "-h",
        "--help",
    }
    assert {flag for flag in flags if f"`{flag}" not in command_line} == set()
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert {name for name in callbacktest.__all__ if f"callbacktest.{name}" not in api} == {"__version__"}


def test_the_readme_needs_no_other_file():
    # A package index shows it alone, where a relative link or picture would be broken.
    targets = re.findall(r"\]\((.*?)\)", PAGES[0].read_text(encoding="utf-8"))
    assert [target for target in targets if not target.startswith(("https://", "#"))] == []
    named = set(re.findall(r"`(?:docs/)?([\w-]+\.md)`", PAGES[0].read_text(encoding="utf-8")))
    assert named == {page.name for page in PAGES[1:]}


def test_the_readme_shows_what_its_first_command_prints(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    main(blocks(PAGES[0], "sh")[0].partition("bin/callbacktest ")[2].split())
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    for line in blocks(PAGES[0], "text")[0].splitlines():
        assert line.split() in printed


def test_the_readmes_figures_are_those_of_the_manual():
    manual = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
    rows = re.findall(r"\((\d+) cases\) \| (.*) \| (.*) \| (.*) \| (.*) \|", PAGES[0].read_text(encoding="utf-8"))
    assert len(rows) == 2
    for cases, none, trend, raked, weighted in rows:
        assert re.search(rf"\| {cases} \| {none} \| {trend} \| \S+ \| {raked} \| {weighted} \|", manual)


@pytest.mark.slow
def test_the_calls_offered_for_rs_run():
    page = ROOT / "docs/from-r.md"
    names = {}
    exec(re.sub(r"^>>> ", "", blocks(page, "pycon")[0], flags=re.MULTILINE), names)
    X, y = names["X"], names["y"]
    names |= {
        "cells": X.groupby(["age_band", "sex"]).size().mul(100).to_dict(),
        "weights": [2.0] * len(X),
        "strata": y["region"],
        "clusters": y.index % 50,
        "fpc": [0.1] * len(X),
        "statistic": lambda weights: weights.max(),
    }
    calls = re.findall(r"^\| `.*? \| [^`]*`(.*?)`", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert calls
    for call in calls:
        result = eval(call, names)
        if isinstance(result, callbacktest.CallbackWeighter):
            result.fit(X, y)
        elif isinstance(result, callbacktest.SurveyDesign):
            callbacktest.CallbackWeighter(totals=names["totals"]).fit(X, y, design=result)

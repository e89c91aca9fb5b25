"""Imports run one way, and the public surface is what the package says it is."""

import ast
import inspect
import re
from collections import Counter
from importlib import import_module

import pytest

import callbacktest
from callbacktest._cli.arguments import build_parser, spell_flag

from helpers import ROOT

LAYERS = [
    {"_version", "exceptions"},
    {"_utils"},
    {"_core"},
    {"_inference", "_weighting"},
    {"_data"},
    {"_results"},
    {"_words"},
    {"_findings"},
    {"_estimators"},
    {"datasets", "plots", "_io"},
    {"_report"},
    {"_cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
PACKAGE = ROOT / "callbacktest"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way_and_use_public_libraries():
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for parts in imports(path):
            if parts[0] == "callbacktest":
                assert RANK[parts[1]] <= RANK[home], (path, parts)
            else:
                assert parts[0] == "__future__" or not any(part.startswith("_") for part in parts), (path, parts)
                assert home not in ("_core", "_weighting") or parts[0] not in ("pandas", "sklearn"), (path, parts)


@pytest.mark.parametrize("name", sorted(set(callbacktest.__all__) - {"__version__"}))
def test_public_names_load_and_have_examples(name):
    public = getattr(callbacktest, name)
    for each in [getattr(public, member) for member in public.__all__] if hasattr(public, "__all__") else [public]:
        assert ">>>" in each.__doc__


def nodes(kind, *homes):
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] in homes:
            yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind))


@pytest.mark.parametrize(
    ("folder", "above"),
    [
        ("_io/formats", ["_io.roles", "_io.survey"]),
        ("_io/roles", ["_io.survey"]),
        ("_inference", ["_weighting"]),
        ("_data/records", ["_data.target", "_inference", "_core"]),
    ],
)
def test_imports_run_one_way_inside_a_layer(folder, above):
    used = {".".join(parts[1:]) for path in (PACKAGE / folder).glob("*.py") for parts in imports(path)}
    assert used
    assert [name for name in used if name.startswith(tuple(above))] == []


def test_results_solve_nothing_and_words_compute_nothing():
    def used(folder):
        return {name for path in (PACKAGE / folder).glob("*.py") for parts in imports(path) for name in parts}

    solvers = {"fitting", "raking", "optimize", "calibrate", "fit_model", "leave_out", "resample", "run_tasks", "trace"}
    assert used("_results") & (solvers | {"_words"}) == set()
    assert used("_words") & (solvers | {"numpy", "scipy", "_core", "holm", "warn", "warn_of"}) == set()


def test_no_module_name_recurs():
    names = Counter(path.stem for path in PACKAGE.rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_no_class_name_means_two_things():
    names = Counter(node.name.lstrip("_") for _, node in nodes(ast.ClassDef, *RANK))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_docstring_leans_on_the_one_before_it():
    found = nodes(ast.FunctionDef | ast.ClassDef, *RANK)
    openings = [(path.name, ast.get_docstring(node) or "") for path, node in found]
    assert [each for each in openings if each[1].startswith(("The same", "That of", "Those "))] == []


def test_each_function_in_the_table_of_equations_names_its_own():
    page = (PACKAGE.parent / "docs/contributing.md").read_text("utf-8")
    rows = re.findall(r"^\| (?:Equation|Algorithm)s? (\d+).*`(\S+\.py)`: `(\w+)` \|$", page, re.MULTILINE)
    assert len(rows) == 13
    for number, file, name in rows:
        source = inspect.getsource(getattr(import_module("callbacktest." + file[:-3].replace("/", ".")), name))
        assert re.search(rf"(equations?|Algorithm) {number}\b", source), name


def test_pages_and_plots_see_only_public_results_and_the_view():
    found = nodes(ast.Attribute, "_report", "_cli", "plots")
    private = [(path.name, ast.unparse(node)) for path, node in found if re.match("_[a-z]", node.attr)]
    assert [each for each in private if not each[1].startswith("self._")] == []


@pytest.mark.slow
def test_no_message_below_the_command_line_spells_a_flag():
    flags = set(build_parser()._subparsers._group_actions[0].choices["test"]._option_string_actions) - {"--help"}
    texts = [(path.name, str(node.value)) for path, node in nodes(ast.Constant, *set(RANK) - {"_cli"})]
    spelled = [(name, text) for name, text in texts if flags & set(re.findall("--[a-z-]+", text))]
    assert spelled == [("options.py", "--format")]


def test_each_option_that_a_message_names_is_a_flag():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    calls = [node for _, node in nodes(ast.Call, *RANK) if ast.unparse(node.func) == "option"]
    given = [(call.args[0], list(map(ast.unparse, call.args[1:])) == ["False"]) for call in calls]
    named = {
        spell_flag(name.value, False if is_off else None) for name, is_off in given if isinstance(name, ast.Constant)
    }
    templates = " ".join(str(node.value) for _, node in nodes(ast.Constant, "_findings"))
    in_templates = re.findall(r"{:option (\w+)(=False)?", templates)
    named |= {spell_flag(name, False if is_off else None) for name, is_off in in_templates}
    assert {"--attempt-bins", "--cross-covariates"} <= named
    assert named <= {flag for command in commands for flag in command._option_string_actions}

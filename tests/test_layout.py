"""Imports run one way, and the public surface is what the package says it is."""

import ast

import pytest

import callbacktest

from helpers import ROOT

LAYERS = [
    {"_version", "exceptions"},
    {"_utils"},
    {"_core"},
    {"_inference", "_weighting"},
    {"_data"},
    {"_results"},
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

"""Imports run one way, and each thing has one home and one name."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from bids_mva.registry import METHODS

PACKAGE = Path(__file__).parents[1] / "bids_mva"
BASICS = {"errors", "problems", "spelling", "environment", "named", "registry", "_version"}
NUMERICS = {"stats", "methods"}
MAY_IMPORT = {
    "stats": set(),
    "methods": {"stats"},
    "settings": BASICS,
    "inputs": BASICS | {"settings"},
    "derivatives": BASICS | NUMERICS | {"settings", "inputs"},
    "participant": BASICS | NUMERICS | {"settings", "inputs", "derivatives"},
    "group": BASICS | NUMERICS | {"settings", "inputs", "derivatives"},
    "report": BASICS | NUMERICS | {"inputs", "derivatives"},
    "simulation": BASICS | NUMERICS | {"settings", "inputs", "derivatives", "participant"},
    "cluster": BASICS | NUMERICS | {"settings"},
}
MAY_IMPORT["api"] = BASICS | set(MAY_IMPORT) - {"simulation"}


def imported_layers(layer):
    names = [name for tree in modules(PACKAGE / layer).values() for name in imported(tree)]
    return {name.split(".")[1] for name in names if name.startswith("bids_mva.")} - {layer}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    assert imported_layers(layer) <= MAY_IMPORT[layer]


def test_every_layer_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*MAY_IMPORT, "cli"}


def modules(folder):
    return {path: ast.parse(path.read_bytes()) for path in folder.rglob("*.py")}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "An import is relative."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", ["group", "methods"])
def test_no_method_reaches_into_another(layer):
    """MUBADA is BADA's mathematics on other rows, so ``methods.bada`` serves both."""
    for name in METHODS:
        own = {name, "bada"} if name == "mubada" else {name}
        others = tuple(f"bids_mva.group.{other}." for other in set(METHODS) - {name})
        others += tuple(f"bids_mva.methods.{other}." for other in set(METHODS) - own)
        for path, tree in modules(PACKAGE / layer / name).items():
            assert [found for found in imported(tree) if found.startswith(others)] == [], path


def test_tests_import_no_benchmark():
    for path, tree in modules(Path(__file__).parent).items():
        assert [found for found in imported(tree) if found.startswith("benchmarks")] == [], path


def test_only_the_derivatives_know_the_keys_of_the_archive():
    for layer in ("group", "report"):
        for path in (PACKAGE / layer).rglob("*.py"):
            assert not re.search(r"\.arrays\b(?!\()", path.read_text(encoding="utf-8")), path


def test_no_two_classes_share_a_name():
    trees = modules(PACKAGE).values()
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []

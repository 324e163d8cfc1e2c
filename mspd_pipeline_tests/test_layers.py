"""Imports point one way."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions

from mspd_pipeline_tests.shared_data import CHECKOUT

# Each part may import those before it.
LAYERS = [
    "domain",
    "settings",
    "demo",
    "models",
    "compute",
    "ingest",
    "store",
    "portfolio",
    "diagnostics",
    "forecast",
    "provisions",
    "report",
    "results",
    "audit",
    "assets",
    "orchestration",
    "definitions",
    "commands",
    "cli",
    "__init__",
    "__main__",
]


@cache
def imports():
    return list(_imports())


def _imports():
    for path in (CHECKOUT / "mspd_pipeline").rglob("*.py"):
        layer = path.relative_to(CHECKOUT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in node.names)


def test_no_part_imports_a_later_one():
    ours = {(layer, name[1]) for layer, name in imports() if name[0] == "mspd_pipeline"}
    assert [pair for pair in ours if LAYERS.index(pair[0]) < LAYERS.index(pair[1])] == []


def test_settings_and_computations_know_nothing_of_reading_files():
    readers = {layer for layer, name in imports() if name[:2] == ["mspd_pipeline", "ingest"]}
    assert not readers & {"settings", "diagnostics", "forecast", "provisions", "report"}


def test_only_the_wiring_imports_dagster():
    assert {layer for layer, name in imports() if name[0] == "dagster"} == {
        "assets",
        "orchestration",
        "definitions",
    }


def test_only_public_and_declared_libraries_are_imported():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.split(r"[^\w-]", line)[0].lower() for line in project["dependencies"]} | {"distributed"}
    provided_by = packages_distributions()
    for _, name in imports():
        if name[0] not in {*sys.stdlib_module_names, "mspd_pipeline"}:
            assert {owner.lower().replace("_", "-") for owner in provided_by[name[0]]} & declared, name
            assert not any(part.startswith("_") for part in name), name

"""Imports point one way."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import facsem

ROOT = Path(facsem.__file__).parent
BASE = {"arrays", "docstrings", "errors", "processes", "version"}
JOINING = {"analysis", "controls", "api"}
MAY_IMPORT = {
    "algebra": set(),
    "kernels": set(),
    "language": set(),
    "data": set(),
    "model": {"algebra", "language", "data"},
    "sampling": {"algebra", "data", "kernels", "model"},
    "results": {"algebra", "language", "data", "model", "sampling"},
    "simulation": {"algebra", "language", "data", "model", "sampling", "results"},
    "studies": {"language", "data", "model", "results", "simulation", *JOINING},
    "templates": {"language", "data", "api"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_layers(package):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("facsem"):
                imported.add([*node.module.split("."), "facsem"][1])
    assert package in imported
    assert imported - BASE - {package} <= MAY_IMPORT[package]


def imports_at_the_top(path):
    """Not those for annotations alone, or inside functions."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("facsem"):
            home = ROOT.joinpath(*node.module.split(".")[1:])
            for name in node.names:
                inner = home / name.name
                yield inner if inner.is_dir() or inner.with_suffix(".py").exists() else home


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_files_or_folders_import_one_another_in_a_circle(depth):
    needs = defaultdict(set)
    for path in ROOT.rglob("*.py"):
        own = (path.parent if path.stem == "__init__" else path.with_suffix("")).relative_to(ROOT)
        needs[own.parts[:depth]] |= {
            each.relative_to(ROOT).parts[:depth] for each in imports_at_the_top(path)
        } - {own.parts[:depth]}
    assert len([*TopologicalSorter(needs).static_order()]) > len(MAY_IMPORT)


def test_importing_facsem_loads_no_slow_library():
    code = "import sys, facsem; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "facsem.studies" in loaded
    assert {"arviz", "dask", "distributed", "matplotlib", "scipy.optimize"}.isdisjoint(loaded)

"""Imports point one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import facsem

ROOT = Path(facsem.__file__).parent
BASE = {"arrays", "errors", "processes", "version"}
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


def test_importing_facsem_loads_no_slow_library():
    code = "import sys, facsem; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "facsem.studies" in loaded
    assert {"arviz", "dask", "distributed", "matplotlib", "scipy.optimize"}.isdisjoint(loaded)

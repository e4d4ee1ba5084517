"""Imports point one way."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import facsem
from facsem.model.families.registry import FAMILIES

ROOT = Path(facsem.__file__).parent
BASE = {"arrays", "docstrings", "errors", "folders", "levels", "orphans", "processes", "version"}
JOINING = {"analysis", "controls", "api"}
MAY_IMPORT = {
    "algebra": set(),
    "kernels": set(),
    "language": set(),
    "pooling": set(),
    "data": set(),
    "model": {"algebra", "language", "data"},
    "sampling": {"algebra", "data", "kernels", "model"},
    "results": {"algebra", "language", "data", "model", "sampling"},
    "simulation": {"algebra", "language", "data", "model", "sampling", "results"},
    "studies": {"language", "data", "model", "results", "simulation", *JOINING},
    "translation": {"algebra", "language", "data", "model", "results", *JOINING},
    "measurement": {"language", "data", "model", "results", "templates", "translation", *JOINING},
    "templates": {"language", "data", "api", "results"},
}


def imports(path, root=ROOT):
    """The package's modules that a file imports anywhere: for annotations or in functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{each.name}" for each in node.names]
        else:
            continue
        for package, *parts in (each.split(".") for each in names):
            if package == "facsem":
                found = root.joinpath(*parts)
                is_module = found.is_dir() or found.with_suffix(".py").exists()
                yield tuple(parts if is_module else parts[:-1])


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_layers(package):
    paths = (ROOT / package).rglob("*.py")
    imported = {each[0] if each else "facsem" for path in paths for each in imports(path)}
    assert package in imported
    assert imported - BASE - {package} <= MAY_IMPORT[package]


def in_order_of_imports(root, depth):
    """The files, or their folders at this depth. A circle raises CycleError."""
    needs = defaultdict(set)
    for path in root.rglob("*.py"):
        own = (path.parent if path.stem == "__init__" else path.with_suffix("")).relative_to(root)
        own = own.parts[:depth]
        needs[own] |= {each[:depth] for each in imports(path, root)} - {own}
    return [*TopologicalSorter(needs).static_order()]


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_files_or_folders_import_one_another_in_a_circle(depth):
    assert len(in_order_of_imports(ROOT, depth)) > len(MAY_IMPORT)


@pytest.mark.parametrize(
    "hidden",
    ["if TYPE_CHECKING:\n    from facsem.a import A", "def late():\n    import facsem.a"],
)
def test_a_hidden_circle_is_found(hidden, tmp_path):
    (tmp_path / "a.py").write_text("from facsem import b")
    (tmp_path / "b.py").write_text(hidden)
    with pytest.raises(CycleError):
        in_order_of_imports(tmp_path, 1)


def test_no_code_outside_the_families_asks_which_one_it_has():
    names = "|".join(each.__name__ for each in FAMILIES)
    asks = re.compile(rf"isinstance\([^()]*\b({names})\b|family\.name (==|!=|in) ")
    outside = [path for path in ROOT.rglob("*.py") if path.parent.name != "families"]
    assert len(FAMILIES) > 1
    assert [path.name for path in outside if asks.search(path.read_text(encoding="utf-8"))] == []


def test_importing_facsem_loads_no_slow_library():
    code = "import sys, facsem; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "facsem.studies" in loaded
    assert {"arviz", "dask", "distributed", "matplotlib", "scipy.optimize"}.isdisjoint(loaded)
    assert "scipy.linalg" not in loaded  # after `import scipy`, it loads at its first use

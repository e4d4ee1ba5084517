"""The cache of compiled kernels."""

import signal
import subprocess
import sys
import tempfile
from unittest.mock import Mock

import numba
import pytest
from numba.core import caching

from facsem.kernels import compile as compiling


def twice(x: float) -> float:
    return 2 * x


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """As a new process would define it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_entries", [])

    def define():
        twice.__qualname__ = "twice"
        return compiling.kernel(twice)

    return define


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "index cut short": ("nbi", lambda content: content[:9]),
    "index of zeros": ("nbi", lambda content: bytes(len(content))),
    "code cut short": ("nbc", lambda content: content[:9]),
    "zeros in the code": ("nbc", lambda content: content[:400] + bytes(200) + content[600:]),
    "one bit of the code": ("nbc", flipped),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_cache_mends_itself(new_kernel, tmp_path, name):
    suffix, damaged = DAMAGE[name]
    compiling._build(new_kernel())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damaged(path.read_bytes()))
    again, mended = new_kernel(), new_kernel()
    assert not compiling._loads(again)
    compiling._build(again)
    assert compiling._loads(mended) and mended(2.0) == 4


@pytest.fixture
def no_usual_folder(tmp_path, monkeypatch):
    for locator in (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator):
        monkeypatch.setattr(locator, "from_function", lambda *_: None)
    (blocked := tmp_path / "file").touch()
    monkeypatch.setattr(caching.UserWideCacheLocator, "get_cache_path", lambda _: blocked / "cache")


def test_with_no_home_the_cache_is_among_the_temporary_files(
    new_kernel, no_usual_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    compiling._build(new_kernel())
    assert compiling._loads(new_kernel()) and list(tmp_path.glob("facsem*/*/*.nbc"))


def test_with_no_folder_at_all_the_way_out_is_told(
    new_kernel, no_usual_folder, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    compiled = new_kernel()
    compiling.compile_all(announce=True)
    assert compiled(2.0) == 4 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_full_disk_with_a_damaged_index_is_told(new_kernel, tmp_path, monkeypatch, capsys):
    compiling._build(new_kernel())
    next(tmp_path.rglob("*.nbi")).write_bytes(b"no index")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", Mock(side_effect=OSError))
    compiling._entries.clear()
    compiled = new_kernel()
    compiling.compile_all(announce=True)
    assert compiled(2.0) == 4 and "with room" in capsys.readouterr().err


def test_ctrl_c_waits_for_one_kernel_and_keeps_it(new_kernel, monkeypatch):
    first, second, build = new_kernel(), new_kernel(), compiling._build

    def interrupted_build(entry):
        signal.raise_signal(signal.SIGINT)
        build(entry)

    monkeypatch.setattr(compiling, "_build", interrupted_build)
    with pytest.raises(KeyboardInterrupt):
        compiling.compile_all()
    assert first.signatures and not second.signatures
    assert compiling._loads(second)


@compiling.inner
def power(x: float, exponent: int) -> float:
    return x**exponent


def reciprocal(n: int) -> float:
    return power(n, -1)  # 0, if n stayed an integer


def test_a_kernel_called_before_compile_all_has_its_declared_types(new_kernel):
    assert compiling.kernel(reciprocal)(4) == 0.25


def test_a_kernel_that_needs_numbas_runtime_loads_in_a_new_process():
    code = (
        "import numpy as np; from facsem.kernels.polya_gamma import draw_polya_gamma;"
        "draw_polya_gamma(np.ones(1), np.ones(1), np.random.default_rng(0), x := np.zeros(1));"
        "assert x[0] > 0"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_other_functions_compile_while_kernels_load(new_kernel):
    with numba.core.event.install_listener(
        "numba:compile", compiling._StopAtCompilation(new_kernel())
    ):
        assert numba.njit(lambda x: x + 1)(1) == 2

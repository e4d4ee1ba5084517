"""The cache of compiled kernels."""

import numba
import pytest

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


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_mends_itself(new_kernel, tmp_path, suffix):
    compiling._build(new_kernel())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:9])
    again, mended = new_kernel(), new_kernel()
    assert not compiling._loads(again)
    compiling._build(again)
    assert compiling._loads(mended) and mended(2.0) == 4


def test_other_functions_compile_while_kernels_load(new_kernel):
    with numba.core.event.install_listener(
        "numba:compile", compiling._StopAtCompilation(new_kernel())
    ):
        assert numba.njit(lambda x: x + 1)(1) == 2

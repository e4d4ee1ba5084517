"""How kernels are compiled: once, with one signature each, into numba's disk cache."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
from numba import types
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's cache watches only a function's own file. With this digest in every kernel's name, an
# edit to a callee in another file is a cache miss too.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]

# NaN and infinity keep their meaning. `reassoc` lets sums over rows vectorise.
_LOOP_FLAGS = {"contract", "reassoc", "nsz"}
# Without numba's runtime there is no reference counting on views, and no allocation.
_COMMON = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_kernels: list[Any] = []  # in order of definition, so callees come before their callers
_entries: list[Any] = []


def scalar(function: Function) -> Function:
    """A small function of numbers, inlined so that the loops around it vectorise."""
    options = {"fastmath": {"contract"}, "forceinline": True, "no_cpython_wrapper": True}
    _kernels.append(numba.njit(function, **_COMMON, **options))
    return cast(Function, _kernels[-1])


def inner(function: Function) -> Function:
    """A kernel that only other kernels call."""
    _kernels.append(numba.njit(function, **_COMMON, fastmath=_LOOP_FLAGS, no_cpython_wrapper=True))
    return cast(Function, _kernels[-1])


def kernel(function: Function) -> Function:
    """A kernel that Python calls."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        compiled = numba.njit(function, **_COMMON, fastmath=_LOOP_FLAGS, cache=True)
    except RuntimeError:  # no folder can be written: compile in every process
        compiled = numba.njit(function, **_COMMON, fastmath=_LOOP_FLAGS)
    _kernels.append(compiled)
    _entries.append(compiled)
    return cast(Function, compiled)


def _numba_type(hint: Any) -> Any:
    if hint in (int, float, bool):
        return {int: types.int64, float: types.float64, bool: types.boolean}[hint]
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    container, element, count = get_args(hint)
    if get_origin(container) is tuple:
        return types.UniTuple(getattr(types, element), count)
    return types.Array(getattr(types, element), count, "C")


def _compile(dispatcher: Any) -> None:
    if not dispatcher.signatures:
        hints = get_type_hints(dispatcher.py_func, include_extras=True)
        del hints["return"]
        dispatcher.compile(tuple(_numba_type(hint) for hint in hints.values()))
    dispatcher.disable_compile()


class _CacheMissError(Exception):
    pass


class _StopAtCompilation(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _CacheMissError

    def on_end(self, _: object) -> None:
        pass


def compile_all(announce: Callable[[], None]) -> None:
    """Load every kernel that is imported; if any is not cached, announce it and compile all."""
    try:
        with event.install_listener("numba:compile", _StopAtCompilation()):
            for entry in _entries:
                _compile(entry)
    except _CacheMissError:
        announce()
        for each in _kernels:
            _compile(each)

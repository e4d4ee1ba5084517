"""How kernels are compiled: once, with one signature each, into numba's disk cache."""

import hashlib
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from facsem.kernels.cache import disk_cache
from facsem.processes import available_cores, deferred_interrupt, start_process, stop_process

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning. `reassoc` lets sums over rows vectorise.
_LOOP_FLAGS = {"contract", "reassoc", "nsz"}
# Without numba's runtime there is no reference counting on views, and no allocation.
_COMMON = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_SLOWEST_MODULES = (".marginal", ".parts", ".hamiltonian")  # about half of the work

_COMPILING = "facsem is compiling its sampler. This takes about 20 seconds, and happens only once."
_NOT_KEPT = (
    "The compiled sampler could not be saved, so the next run must compile it again. Set the "
    "environment variable NUMBA_CACHE_DIR to a folder that you can write to, on a disk with room."
)

_entries: list[Any] = []


@cache
def _digest(module: str) -> str:
    """A digest of a module of kernels, of those that it imports, and of the processor.

    numba's cache watches only a function's own file. With this in every kernel's name, an edit to
    a callee in another file is a cache miss too. It also keeps unlike processors that share a
    folder out of each other's files, which numba numbers with no lock.
    """
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imported = re.findall(r"^from (facsem\.kernels\.\w+) import", source, re.MULTILINE)
    parts = [source, *map(_digest, imported), get_host_cpu_features()]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:10]


def scalar(function: Function) -> Function:
    """Compile a small function of numbers, inlined so that the loops around it vectorise."""
    options = {"fastmath": {"contract"}, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **_COMMON, **options))


def inner(function: Function) -> Function:
    """Compile a kernel that only other kernels call."""
    options = {"fastmath": _LOOP_FLAGS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **_COMMON, **options))


def kernel(function: Function) -> Function:
    """Compile and cache a kernel that Python calls. It releases the global interpreter lock."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    compiled: Any = numba.njit(function, **_COMMON, fastmath=_LOOP_FLAGS, nogil=True)
    compiled._cache = disk_cache(function)
    # The first call loads it, with the declared types. numba would infer those of the
    # callees, and leave that other code in the cache for every later run.
    compiled._compile_for_args = lambda *_: _ready(compiled)
    _entries.append(compiled)
    return cast(Function, compiled)


class DirectKernel(Generic[Function]):
    """Calls a kernel without numba's type dispatch, after a first call that checks the types.

    The arguments must keep their types. Dispatch takes longer than many a step takes to run.
    """

    def __init__(self, kernel: Function) -> None:
        self._kernel: Any = kernel
        self.call = cast(Function, self._checked)

    def _checked(self, *arguments: object) -> object:
        result = self._kernel(*arguments)
        self.call = self._kernel.get_overload(self._kernel.signatures[0])
        return result

    def __reduce__(self) -> tuple[object, ...]:
        return _direct_kernel, (self._kernel.__module__, self._kernel.__name__)


def _direct_kernel(module: str, name: str) -> DirectKernel[Any]:
    return DirectKernel(getattr(import_module(module), name))


def _numba_type(hint: Any) -> Any:
    """The numba type that a kernel's annotation stands for."""
    if hint in (int, float, bool):
        return {int: types.int64, float: types.float64, bool: types.boolean}[hint]
    if hint is np.random.Generator:
        return numba.typeof(np.random.default_rng(0))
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


def _keep_apart(dispatcher: Any) -> None:
    """Stop callers from inlining this kernel and optimising it again, which is slow."""
    with suppress(AttributeError, NameError):  # numba has no public way to say so
        for result in dispatcher.overloads.values():
            module = result.library._get_module_for_linking()
            module.get_function(result.fndesc.llvm_func_name).add_function_attribute("noinline")


def _callees(dispatcher: Any) -> list[Any]:
    function = dispatcher.py_func
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    return [each for each in named if isinstance(each, Dispatcher)]


def _build(dispatcher: Any) -> None:
    """Compile callees first, so that each gets its declared signature and no other."""
    if not dispatcher.signatures:
        for callee in _callees(dispatcher):
            _build(callee)
        _compile(dispatcher)
        if not dispatcher.targetoptions.get("forceinline"):
            _keep_apart(dispatcher)


class _CacheMissError(Exception):
    pass


class _StopAtCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, entry: object) -> None:
        self._entry = entry

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._entry:  # it hears other threads' functions too
            raise _CacheMissError

    def on_end(self, _: object) -> None:
        pass


def _loads(entry: Any) -> bool:
    """Load a kernel from the disk cache, without compiling. Returns whether it was there."""
    try:
        with event.install_listener("numba:compile", _StopAtCompilation(entry)):
            _compile(entry)
    except _CacheMissError:
        return False
    return True


def _ready(entry: Any) -> Any:
    """Return a kernel, after loading it from the cache or else compiling it."""
    with global_compiler_lock:  # chains in threads may make their first calls at once
        if not _loads(entry):
            _build(entry)
    return entry


def _fill_cache(modules: Sequence[str], interrupted: Callable[[], bool] = bool) -> None:
    for entry in _entries:
        if entry.__module__ in modules and not interrupted():
            _ready(entry)


def _compile_missing(missing: Sequence[Any], interrupted: Callable[[], bool]) -> None:
    """Compile kernels in two processes, which hand them over through the cache.

    This one only waits, so that it can answer Ctrl-C at once.
    """
    modules = [entry.__module__ for entry in missing]
    slowest = [each for each in modules if each.endswith(_SLOWEST_MODULES)]
    shares = [each for each in (slowest, [x for x in modules if x not in slowest]) if each]
    if slowest and missing[0]._cache.is_writable and available_cores() > 1:
        with ExitStack() as stack:
            tasks = []
            for share in shares:
                stack.callback(stop_process, helper := start_process())
                tasks.append(helper.submit(_fill_cache, share))
            while not interrupted() and wait(tasks, 0.2).not_done:
                pass
    _fill_cache(modules, interrupted)  # whatever is still not in the cache is compiled here


def compile_all(announce: bool = False) -> None:
    """If any kernel is not in the cache, announce it and compile, on two cores.

    The others are loaded at their first calls, since a run needs only some. In this process Ctrl-C
    waits for the kernel at hand, since LLVM may swallow it or break.
    """
    with deferred_interrupt() as interrupted:
        missing = [
            entry for entry in _entries if not (entry.signatures or entry._cache.has_files())
        ]
        if missing and not interrupted():
            if announce:
                print(_COMPILING, file=sys.stderr, flush=True)
            _compile_missing(missing, interrupted)
        if interrupted():
            raise KeyboardInterrupt
    if announce and not all(entry._cache.is_writable for entry in missing):
        print(_NOT_KEPT, file=sys.stderr, flush=True)

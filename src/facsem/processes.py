"""Worker processes, the user's executors, and interrupts.

loky starts clean interpreters that do not run the user's script again, on any system and from a
notebook too. It is imported late, because most runs are too short to need it.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from multiprocessing import current_process, resource_tracker
from typing import Any, Protocol, cast

from facsem import orphans
from facsem.errors import FacsemError
from facsem.version import __version__

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_TASK_LOCK = threading.RLock()


class DaskClient(Protocol):
    """What facsem needs of a `distributed.Client`, which it does not import."""

    def get_executor(self, *, pure: bool) -> Any: ...


def available_cores() -> int:
    """Count the usable cores. A daemon process may start no children, so it gets 1."""
    import loky

    return 1 if current_process().daemon else int(loky.cpu_count())


def _prepare() -> None:
    from loky import process_executor

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    # loky would replace a process whose memory has grown, and with it what the process holds.
    process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")


@contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Keep Ctrl-C from the processes started here, which would die of it while they import."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def start_process() -> Executor:
    """Start one worker process, which keeps its globals from one task to the next.

    It ends when this process does, and on Linux when this thread does.
    """
    import loky

    # As text, so that the worker watches its parent before it spends seconds importing facsem.
    watch = f"import runpy; runpy.run_path({orphans.__file__!r})['exit_with_parent']({os.getpid()})"
    process = loky.ProcessPoolExecutor(1, initializer=exec, initargs=(watch, {}), env=_ONE_THREAD)
    with _children_deaf_to_interrupts():
        process.submit(_prepare)  # loky starts the process with its first task
    return cast(Executor, process)


def as_executor(given: object, jobs: int | None) -> Executor | None:
    """Check the user's `executor` argument, and adapt it if it is a Dask client."""
    if given is not None and jobs is not None:
        raise FacsemError("jobs counts local processes, and an executor has its own; give one")
    if given is None or isinstance(given, Executor):
        return given
    if isinstance(given, type) or not hasattr(given, "get_executor"):
        raise FacsemError(
            f"executor is a concurrent.futures executor or a Dask client, not {given!r}"
        )
    return cast(Executor, given.get_executor(pure=False))  # else Dask merges equal tasks


@contextmanager
def exclusive_task(version: str) -> Iterator[None]:
    """Run a task on a worker, after checking that it has the caller's version of facsem.

    Threads of one worker take turns, because a process has a single table of expressions and a
    single limit on its BLAS threads.
    """
    if version != __version__:
        raise FacsemError(
            f"a worker has facsem {__version__}, and the caller {version}; install the same on both"
        )
    with _TASK_LOCK:
        yield


def executor_fault(fault: BaseException) -> FacsemError:
    """Turn an executor's exception into an error that tells the user what to check."""
    if isinstance(fault, FacsemError):
        return FacsemError(str(fault))
    return FacsemError(
        f"the executor could not run a task ({type(fault).__name__}: {fault}); check that it is "
        "still open, and that its workers have facsem and enough memory"
    )


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether Ctrl-C was pressed. A second Ctrl-C raises as usual."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield lambda: False
        return
    signal.signal(
        signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    try:
        yield lambda: signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def stop_process(process: Any) -> None:
    process.shutdown(wait=True, kill_workers=True)

"""Worker processes, other people's executors, and interrupts.

loky starts clean interpreters that do not run the user's script again, on any system and from a
notebook too. It is imported late, because most runs are too short to need it.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from multiprocessing import current_process
from typing import Any, Protocol, cast

from facsem.errors import FacsemError
from facsem.version import __version__

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_TURN = threading.RLock()


class DaskClient(Protocol):
    """What facsem needs of a `distributed.Client`, which it does not import."""

    def get_executor(self, *, pure: bool) -> Any: ...


def available_cores() -> int:
    """1 where a process may have no children."""
    import loky

    return 1 if current_process().daemon else int(loky.cpu_count())


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _prepare() -> None:
    from loky import process_executor

    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    # loky would replace a process whose memory has grown, and with it what the process holds.
    process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")


def start_process() -> Executor:
    """One process, which keeps its globals from one task to the next."""
    import loky

    return cast(Executor, loky.ProcessPoolExecutor(1, initializer=_prepare, env=_ONE_THREAD))


def as_executor(given: object, jobs: int | None) -> Executor | None:
    """Of the user's `executor=`, which may be a Dask client."""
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
    """Around a task on an executor's worker. Threads take turns, because a process has one table
    of expressions and one limit on its BLAS threads.
    """
    if version != __version__:
        raise FacsemError(
            f"a worker has facsem {__version__}, and the caller {version}; install the same on both"
        )
    with _TURN:
        yield


def executor_fault(fault: BaseException) -> FacsemError:
    if isinstance(fault, FacsemError):
        return FacsemError(str(fault))
    return FacsemError(
        f"the executor could not run a task ({type(fault).__name__}: {fault}); check that it is "
        "still open, and that its workers have facsem and enough memory"
    )


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """A first Ctrl-C is only noted, for the caller to ask about. A second one raises as usual."""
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

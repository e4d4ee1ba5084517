"""Worker processes.

loky starts clean interpreters that do not run the user's script again, on any system and from a
notebook too. It is imported late, because most runs are too short to need it.
"""

import signal
from concurrent.futures import Executor
from multiprocessing import current_process
from typing import Any, cast

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def available_cores() -> int:
    """1 where a process may have no children."""
    import loky

    return 1 if current_process().daemon else int(loky.cpu_count())


def _prepare() -> None:
    from loky import process_executor

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    # loky would replace a process whose memory has grown, and with it what the process holds.
    process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")


def start_process() -> Executor:
    """One process, which keeps its globals from one task to the next."""
    import loky

    return cast(Executor, loky.ProcessPoolExecutor(1, initializer=_prepare, env=_ONE_THREAD))


def stop_process(process: Any) -> None:
    process.shutdown(wait=True, kill_workers=True)

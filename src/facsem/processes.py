"""Worker processes.

loky starts clean interpreters that do not run the user's script again, on any system and from a
notebook too. It is imported late, because most runs are too short to need it.
"""

from concurrent.futures import Executor
from multiprocessing import current_process
from typing import cast

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_IDLE_SECONDS = 20


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


def process_pool(count: int) -> Executor | None:
    """None where a process may have no children."""
    import loky

    if current_process().daemon:
        return None
    return cast(Executor, loky.get_reusable_executor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD))

"""Wall time and peak memory, on Linux."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


@dataclass
class Cost:
    seconds: float = 0.0
    megabytes: float = 0.0

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, and at most {self.megabytes:.0f} MB"


def _megabytes_with_children(process: int | str) -> float:
    """Shared pages count once, divided among those who share them."""
    with suppress(OSError, IndexError):  # a process may end while it is read
        own = int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
        lists = Path(f"/proc/{process}/task").glob("*/children")
        children = [child for each in lists for child in each.read_text().split()]
        return own * 1024 / 1e6 + sum(map(_megabytes_with_children, children))
    return 0.0


@contextmanager
def measured() -> Iterator[Cost]:
    """The memory is that of this process with its workers, read five times a second."""
    cost, done, started = Cost(), threading.Event(), time.perf_counter()

    def watch() -> None:
        while not done.wait(0.2):
            cost.megabytes = max(cost.megabytes, _megabytes_with_children(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield cost
    finally:
        done.set()
        cost.seconds = time.perf_counter() - started


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Processes that start inside inherit the limit."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def in_new_process(cores: int, function: Callable[..., Result], *arguments: object) -> Result:
    """So that no measurement inherits memory or caches from the one before."""
    context = multiprocessing.get_context("spawn")
    with on_cores(cores), ProcessPoolExecutor(1, context) as process:
        return process.submit(function, *arguments).result()

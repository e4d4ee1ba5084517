"""Advancing all chains by the same number of sweeps, in threads, in processes, or elsewhere.

Work goes out in pieces of about a second, so that progress can be shown. A chain carries its own
random stream, so neither the pieces nor the processes change its draws.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from facsem.errors import FacsemError
from facsem.kernels.compile import compile_all
from facsem.processes import available_cores, start_process, stop_process
from facsem.sampling.chain import Chain
from facsem.sampling.remote_chains import advance_on

Result = TypeVar("Result")

_WORTH_PROCESSES = 4.0  # seconds of work; starting them takes a second or two
_MOST_LOCKED = 0.05  # for threads, which start at once and share their memory
_PIECE = 1.0  # seconds
_REMOTE_PIECE = (5.0, 120.0)  # seconds, at least and at most
_WORK_PER_TRANSFER = 20

_resident: dict[int, Chain] = {}  # in a worker: the chains that it keeps


def _allow_overflow() -> None:
    np.seterr(all="ignore")


def usable_cores(jobs: int | None) -> int:
    return min(jobs or available_cores(), available_cores())


def _use_cores(chain: Chain, cores: int) -> None:
    chain.state.cores = cores


def _receive(number: int, chain: Chain) -> None:
    compile_all()
    threadpool_limits(1)
    _allow_overflow()
    _resident[number] = chain


def _call_resident(number: int, function: Callable[..., Result], *arguments: object) -> Result:
    return function(_resident[number], *arguments)


class Workers:
    """Runs the chains on this machine: serially, in threads or in processes."""

    def __init__(
        self, chains: list[Chain], jobs: int | None, progress: bool, sweep_seconds: float
    ) -> None:
        """Takes over the list of chains. `sweep_seconds` is a first guess at a sweep's time."""
        self._chains = chains
        self._count = len(chains)
        self._jobs = jobs
        self._sweep_seconds = sweep_seconds
        self._processes: list[Executor] = []
        self._threads: Executor | None = None
        self._parallel, self._spent = 1, 0.0
        self._bar = tqdm(
            total=0, unit=" sweeps", file=sys.stderr, delay=0.5, leave=False, disable=not progress
        )

    def each(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        """Call a function on every chain, wherever it is."""
        if not self._processes:
            apply = self._threads.map if self._threads else map
            return list(apply(lambda chain: function(chain, *arguments), self._chains))
        tasks = [(k, _call_resident, k, function, *arguments) for k in range(self._count)]
        return self._results(tasks)

    def advance(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        """As `each`, for a function that makes a piece's sweeps."""
        return self.each(function, *arguments)

    def _results(self, tasks: list[tuple[Any, ...]]) -> list[Any]:
        try:
            futures = [
                self._processes[k % len(self._processes)].submit(*task) for k, *task in tasks
            ]
            return [future.result() for future in futures]
        except BrokenExecutor:
            raise FacsemError(
                "a worker process died, most likely for lack of memory; try jobs=1"
            ) from None

    def expect(self, sweeps: int) -> None:
        """Note that each chain has this many sweeps to go, and go parallel if that would pay."""
        self._bar.total = self._bar.n + sweeps * self._count
        work = self._spent + sweeps * self._count * self._sweep_seconds
        if self._parallel > 1 or self._jobs == 1:
            return
        suits_threads = self._chains[0].locked_share() < _MOST_LOCKED
        if suits_threads or work > _WORTH_PROCESSES:
            self._parallel = min(usable_cores(self._jobs), self._count)
        if self._parallel > 1 and suits_threads:
            self._threads = ThreadPoolExecutor(self._parallel, initializer=_allow_overflow)
        elif self._parallel > 1:
            self._start_processes()
        self.each(_use_cores, usable_cores(self._jobs) // self._parallel)

    def _start_processes(self) -> None:
        self._processes = [start_process() for _ in range(self._parallel)]
        for first in range(0, self._count, self._parallel):
            numbers = range(first, min(first + self._parallel, self._count))
            self._results([(k, _receive, k, self._chains.pop(0)) for k in numbers])

    def pieces(self, first: int, sweeps: int, activity: str) -> Iterator[tuple[int, int]]:
        """Ranges of sweeps, up to `sweeps`. The caller makes each before it asks for the next."""
        self._bar.set_description(activity, refresh=False)
        while first < sweeps:
            end = min(sweeps, first + max(int(self._piece_seconds() / self._sweep_seconds), 2))
            started = time.perf_counter()
            yield first, end
            self._spent += (elapsed := time.perf_counter() - started)
            self._sweep_seconds = max(self._chain_seconds(elapsed) / (end - first), 1e-6)
            self._bar.update(self._count * (end - first))
            first = end

    def _piece_seconds(self) -> float:
        """The seconds that each chain should work in one piece."""
        return self._chain_seconds(_PIECE)

    def _chain_seconds(self, elapsed: float) -> float:
        """How much of a piece's time one chain worked."""
        return elapsed / -(-self._count // self._parallel)

    def close(self) -> None:
        self._bar.close()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            stop_process(process)


class ExecutorWorkers(Workers):
    """Runs the chains on a user's executor, in pieces long enough to dwarf the transfer time."""

    def __init__(
        self, chains: list[Chain], executor: Executor, progress: bool, sweep_seconds: float
    ):
        super().__init__(chains, 1, progress, sweep_seconds)
        self.each(_use_cores, 1)
        self._executor, self._worked, self._transfer_seconds = executor, 0.0, math.inf

    def advance(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        started = time.perf_counter()
        self._chains, results, self._worked = advance_on(
            self._executor, self._chains, function, *arguments
        )
        # The least so far, since any more was spent in a queue or on loading the kernels.
        self._transfer_seconds = min(
            self._transfer_seconds, time.perf_counter() - started - self._worked
        )
        return results

    def _piece_seconds(self) -> float:
        wanted = _WORK_PER_TRANSFER * self._transfer_seconds if self._worked else 0
        return float(np.clip(wanted, *_REMOTE_PIECE))

    def _chain_seconds(self, elapsed: float) -> float:
        return self._worked

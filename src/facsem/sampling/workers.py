"""Advancing all chains by the same number of sweeps, in this process or in several.

Work goes out in pieces of about a second, so that progress can be shown. A chain carries its own
random stream, so neither the pieces nor the processes change its draws.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from facsem.arrays import Matrix, Stack
from facsem.kernels.compile import compile_all
from facsem.processes import available_cores, process_pool
from facsem.sampling.chain import Chain

_WORTH_PROCESSES = 4.0  # seconds of work; starting them takes a second or two
_PIECE = 1.0  # seconds


def _advance(chain: Chain, first: int, end: int, warm_up: int) -> tuple[Chain, Matrix]:
    if not warm_up:
        return chain, chain.draw(end - first)
    chain.warm_up(first, end, warm_up)
    return chain, np.empty((0, chain.recorder.size))


def _advance_in_worker(chain: Chain, first: int, end: int, warm_up: int) -> tuple[Chain, Matrix]:
    compile_all()
    with threadpool_limits(1), np.errstate(all="ignore"):
        return _advance(chain, first, end, warm_up)


class Workers:
    def __init__(self, chains: list[Chain], jobs: int | None, progress: bool, pace: float) -> None:
        """`pace` is a first guess at the seconds that one sweep takes."""
        self.chains, self._jobs, self._pace = chains, jobs, pace
        self._executor: Executor | None = None
        self._spent = 0.0
        self._bar = tqdm(
            total=0, unit=" sweeps", file=sys.stderr, delay=0.5, leave=False, disable=not progress
        )

    def expect(self, sweeps: int) -> None:
        """Say that each chain has this many more sweeps to go."""
        self._bar.total = self._bar.n + sweeps * len(self.chains)
        work = self._spent + sweeps * len(self.chains) * self._pace
        if self._executor is None and work > _WORTH_PROCESSES and self._jobs != 1:
            count = min(self._jobs or available_cores(), len(self.chains))
            self._executor = process_pool(count) if count > 1 else None

    def warm_up(self, sweeps: int) -> None:
        self._bar.set_description("warming up", refresh=False)
        for _ in self._pieces(sweeps, warm_up=sweeps):
            pass

    def draw(self, sweeps: int) -> Stack:
        """By quantity, chain and draw."""
        self._bar.set_description("sampling", refresh=False)
        out = np.empty((self.chains[0].recorder.size, len(self.chains), sweeps))
        for first, pieces in self._pieces(sweeps, warm_up=0):
            for number, piece in enumerate(pieces):
                out[:, number, first : first + len(piece)] = piece.T
        return out

    def _pieces(self, sweeps: int, warm_up: int) -> Iterator[tuple[int, list[Matrix]]]:
        first, count = 0, len(self.chains)
        while first < sweeps:
            seconds = _PIECE if self._executor else _PIECE / 4 / count
            end, started = (
                min(sweeps, first + max(int(seconds / self._pace), 10)),
                time.perf_counter(),
            )
            tasks = (self.chains, [first] * count, [end] * count, [warm_up] * count)
            if self._executor:
                results = list(self._executor.map(_advance_in_worker, *tasks))
            else:
                results = list(map(_advance, *tasks))
                self._spent += (elapsed := time.perf_counter() - started)
                self._pace = max(elapsed / count / (end - first), 1e-6)
            self.chains = [chain for chain, _ in results]
            self._bar.update(count * (end - first))
            yield first, [piece for _, piece in results]
            first = end

    def close(self) -> None:
        self._bar.close()

"""One engine's timed chain, in a process that does nothing else.

The benchmark starts `python -m validation.speed.timing ENGINE WORKLOAD FOLDER SECONDS LABEL...`.
"""

import importlib
import sys
from pathlib import Path
from typing import Protocol

import numpy as np

Draws = dict[str, np.ndarray]
PEER_WARM_UP = 500  # facsem keeps its own default
BATCH = 50
MOST_DRAWS = 40_000


class Chain(Protocol):
    """It is warm once it is constructed."""

    def advance(self, count: int) -> None:
        """Keep so many more draws, a multiple of BATCH."""

    def cpu_seconds(self) -> float:
        """Since the engine's process started."""

    def finish(self) -> Draws:
        """The kept draws, by label."""


def sample_for(chain: Chain, seconds: float) -> tuple[float, float]:
    """The CPU seconds that had gone before the first draw, and those spent on the draws."""
    start_up, kept, spent, count = chain.cpu_seconds(), 0, 0.0, BATCH
    while count > kept / 10:
        chain.advance(count)
        kept, spent = kept + count, chain.cpu_seconds() - start_up
        affordable = (seconds - spent) * kept / max(spent, 0.01)
        # Few and long calls, since each has a fixed cost.
        count = int(min(affordable, 10 * kept, MOST_DRAWS - kept)) // BATCH * BATCH
    return start_up, spent


def main(engine: str, workload: str, folder: str, seconds: str, *labels: str) -> None:
    module = importlib.import_module(f"validation.speed.{engine}_chain")
    chain = module.Chain(workload, Path(folder), list(labels))
    times = sample_for(chain, float(seconds))
    draws = chain.finish()
    np.savez(Path(folder, f"{engine}.npz"), times=times, draws=[draws[each] for each in labels])


if __name__ == "__main__":
    main(*sys.argv[1:])

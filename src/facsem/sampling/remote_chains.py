"""Running chains on a user's executor. Each task carries the chain's whole state.

The workers keep nothing, and may be threads. The chain is sent as bytes, so that a task which is
run again after a worker was lost starts from the same state.
"""

import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from facsem.kernels.compile import compile_all
from facsem.processes import exclusive_task, executor_fault
from facsem.sampling.chain import Chain
from facsem.version import __version__


def _advance(
    version: str, packed: bytes, function: Callable[..., Any], *arguments: object
) -> tuple[bytes, Any, float]:
    with exclusive_task(version), threadpool_limits(1), np.errstate(all="ignore"):
        compile_all()
        chain, started = pickle.loads(packed), time.perf_counter()
        result = function(chain, *arguments)
        seconds = time.perf_counter() - started
        return pickle.dumps(chain), result, seconds


def advance_on(
    executor: Executor, chains: Sequence[Chain], function: Callable[..., Any], *arguments: object
) -> tuple[list[Chain], list[Any], float]:
    """Call the function on each chain. Returns the new chains, the results and the longest time."""
    states, futures = [pickle.dumps(chain) for chain in chains], []
    try:
        for state in states:
            futures.append(executor.submit(_advance, __version__, state, function, *arguments))
        packed, results, seconds = zip(*(each.result() for each in futures), strict=True)
    except Exception as fault:
        raise executor_fault(fault) from fault
    finally:
        for each in futures:
            each.cancel()
    return [pickle.loads(each) for each in packed], list(results), max(seconds)

"""Dividing a pass over very many rows into ranges, which spare cores can share.

The ranges depend on the number of rows alone, and their sums are added in order. So the draws do
not depend on the number of cores.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from facsem.processes import available_cores
from facsem.sampling.density.layout import Layout

Item = TypeVar("Item")
Result = TypeVar("Result")

_SHORTEST = 25_000  # rows; a shorter range takes less time than handing it to a thread
_FEWEST, _MOST = 4, 24


def row_ranges(layout: Layout, rows: int) -> list[range]:
    """The ranges of a pass over so many rows; none if they are few, or if rows are linked."""
    count = min(rows // _SHORTEST // _FEWEST * _FEWEST, _MOST)
    if not count or layout.model.design.clusters or layout.model.lags:
        return []
    return [range(*ends) for ends in pairwise(np.linspace(0, rows, count + 1).astype(int).tolist())]


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores())


def on_cores(cores: int, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Call a function that releases Python's lock on each item, in up to so many threads."""
    step = -(-len(items) // cores)

    def share(first: int) -> list[Result]:
        return [function(each) for each in items[first : first + step]]

    others = [_threads().submit(share, first) for first in range(step, len(items), step)]
    return [*share(0), *(each for task in others for each in task.result())]

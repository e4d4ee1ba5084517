"""Clusters that are crossed in the data, but look as if they were meant to be nested."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from facsem.data.design import Design, Level
from facsem.errors import listed
from facsem.levels import ROWS

_MOST_STRAYS = 0.1  # the share of a level's units that may straddle, in a design nearly nested
_LEAST_ROWS_IN_A_PAIR = 1.25  # on average; with one, a pair would be no cluster if it were nested
_LEAST_SHARE_COUNTED_OFF = 0.75


def crossing_warnings(design: Design) -> Iterator[str]:
    """Yield a warning for each crossed pair of identifiers that has the marks of a nested one."""
    for first, second in combinations(design.parents(ROWS), 2):
        inner, outer = sorted((design.levels[k] for k in (first, second)), key=len)[::-1]
        pairs = inner.intersection(outer)
        strays = np.bincount(inner.index[pairs.first]) > 1
        opening = f"The clusters of {inner.name} and {outer.name} are fitted as crossed"
        if strays.mean() <= _MOST_STRAYS:
            yield (
                f"{opening}, only because {inner.name} {listed(inner.ids[strays].tolist())} "
                f"belongs to more than one {outer.name}. If they should be nested, correct "
                "those rows, or make the identifiers unique."
            )
        elif len(design) >= _LEAST_ROWS_IN_A_PAIR * len(pairs) and (
            _is_counted_off(inner, outer, pairs) or _is_counted_off(outer, inner, pairs)
        ):
            yield (
                f"{opening}, so each identifier means the same cluster wherever it appears. If "
                "instead one's numbering starts again in each cluster of the other, they are "
                "nested and these results are wrong; make the identifiers unique."
            )


def _is_counted_off(members: Level, groups: Level, pairs: Level) -> bool:
    """Whether a group with k members has mostly the k commonest, as when each counts from 1."""
    member, group = members.index[pairs.first], groups.index[pairs.first]
    ranks = np.argsort(np.argsort(-np.bincount(member), kind="stable"))
    return bool(np.mean(ranks[member] < np.bincount(group)[group]) >= _LEAST_SHARE_COUNTED_OFF)

"""Blimp's printed rows beside facsem's estimates table."""

import re
from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from validation.agreement import Estimate, discrepancy
from validation.blimp.names import Key, key, key_of
from validation.blimp.output import Printed

_REPEATS_A_VARIANCE = re.compile(r"\bSD(\(|$)")


class Pair(NamedTuple):
    printed: Printed
    ours: Estimate
    discrepancy: float

    def __str__(self) -> str:
        theirs, ours = self.printed.estimate, self.ours
        return (
            f"{self.printed}: Blimp {theirs.median:.3f} ({theirs.sd:.3f}), facsem "
            f"{ours.median:.3f} ({ours.sd:.3f}), {self.discrepancy:.1f} times the allowance"
        )


class Comparison(NamedTuple):
    pairs: list[Pair]
    unmatched: list[Printed]

    @property
    def differing(self) -> list[Pair]:
        """The worst first."""
        beyond = (pair for pair in self.pairs if not pair.discrepancy <= 1)
        return sorted(beyond, key=lambda pair: -pair.discrepancy)


def _by_key(table: pd.DataFrame) -> dict[Key, list[Estimate]]:
    found = defaultdict(list)
    for row in table[table.sd > 0].itertuples():
        group = f"{row.group:g}" if "group" in table else ""
        estimate = Estimate.of_interval(row.median, row.lower, row.upper, row.ess_bulk)
        found[key(group, row.outcome, row.kind, row.term)].append(estimate)
    return found


def compare(published: list[Printed], table: pd.DataFrame, slack: float) -> Comparison:
    waiting, comparison = _by_key(table), Comparison([], [])
    for row in published:
        if _REPEATS_A_VARIANCE.search(row.name):
            continue
        if candidates := waiting.get(key_of(row)):
            ours = candidates.pop(0)
            comparison.pairs.append(Pair(row, ours, discrepancy(row.estimate, ours, slack)))
        else:
            comparison.unmatched.append(row)
    return comparison

"""Blimp's printed rows beside facsem's estimates table."""

import re
from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from validation.agreement import Estimate, discrepancy
from validation.blimp.names import Key, key, key_of, new_names, renamed
from validation.blimp.output import Printed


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
    new_names: dict[str, str]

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


def _is_repeat(row: Printed) -> bool:
    """Of a variance, as its square root, or of a coefficient, under its label."""
    return row.place.heading == "Additional Parameters" or bool(re.search(r"\bSD(\(|$)", row.name))


def compare(published: list[Printed], table: pd.DataFrame, slack: float) -> Comparison:
    rows, waiting = [row for row in published if not _is_repeat(row)], _by_key(table)
    comparison = Comparison([], [], new_names(map(key_of, rows), waiting))
    for row in rows:
        if candidates := waiting.get(renamed(key_of(row), comparison.new_names)):
            ours = candidates.pop(0)
            comparison.pairs.append(Pair(row, ours, discrepancy(row.estimate, ours, slack)))
        else:
            comparison.unmatched.append(row)
    return comparison

"""A case's replications, and the rule that judges them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from validation.calibration.case import Case
from validation.calibration.replication import RANKS, Replication
from validation.calibration.uniformity import Counts, p_value

LEVEL = 0.001  # the chance, at most, that a case with a correct sampler fails
HEADING = (
    f"{'case':<22}{'quantities':>11}  {'least uniform':<15}{'p':>8}"
    f"{'autocorrelation':>17}{'CPU s':>7}  verdict"
)


@dataclass(frozen=True)
class Outcome:
    case: Case
    replications: Sequence[Replication]

    @cached_property
    def counts(self) -> dict[str, Counts]:
        return {
            name: np.bincount([each.ranks[name] for each in self.replications], minlength=RANKS)
            for name in self.replications[0].ranks
        }

    @cached_property
    def worst(self) -> str:
        return min(self.counts, key=lambda name: p_value(self.counts[name]))

    @property
    def corrected_p(self) -> float:
        """Bonferroni's, over the case's quantities."""
        return min(1.0, p_value(self.counts[self.worst]) * len(self.counts))

    @property
    def is_uniform(self) -> bool:
        return self.corrected_p >= LEVEL

    @property
    def is_as_expected(self) -> bool:
        return self.is_uniform != self.case.is_broken

    @property
    def verdict(self) -> str:
        if self.case.is_broken:
            return "MISSED" if self.is_uniform else "caught"
        return "passed" if self.is_uniform else "FAILED"

    def line(self) -> str:
        autocorrelations = [[*each.autocorrelations.values()] for each in self.replications]
        seconds = sum(each.seconds for each in self.replications)
        return (
            f"{self.case.name:<22}{len(self.counts):>11}  {self.worst:<15}{self.corrected_p:>8.2g}"
            f"{np.mean(autocorrelations, axis=0).max():>17.2f}{seconds:>7.0f}  {self.verdict}"
        )

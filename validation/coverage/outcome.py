"""The replications of one design at one size, and the rule that judges them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from validation.coverage.design import Design
from validation.coverage.replication import Replication, label

LEAST_CONVERGED = 0.9
MOST_BIAS = (0.5, 0.25)  # in posterior SDs, at the small and the moderate size
LEAST_COVERAGE = 0.925
LEVEL = 0.001


def _row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


HEADING = "\n".join(
    [
        _row(
            *("Design", "Size", "Fits", "Converged", "Largest bias, in SDs", "Mean coverage"),
            *("Lowest coverage", "Units", "CPU s", "Verdict"),
        ),
        "|---|--:|--:|--:|---|--:|---|--:|--:|---|",
    ]
)


class Score(NamedTuple):
    """Of one parameter, over the replications."""

    name: str
    bias: float
    bias_error: float
    covered: int
    count: int

    @classmethod
    def of(cls, name: str, truth: float, intervals: Sequence[Sequence[float]]) -> "Score":
        """Medians serve throughout, because the estimates of a variance are skewed."""
        lower, median, upper = np.array(intervals).T
        errors = (median - truth) / np.median((upper - lower) / (2 * 1.96))
        # A few replications cannot show their own spread, which is near 1 if all is well.
        spread = stats.iqr(errors, scale="normal") if errors.size >= 20 else 1.0
        error = spread * math.sqrt(math.pi / 2 / errors.size)
        covered = int(((lower <= truth) & (truth <= upper)).sum())
        return cls(name, float(np.median(errors)), float(error), covered, errors.size)

    @property
    def coverage(self) -> float:
        return self.covered / self.count

    @property
    def covers(self) -> bool:
        return bool(stats.binom.cdf(self.covered, self.count, LEAST_COVERAGE) >= LEVEL)

    @property
    def bias_text(self) -> str:
        return f"{self.bias:+.2f} ± {self.bias_error:.2f} `{self.name}`"

    @property
    def coverage_text(self) -> str:
        error = math.sqrt(self.coverage * (1 - self.coverage) / self.count)
        return f"{self.coverage:.1%} ± {100 * error:.1f} `{self.name}`"


@dataclass(frozen=True)
class Outcome:
    design: Design
    size: int
    replications: Sequence[Replication]

    @cached_property
    def fitted(self) -> list[Replication]:
        return [each for each in self.replications if not each.error]

    @cached_property
    def scores(self) -> list[Score]:
        return [
            Score.of(label(key), truth, [each.intervals[label(key)] for each in self.fitted])
            for key, truth in self.design.truth.items()
            if self.fitted
        ]

    @property
    def converged(self) -> float:
        return sum(each.converged for each in self.replications) / len(self.replications)

    @property
    def unit_gap(self) -> tuple[float, str]:
        """The largest, and its row. It is infinite if nothing could be compared."""
        gaps = [(gap, name) for each in self.fitted for name, gap in each.unit_gaps.items()]
        known = [(math.inf if math.isnan(gap) else gap, name) for gap, name in gaps]
        return max(known, default=(math.inf, "nothing"))

    @property
    def faults(self) -> list[str]:
        most_bias = MOST_BIAS[self.design.sizes.index(self.size)]
        checks = {
            "errors": len(self.fitted) == len(self.replications),
            "convergence": self.converged >= LEAST_CONVERGED,
            "bias": all(abs(s.bias) <= most_bias + 3 * s.bias_error for s in self.scores),
            "coverage": all(each.covers for each in self.scores),
            "units": self.unit_gap[0] <= 1,
        }
        return [name for name, holds in checks.items() if not holds]

    def line(self) -> str:
        figures = [""] * 5
        if scores := self.scores:
            figures = [
                max(scores, key=lambda each: abs(each.bias)).bias_text,
                f"{np.mean([each.coverage for each in scores]):.1%}",
                min(scores, key=lambda each: each.coverage).coverage_text,
                f"{self.unit_gap[0]:.2f}",
                f"{np.mean([each.seconds for each in self.fitted]):.1f}",
            ]
        verdict = f"FAILED: {', '.join(self.faults)}" if self.faults else "passed"
        counts = self.size, len(self.replications), f"{self.converged:.0%}"
        return _row(f"`{self.design.name}`", *counts, *figures, verdict)

    def details(self) -> list[str]:
        errors = {each.error.splitlines()[0] for each in self.replications if each.error}
        return [
            *(f"{each.coverage:.1%} covered, bias {each.bias_text}" for each in self.scores),
            f"largest gap between units in `{self.unit_gap[1]}`",
            *(f"error: {each}" for each in sorted(errors)),
        ]

"""Known reasons for a row to differ. Each names the rows that it covers, and bounds their gap.

A bound follows from the reason where the reason fixes the gap's size. The others are marked as
measured: they are the gaps of a run with --auto, rounded up. docs/from-blimp.md gives the reasons.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from validation.agreement import Estimate
from validation.blimp.bounds import Bound, scaled, shifted, within
from validation.blimp.comparison import Pair
from validation.blimp.names import key_of


class Special(NamedTuple):
    """A difference in particular examples."""

    examples: str  # a pattern for their names
    rows: str  # a pattern for "kind outcome term"
    bound: Callable[[Estimate], Bound]


def _within(sds: float, ratio: float = 1) -> Callable[[Estimate], Bound]:
    return partial(within, sds=sds, ratio=ratio)


def _scaled(least: float, most: float, origin: float = 0) -> Callable[[Estimate], Bound]:
    return partial(scaled, least=least, most=most, origin=origin)


SPECIAL = {
    # Blimp's last threshold is 1.2 times the one that the categories' shares give.
    "ordinal block": [
        Special(r"4\.2", r"(threshold|coefficient) o1 .*", _scaled(1, 1.2)),
        Special(r"4\.2", r"(covariance|correlation)  .*\b[do]1\b.*", _scaled(1, 1.2)),
    ],
    # A slope shrinks by its predictor's share of missing values: 56% for x2 in 4.16. What that
    # does to the other rows is measured.
    "incomplete predictors of a count": [
        Special(r"4\.16", r"coefficient y x2", _scaled(0.44, 1)),
        Special(r"4\.16", r"rate_ratio y x2", _scaled(0.44, 1, origin=1)),
        Special(r"4\.16", r"(coefficient|rate_ratio|dispersion) y .*", _within(0.75)),
        Special(r"4\.16", r"(coefficient|standardized) ybin x2", _within(0.5)),
        Special(r"4\.15", r"(coefficient|rate_ratio) y .*", _within(0.5)),
    ],
    # Measured, in the equations that the script's edit changed.
    "output of an older script": [
        Special(r"4\.7a", r"(coefficient|standardized|r2) a3 .*", _within(1, 1.3)),
        Special(r"4\.19", r"coefficient x2 intercept", partial(shifted, most=0.5)),  # its origin
        Special(r"4\.19", r"(coefficient x2 .+|variance x2 )", _scaled(1, 1.1)),
        Special(r"7\.2[ab]", r"derived  b0([._](obs|mis))?", _within(0.75, 1.15)),
        Special(r"7\.2[ab]", r"standardized y .*(ymis|m\.y)", _within(0, 2.5)),
    ],
    # Measured. Blimp's variance of w_j has an interval that is 30 times as wide as the data allow.
    "centred outcome": [
        Special(r"6\.13", r"variance w_j |derived  w_stddev", _within(8, 35)),
        Special(r"6\.13", r"coefficient w_j intercept", _within(3.5, 4)),
        Special(r"6\.13", r"\w+ (mmean|alpha)_j w_j", _within(2, 1.5)),
        Special(r"6\.13", r"(coefficient|variance|r2) (mmean|alpha)_j .*", _within(0.75, 1.4)),
    ],
    # The medians agree. Blimp's SDs are 0.58 and 0.62 of those that the curvature gives.
    "Diggle-Kenward": [
        Special(r"7\.10", r"(coefficient|standardized) dropout_i .*y_i(\.lag)?", _within(0, 1.75)),
        Special(r"7\.10", r"r2 dropout_i .*", _within(0, 1.4)),
    ],
}
_TIMES_THE_DISPERSION = ("5.5", "5.6")


def _names(text: str) -> set[str]:
    """Older outputs have `x.i` for the scripts' `x_i`."""
    return set(re.findall(r"\w+", re.sub(r"\[\w+\]", "", text.lower()).replace(".", "_")))


@dataclass(frozen=True)
class Sources:
    name: str  # of the example, as 4.8a
    script: str  # without its comments
    output: str

    def reason(self, pair: Pair, pairs: list[Pair], slack: float) -> str | None:
        """The first whose bound holds for this one of the example's pairs."""
        for name, bound in (*self._general(pair, pairs), *self._special(pair, pairs)):
            if bound.holds(pair.printed.estimate, pair.ours, slack):
                return name
        return None

    def _has(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.script, re.IGNORECASE))

    @property
    def _centred_only_in_output(self) -> set[str]:
        printed = re.findall(r"^G\w+ Mean Centered:(.*)", self.output, re.MULTILINE)
        written = re.findall(r"\bcenter\w*\s*:(.*?)(?:\n\s*\w+\s*:|\Z)", self.script, re.I | re.S)
        return _names(" ".join(printed)) - _names(" ".join(written))

    def _general(self, pair: Pair, pairs: list[Pair]) -> Iterator[tuple[str, Bound]]:
        row, ours, key = pair.printed, pair.ours, key_of(pair.printed)
        equation = [(key_of(p.printed), p) for p in pairs if key_of(p.printed)[:2] == key[:2]]
        if row.name == "Intercept" and (centred := self._centred_only_in_output):
            # Centring moves an intercept by slope times mean, and a binary mean is below 1.
            slopes = [
                p.ours
                for k, p in equation
                if k.kind == "coefficient" and _names(p.printed.name) & centred
            ]
            most, sd = sum(abs(each.median) for each in slopes), sum(each.sd for each in slopes)
            yield "output of an older script", shifted(ours, most, sd)
        if key.kind == "r2" and row.place.is_logit:
            # Measured: Blimp's R2 is 0.23 to 0.51 of facsem's, and its SD 0.15 to 0.58.
            origin = int(key.term == "residualvariation")
            medians = scaled(ours, 0.2, 0.55, origin).medians
            yield "logistic R2", Bound(medians, (0.14 * ours.sd, 0.6 * ours.sd))
        if self._has(r"\bweights?\s*:") and key.kind in ("r2", "standardized"):
            yield "weighted moments", within(ours, 0.5, 1.1)  # measured
        if self._has(r"\bhev\b") and key.kind == "heterogeneity":
            yield "hev", within(ours, 1, 1.25)  # measured
        if self._has(r"\bhev\b") and (key.kind, key.term) == ("r2", "residualvariation"):
            # It lacks what Blimp's parts lack of 1.
            parts = sum(p.printed.estimate.median for k, p in equation if k.kind == "r2")
            yield "hev", shifted(ours, abs(1 - parts))._replace(sds=within(ours, 0, 1.2).sds)
        if row.name == "Intercept" and "@ Mean " in row.place.condition:
            # Blimp gives the intercept at the moderator's mean for every value of the moderator.
            at_mean = re.sub(r"=[+-]1sd", "=0", key.term)
            for each in (p for k, p in equation if (k.kind, k.term) == ("simple", at_mean)):
                yield "simple intercepts", within(each.ours, 0)
        if row.place.heading == "Phantom Variable Correlations":
            yield "use_phantom", scaled(ours, 0.9, 1)  # measured
        if row.place.is_predictor:
            yield "predictor model", within(ours, 1, 1.3)  # terms of order p/n cannot excuse more

    def _special(self, pair: Pair, pairs: list[Pair]) -> Iterator[tuple[str, Bound]]:
        key = key_of(pair.printed)
        if self.name in _TIMES_THE_DISPERSION and key.term.startswith("ab_at"):
            for each in (p.ours for p in pairs if key_of(p.printed).kind == "dispersion"):
                factors = each.median - each.sd, each.median + each.sd
                yield "derived from a count model", scaled(pair.ours, *factors)
        label = f"{key.kind} {key.outcome} {key.term}"
        for name, cases in SPECIAL.items():
            for each in cases:
                if re.fullmatch(each.examples, self.name) and re.fullmatch(each.rows, label):
                    yield name, each.bound(pair.ours)

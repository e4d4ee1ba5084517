"""The parameters that lavaan adds to a block, and which of all its parameters it fixes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement

from facsem.data.categories import Categories
from facsem.language.text import Text
from facsem.translation.lavaan.grammar import Written, key_of
from facsem.translation.lavaan.options import Options
from facsem.translation.parameters import Operator


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


class Roles:
    """What the variables of one block are, in lavaan's order."""

    def __init__(self, written: Sequence[Written]) -> None:
        self.loadings = [each for each in written if each.op == "=~"]
        self.latents = _unique(each.lhs for each in self.loadings)
        self.efa_blocks = {each.lhs: each.efa for each in self.loadings if each.efa}  # by factor
        indicators = _unique(each.rhs for each in self.loadings)
        outcomes = _unique(each.lhs for each in written if each.op == "~")
        predictors = _unique(each.rhs for each in written if each.op == "~")
        pairs = [each for each in written if each.op == "~~"]
        # A predictor whose mean, variance or covariance is written is modelled like an outcome.
        named = [each.lhs for each in pairs] + [each.rhs for each in pairs]
        named += [each.lhs for each in written if each.op in ("~1", "|")]
        every = _unique([*indicators, *outcomes, *predictors, *named])
        self.observed = [name for name in every if name not in self.latents]
        explained = {*indicators, *outcomes}
        self.exogenous = [x for x in self.observed if x not in explained and x not in named]
        self.endogenous = [x for x in self.observed if x not in self.exogenous]
        self.exogenous_latents = [x for x in self.latents if x not in explained]
        self.order = [*self.latents, *self.observed]
        inner = {*indicators, *predictors}
        self.final_outcomes = [x for x in self.order if x in outcomes and x not in inner]
        self.places: dict[str, Text] = {}
        for each in written:
            self.places.setdefault(each.lhs, each.lhs_at)
            if each.op not in ("~1", "|"):
                self.places.setdefault(each.rhs, each.at)

    def are_rotated_together(self, a: str, b: str) -> bool:
        return a in self.efa_blocks and self.efa_blocks[a] == self.efa_blocks.get(b)

    @cached_property
    def markers(self) -> set[tuple[str, str]]:
        return set({each.lhs: each.rhs for each in reversed(self.loadings)}.items())

    @cached_property
    def single_indicators(self) -> set[str]:
        """The variables that are a factor's only indicator, and indicate nothing else."""
        sizes = Counter(each.lhs for each in self.loadings)
        uses = Counter(each.rhs for each in self.loadings)
        return {x.rhs for x in self.loadings if sizes[x.lhs] == uses[x.rhs] == 1 and x.lhs != x.rhs}


def added(
    written: Sequence[Written], roles: Roles, ordinal: Mapping[str, Categories]
) -> Iterator[Written]:
    """Yield the parameters that the user has not written, in the order of lavaan's table."""
    ordered = [name for name in roles.endogenous if name in ordinal]
    pairs = [
        *((name, name) for name in (*roles.endogenous, *roles.latents)),
        *combinations(roles.exogenous_latents, 2),
        *combinations(roles.final_outcomes, 2),
        *(pair for pair in combinations(roles.latents, 2) if roles.are_rotated_together(*pair)),
        *combinations_with_replacement(roles.exogenous, 2),
    ]
    new: list[tuple[str, Operator, str]] = []
    new += [(name, "|", f"t{k}") for name in ordered for k in range(1, len(ordinal[name]))]
    new += [(a, "~~", b) for a, b in dict.fromkeys(pairs)]
    new += [(name, "~*~", name) for name in ordered]
    new += [(name, "~1", "") for name in (*roles.observed, *roles.latents)]
    known = {key_of(each.lhs, each.op, each.rhs) for each in written}
    for lhs, op, rhs in (each for each in new if key_of(*each) not in known):
        yield Written(lhs, op, rhs, roles.places[lhs], roles.places[lhs], {})


@dataclass(frozen=True)
class Defaults:
    """The value at which lavaan fixes each parameter of a block, before any modifier applies."""

    roles: Roles
    options: Options
    ordinal: Mapping[str, Categories]
    equal: frozenset[str]  # what this group shares with the first; nothing in the first itself
    with_cluster_means: frozenset[str]  # the variables whose intercepts are at a higher level

    def value(self, row: Written, is_written: bool) -> float | None:
        """Return the fixed value, or None for a free parameter."""
        if row.op == "=~":
            is_marker = (row.lhs, row.rhs) in self.roles.markers
            return 1 if is_marker and not self._is_standardized(row.lhs) else None
        if row.op == "~~" and row.lhs == row.rhs:
            return self._variance(row.lhs, is_written)
        if row.op == "~1" and row.lhs in self.with_cluster_means:
            return 0
        if is_written:
            return None
        if row.op == "~~" and self.roles.are_rotated_together(row.lhs, row.rhs):
            return (
                0 if self.options.rotation == "varimax" and "loadings" not in self.equal else None
            )
        if row.op == "~~":
            are_latent = row.lhs in self.roles.latents and row.rhs in self.roles.latents
            return 0 if are_latent and self.options.orthogonal else None
        if row.op == "~*~":
            return None if "thresholds" in self.equal and self.options.is_delta else 1
        return self._intercept(row.lhs) if row.op == "~1" else None

    def _is_standardized(self, name: str) -> bool:
        return name in self.roles.efa_blocks or (self.options.std_lv and name in self.roles.latents)

    def _variance(self, name: str, is_written: bool) -> float | None:
        is_standardized = self._is_standardized(name)
        if is_written:
            return 1 if is_standardized else None
        if name in self.ordinal and name in self.roles.endogenous:
            return None if "thresholds" in self.equal and not self.options.is_delta else 1
        if is_standardized and "loadings" in self.equal and "lv.variances" not in self.equal:
            return None
        return 0 if name in self.roles.single_indicators else 1 if is_standardized else None

    def _intercept(self, name: str) -> float | None:
        if name in self.roles.exogenous:
            return None
        if name not in self.roles.latents:
            return 0 if self.options.is_growth or name in self.ordinal else None
        is_identified = self.equal & {"intercepts", "thresholds"} and "means" not in self.equal
        return None if self.options.is_growth or is_identified else 0

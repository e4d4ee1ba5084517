"""A model as a complete list of parameters in lavaan's notation, with no default left unsaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Literal

from facsem.algebra.expressions import ZERO, Expr
from facsem.data.categories import Categories
from facsem.language.text import Text

WITHIN, BETWEEN = 0, 1
Operator = Literal["=~", "~", "~~", "~1", "|", "~*~"]


@dataclass(frozen=True, eq=False)
class Row:
    """One loading, slope, variance, covariance, intercept, threshold or scale factor."""

    lhs: str
    op: Operator
    rhs: str  # `a:b` for a product, `t1` for a threshold, and empty for an intercept
    value: Expr  # a constant, a parameter or a function of some. Equal rows have one parameter
    at: Text  # where the user wrote it, or else one of its variables
    group: int = 0
    level: int = WITHIN
    label: str = ""
    correlation: Expr | None = None  # the parameter, where a covariance follows from it
    is_shown: bool = True  # in the parameter table

    def __str__(self) -> str:
        return f"{self.lhs} {self.op} {self.rhs}".strip()

    @property
    def is_path(self) -> bool:
        return self.op in ("=~", "~")

    @property
    def is_variance(self) -> bool:
        return self.op == "~~" and self.lhs == self.rhs

    @property
    def is_covariance(self) -> bool:
        return self.op == "~~" and self.lhs != self.rhs

    @property
    def outcome(self) -> str:
        """The variable to whose equation the row belongs."""
        return self.rhs if self.op == "=~" else self.lhs

    @property
    def sources(self) -> list[str]:
        """The variable that a path starts from, or the several of a product."""
        return [self.lhs] if self.op == "=~" else self.rhs.split(":") if self.op == "~" else []


@dataclass(frozen=True)
class Constraint:
    left: Expr
    op: str  # ==, < or >
    right: Expr
    at: Text


@dataclass(frozen=True)
class Definition:
    name: str
    value: Expr  # it refers to another definition as `named(name, value)`
    at: Text
    written: str


@dataclass(frozen=True)
class Prior:
    parameter: Expr
    distribution: str  # as a facsem script writes it
    at: Text


@dataclass(frozen=True)
class Exploratory:
    """Factors that are rotated together. Each has a row of loadings for every item."""

    factors: Sequence[str]
    items: Sequence[str]
    rule: str  # the rotation, as a script writes it
    at: Text
    group: int = 0
    level: int = WITHIN


@dataclass(frozen=True)
class ParameterList:
    """A whole model. An observed variable with no variance row is a predictor that is given.

    With two levels, an observed variable that has rows at both is split at its latent cluster mean.
    """

    program: str
    rows: Sequence[Row]
    constraints: Sequence[Constraint] = ()
    definitions: Sequence[Definition] = ()
    priors: Sequence[Prior] = ()
    ordinal: Mapping[str, Categories] = field(default_factory=dict)
    # Under delta, an ordinal variable's scale factor is the parameter, and its residual variance is
    # what remains. Otherwise it is the other way round. The row that follows has a dummy value.
    is_delta: bool = False
    group: str | None = None  # a column
    groups: Sequence[object] = (None,)  # its values, which `Row.group` counts
    cluster: str | None = None  # a column. With one level, it only widens the intervals
    exploratory: Sequence[Exploratory] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def has_levels(self) -> bool:
        return any(row.level == BETWEEN for row in self.rows)


def causal_order(rows: Sequence[Row]) -> list[str]:
    """Return the modelled variables of one group and level, each after its predictors."""
    parents: dict[str, list[str]] = {row.lhs: [] for row in rows if row.is_variance}
    paths = [row for row in rows if row.is_path and row.value is not ZERO]
    for row in paths:
        parents[row.outcome] += [each for each in row.sources if each in parents]
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as fault:
        loop = fault.args[1]
        closing = next(row for row in paths if row.outcome == loop[1] and loop[0] in row.sources)
        raise closing.at.error(
            f"a feedback loop ({' -> '.join(loop)}) in a model with ordered variables is not "
            "translated; write it as a script for facsem.fit, or remove one of these paths"
        ) from None

"""Variables, and the equations that explain them. Families and models are built from these."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    column,
    evaluate,
    exp,
    named,
    sqrt,
    total,
)
from facsem.arrays import Ints, Mask, Vector
from facsem.data.categories import Categories
from facsem.language.syntax import Node

Scale = Literal["continuous", "latent", "ordinal", "nominal", "count"]
Role = Literal[
    "coefficient",
    "variance",
    "correlation",
    "covariance",
    "threshold",
    "dispersion",
    "shape",
    "heterogeneity",
    "free",
]
Point = dict[Expr, Any]  # a number for each parameter, and a vector for each column


def weight_column(level: int) -> Expr:
    return column("the weight", level)  # no script can spell a name with a blank or a star


class Bound(NamedTuple):
    """The value at which a two-part variable has a mass. By default it is a floor of zero."""

    value: float = 0.0
    side: int = 1  # of it on which the other values lie
    suffix: str = "nonzero"  # of the name of the variable's gate

    @property
    def text(self) -> str:
        return f"its {'floor' if self.side > 0 else 'ceiling'} of {self.value:.12g}"

    def distance(self, values: Any) -> Any:
        """Return how far values, or an expression, lie from it. Beyond it that is negative."""
        return self.side * (values - self.value)

    def split(self, values: Vector) -> tuple[Vector, Vector]:
        """Return the gate's values, and the amounts, which are missing at the bound."""
        gate = np.sign(self.distance(values)) + 0.0
        return gate, np.where(gate > 0, values, np.nan)


@dataclass(frozen=True, eq=False)
class Censoring:
    """Which of a variable's values are known only to lie beyond the recorded ones."""

    conditions: tuple[tuple[int, Node], ...]  # those of the script, each with its side
    sides: Vector  # -1 where the value is below the recorded one, 1 above, 0 at it, NaN if missing
    recorded: Vector


@dataclass(frozen=True, eq=False)
class Variable:
    """A manifest or latent variable, with its values in every row."""

    name: str
    scale: Scale
    values: Vector  # NaN where unknown
    categories: Categories | None = None
    # Of a two-part variable: whether it is off its bound. Its own values are the amounts, if so.
    gate: Variable | None = None
    bound: Bound = field(default=Bound(), kw_only=True)
    level: int = 0  # its values are repeated over the rows of each cluster of this level
    # If it is censored. Its `values` are then only plausible ones in the censored rows.
    censoring: Censoring | None = None

    # What the values are. These hold whichever family models the variable.

    @property
    def is_latent(self) -> bool:
        return self.scale == "latent"

    @property
    def is_continuous(self) -> bool:
        """Whether it is a column of real numbers in the data. A latent is not."""
        return self.scale == "continuous"

    @property
    def is_discrete(self) -> bool:
        return self.scale not in ("continuous", "latent")

    @property
    def is_count(self) -> bool:
        return self.scale == "count"

    @property
    def is_ordinal(self) -> bool:
        """Whether it has ordered categories, as a binary variable does."""
        return self.scale == "ordinal"

    @property
    def is_nominal(self) -> bool:
        """Whether it has unordered categories, and so enters equations as dummy codes."""
        return self.scale == "nominal"

    @property
    def column(self) -> Expr:
        return column(self.name, self.level)

    @property
    def is_observed(self) -> Expr:
        return column(f"{self.name} is observed", self.level)

    @property
    def side(self) -> Expr:
        """The column that is -1 where it is censored below, 1 where above, and elsewhere 0."""
        return column(f"{self.name} is censored", self.level)

    @property
    def limit(self) -> Expr:
        """The column of the values beyond which it lies, where it is censored."""
        return column(f"{self.name} as recorded", self.level)

    @property
    def value(self) -> Expr:
        """The expression that stands for it as a predictor and in the imputed data."""
        if self.gate is None:
            return self.column
        at_bound = self.bound.value * (1 - self.gate.column)
        return named(self.name, call("mask", self.gate.column, self.column) + at_bound)

    @property
    def data(self) -> Point:
        """Its columns with their observed values, and those of its gate."""
        seen = 1.0 - self.inexact if self.inexact.any() else np.broadcast_to(1.0, self.values.shape)
        own = {self.column: self.values, self.is_observed: seen}
        if self.censoring:
            own[self.column] = np.where(self.censored, np.nan, self.values)
            own[self.side], own[self.limit] = np.nan_to_num([self.censoring.sides, self.recorded])
        return own | self.gate.data if self.gate else own

    @property
    def plausible_data(self) -> Point:
        """Its `data`, with plausible values in place of any censored ones."""
        return self.data | {self.column: self.values}

    def response(self, number: int | None = None) -> Expr:
        """Return the column of its latent or transformed response, or of one of several."""
        return column(f"{self.name}*{number or ''}", self.level)

    def responses_by_category(self) -> dict[str, Expr]:
        return {name: self.response(k) for k, name in enumerate(self.dummy_codes(), 1)}

    def dummy_codes(self, first: int = 1) -> dict[str, Expr]:
        """Return its dummy codes by name. With `first=0` the reference category has one too."""
        names, codes = [f"{self.name}.{each}" for each in self.levels.names], self.levels.codes
        return {
            names[k]: named(names[k], call("eq", self.column, codes[k]))
            for k in range(first, len(names))
        }

    def regressors(self, first: int = 1) -> dict[str, Expr]:
        """Return the columns by which it enters an equation: its dummy codes, or itself."""
        return self.dummy_codes(first) if self.is_nominal else {self.name: self.value}

    def observed_mean(self, value: Expr) -> float:
        return float(np.nanmean(evaluate(value, self.plausible_data)))

    def in_rows(self, rows: Ints) -> Variable:
        if np.array_equal(rows, np.arange(self.values.size)):
            return self
        own = replace(self, values=self.values[rows], gate=self.gate and self.gate.in_rows(rows))
        return own.censored_at(self.sides[rows], self.recorded[rows]) if self.censoring else own

    def censored_at(self, sides: Vector, recorded: Vector) -> Variable:
        """Return it with another pattern of censoring, if it is a censored variable."""
        censoring = self.censoring and replace(self.censoring, sides=sides, recorded=recorded)
        return replace(self, censoring=censoring)

    @staticmethod
    def joined(parts: Sequence[Variable]) -> Variable:
        """Return one variable from its parts in several groups, end to end."""
        first, gates = parts[0], [each.gate for each in parts if each.gate]
        values, sides, recorded = np.hstack([[x.values, x.sides, x.recorded] for x in parts])
        whole = replace(first, values=values, gate=Variable.joined(gates) if gates else None)
        return whole.censored_at(sides, recorded)

    @cached_property
    def unknown(self) -> Mask:
        """Where it is missing. A censored value is not."""
        return np.isnan(self.values)

    @property
    def recorded(self) -> Vector:
        """Its values as the data have them."""
        return self.censoring.recorded if self.censoring else self.values

    @property
    def sides(self) -> Vector:
        return self.censoring.sides if self.censoring else 0 * self.values

    @property
    def censored(self) -> Mask:
        return np.asarray(np.abs(self.sides) == 1)

    @property
    def inexact(self) -> Mask:
        """Where it is missing or censored."""
        return self.unknown | self.censored if self.censoring else self.unknown

    @property
    def levels(self) -> Categories:
        assert self.categories is not None, f"{self.name} is not categorical"
        return self.categories


@dataclass(frozen=True)
class Term:
    """One `coefficient * value` on the right side of an equation."""

    name: str
    coefficient: Expr
    value: Expr  # centred
    written: Expr  # before centring, with definitions and dummy codes under their names
    label: str = ""
    random: Expr | None = None  # the variable after `@`, which is a factor of the value
    is_effect: bool = False  # that variable is a random effect


def constant_term(terms: Iterable[Term]) -> Expr:
    return total(term.coefficient for term in terms if term.value is ONE)


@dataclass(frozen=True, eq=False)
class Equation:
    """`left = mean + residual`, with a normal residual. In a `DensityFamily`, just a mean."""

    name: str
    response: Expr  # a column
    left: Expr  # that column, or a function of it
    log_jacobian: Expr  # of that function
    terms: tuple[Term, ...]
    variance: Expr  # the part of it that is the same in every row
    variance_label: str = ""
    variance_terms: tuple[Term, ...] = ()  # of its logarithm

    @cached_property
    def mean(self) -> Expr:
        return total(term.coefficient * term.value for term in self.terms)

    @property
    def residual(self) -> Expr:
        return self.left - self.mean

    @property
    def intercept(self) -> Expr:
        return constant_term(self.terms)

    @property
    def log_scale(self) -> Expr:
        """The log of a row's residual standard deviation divided by the root of `variance`."""
        return total(
            0.5 * t.coefficient * t.value for t in self.variance_terms if t.value is not ONE
        )

    @property
    def sd(self) -> Expr:
        return sqrt(self.variance) * exp(self.log_scale)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return self.terms + self.variance_terms

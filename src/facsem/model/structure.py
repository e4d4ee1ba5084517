"""The model as the sampler and the results see it: expressions in parameters and columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    column,
    evaluate,
    exp,
    leaves,
    named,
    sqrt,
    total,
)
from facsem.arrays import Ints, Mask, Vector
from facsem.data.categories import Categories
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.data.survey import Survey

if TYPE_CHECKING:
    from facsem.model.families.family import Family

Scale = Literal["continuous", "latent", "ordinal", "nominal", "count"]
Role = Literal[
    "coefficient",
    "variance",
    "correlation",
    "threshold",
    "dispersion",
    "shape",
    "heterogeneity",
    "free",
]
Point = dict[Expr, Any]  # a number for each parameter, and a vector for each column


def weight_column(level: int) -> Expr:
    return column("the weight", level)  # no script can spell a name with a blank or a star


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    scale: Scale
    values: Vector  # NaN where unknown
    categories: Categories | None = None
    # Of a two-part variable: whether it is not zero. Its own values are the amounts, if so.
    gate: Variable | None = None
    level: int = 0  # its values are repeated over the rows of each cluster of this level

    @property
    def column(self) -> Expr:
        return column(self.name, self.level)

    @property
    def is_observed(self) -> Expr:
        return column(f"{self.name} is observed", self.level)

    @property
    def value(self) -> Expr:
        """What it is as a predictor, and in the imputed data."""
        return (
            named(self.name, call("mask", self.gate.column, self.column))
            if self.gate
            else self.column
        )

    @property
    def data(self) -> Point:
        own = {self.column: self.values, self.is_observed: 1.0 - self.unknown}
        return own | self.gate.data if self.gate else own

    def response(self, number: int | None = None) -> Expr:
        """A column that stands behind the variable."""
        return column(f"{self.name}*{number or ''}", self.level)

    def responses_by_category(self) -> dict[str, Expr]:
        return {name: self.response(k) for k, name in enumerate(self.dummy_codes(), 1)}

    def dummy_codes(self, first: int = 1) -> dict[str, Expr]:
        """By name; from 0, that of the reference category too."""
        names, codes = [f"{self.name}.{each}" for each in self.levels.names], self.levels.codes
        return {
            names[k]: named(names[k], call("eq", self.column, codes[k]))
            for k in range(first, len(names))
        }

    def regressors(self, first: int = 1) -> dict[str, Expr]:
        return self.dummy_codes(first) if self.scale == "nominal" else {self.name: self.value}

    def observed_mean(self, value: Expr) -> float:
        return float(np.nanmean(evaluate(value, self.data)))

    def in_rows(self, rows: Ints) -> Variable:
        if np.array_equal(rows, np.arange(self.values.size)):
            return self
        return replace(self, values=self.values[rows], gate=self.gate and self.gate.in_rows(rows))

    @cached_property
    def unknown(self) -> Mask:
        return np.isnan(self.values)

    @property
    def levels(self) -> Categories:
        assert self.categories is not None, f"{self.name} is not categorical"
        return self.categories


@dataclass(frozen=True)
class Term:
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
    """`left = mean + residual`, with a normal residual; for a discrete family, just a mean."""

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
        """Of a row's residual standard deviation, relative to the root of `variance`."""
        return total(
            0.5 * t.coefficient * t.value for t in self.variance_terms if t.value is not ONE
        )

    @property
    def sd(self) -> Expr:
        return sqrt(self.variance) * exp(self.log_scale)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return self.terms + self.variance_terms


@dataclass(frozen=True, eq=False)
class Submodel:
    """The distribution of one variable, given those before it."""

    variable: Variable
    family: Family
    equations: tuple[Equation, ...]
    thresholds: tuple[Expr, ...] = ()
    shape: Expr = ONE  # the family's further parameter, if it has one
    automatic: bool = False  # part of the predictor model
    heading: str = ""
    effect: tuple[str, str] | None = None  # of a random effect: its outcome and its term

    @property
    def responses(self) -> list[Expr]:
        return [equation.response for equation in self.equations]


@dataclass(frozen=True, eq=False)
class Block:
    """Equations whose residuals are jointly normal."""

    equations: tuple[Equation, ...]
    correlations: Mapping[tuple[int, int], Expr] = field(default_factory=dict)  # keys (i, j < i)

    def correlation(self, i: int, j: int) -> Expr:
        return ONE if i == j else self.correlations.get((max(i, j), min(i, j)), ZERO)

    def covariance(self, i: int, j: int) -> Expr:
        first, second = self.equations[i].variance, self.equations[j].variance
        return first if i == j else self.correlation(i, j) * sqrt(first) * sqrt(second)

    @property
    def spreads(self) -> list[Expr]:
        """The variances, then the correlations by rows."""
        size = len(self.equations)
        below = [self.correlation(i, j) for i in range(size) for j in range(i)]
        return [*(equation.variance for equation in self.equations), *below]


@dataclass(frozen=True)
class FirstLag:
    """The normal distribution of a lag at a series' first occasion, given the lags before it."""

    left: Expr  # what is normal: the lag's column, or a function of it
    inverse: Expr  # the lag, where its column holds the value of `left`
    mean: Expr
    sd: Expr
    log_scale: Expr = ZERO  # of a series' own standard deviation, relative to `sd`


@dataclass(frozen=True)
class Lag:
    """Its source's value one occasion earlier. At a first occasion it is an unknown."""

    name: str
    source: Expr  # a variable, or the lag of one order less
    stationary: FirstLag | None = None

    @property
    def column(self) -> Expr:
        return column(f"{self.name} (lagged)")

    @property
    def first(self) -> FirstLag:
        """The stationary law, or else Blimp's prior, whose moments are columns of the start."""
        mean, sd = (column(f"the prior {each} of {self.name}") for each in ("mean", "sd"))
        return self.stationary or FirstLag(self.column, self.column, mean, sd)


@dataclass(frozen=True)
class Parameter:
    role: Role
    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class Prior:
    """A factor of the prior. `scores`, `wishart` or `half_t_scales` gives any conjugate form."""

    parameters: tuple[Expr, ...]
    log_density: Expr
    text: str
    chosen: bool = False  # by the user
    typical: float | None = None
    normal: tuple[float, float] | None = None  # mean and precision
    wishart: tuple[float, float] | None = None  # scale and degrees of freedom
    scores: tuple[Expr, ...] | None = None  # it is the standard normal density of these
    half_t_scales: tuple[float, ...] | None = None  # of Huang and Wand's prior
    # The part of the density that only changes variables, from those in which it is stated.
    log_jacobian: Expr = ZERO
    texts: tuple[str, ...] = ()  # for each parameter, where one text does not describe them all


def stated_log_density(priors: Iterable[Prior]) -> Expr:
    """In the terms in which each prior is stated, so that units and identification drop out."""
    return total(part for each in priors for part in (each.log_density, -each.log_jacobian))


@dataclass(frozen=True)
class Quantity:
    """A row of the estimates table."""

    outcome: str
    kind: str
    term: str
    value: Expr
    label: str = ""

    @property
    def name(self) -> str:
        """For messages and for ArviZ: `y ~ x`, `variance(y)`, `correlation(a, b)`."""
        if self.kind == "coefficient":
            return f"{self.outcome} ~ {self.term}"
        if self.kind == "derived":
            return self.term
        return f"{self.kind}({', '.join(filter(None, (self.outcome, self.term)))})"


@dataclass(frozen=True)
class WaldTest:
    text: str
    constraints: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Model:
    dataset: Dataset
    whole: Design  # all of its rows
    kept: Ints  # those that are sampled; the others have nothing to say
    whole_data: Point
    design: Design  # the sampled rows, which every other column here has
    variables: Mapping[str, Variable]
    submodels: tuple[Submodel, ...]
    order: tuple[str, ...]  # the modelled variables, each after its predictors
    blocks: tuple[Block, ...]
    has_blimp_defaults: bool = False  # for priors, first lags, R2 and weighted intervals
    parameters: Mapping[Expr, Parameter] = field(default_factory=dict)
    priors: tuple[Prior, ...] = ()
    # Centres that a pilot run estimates, and then holds: each is the mean of an expression.
    held: Mapping[Expr, Expr] = field(default_factory=dict)
    centred: tuple[str, ...] = ()
    lags: tuple[Lag, ...] = ()
    weights: tuple[Variable, ...] = ()  # at most one for each level, with a mean of 1
    survey: Survey | None = None  # the sampling design, if the draws are to be adjusted for it
    known: Point = field(default_factory=dict)  # columns computed from the data
    observed_means: Mapping[Expr, Expr] = field(default_factory=dict)  # what those average
    response_scales: Mapping[Expr, Expr] = field(default_factory=dict)  # as they are reported
    # By response: a column that is added to its squared residuals in clusters that are constant.
    added_variances: Mapping[Expr, Expr] = field(default_factory=dict)
    quantities: tuple[Quantity, ...] = ()
    wald_tests: tuple[WaldTest, ...] = ()
    degrees_of_freedom: int | None = None
    scores: Mapping[Expr, Expr] = field(default_factory=dict)  # of latents reported on other scales
    start: Point = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def equations(self) -> list[Equation]:
        return [equation for submodel in self.submodels for equation in submodel.equations]

    @property
    def in_order(self) -> list[Submodel]:
        by_name = {submodel.variable.name: submodel for submodel in self.submodels}
        return [by_name[name] for name in self.order]

    @property
    def latents(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.scale == "latent"]

    @property
    def fixed(self) -> list[Variable]:
        """The variables that have no distribution."""
        modelled = {submodel.variable.name for submodel in self.submodels}
        return [variable for name, variable in self.variables.items() if name not in modelled]

    @property
    def lag_origins(self) -> dict[Expr, tuple[Expr, int]]:
        """Of each lag's column: what is lagged, and by how many occasions."""
        found: dict[Expr, tuple[Expr, int]] = {}
        for lag in self.lags:  # lower orders come first
            source, order = found.get(lag.source, (lag.source, 0))
            found[lag.column] = source, order + 1
        return found

    def reads_first_lag(self, term: Term) -> bool:
        """Whether it holds a lag, and is not held at 0 where that lag precedes the series."""
        origins = self.lag_origins
        if not (lags := [each for each in leaves("column", term.value) if each in origins]):
            return False
        rows = self.design.position < max(origins[each][1] for each in lags)
        moved = self.start | {each: self.start[each] + 1 for each in lags}
        return any(evaluate(term.value, point)[rows].any() for point in (self.start, moved))

    @cached_property
    def observed(self) -> Point:
        parts = [variable.data for variable in self.variables.values()]
        parts += [submodel.family.known(submodel.variable) for submodel in self.submodels]
        parts += [self.known, {weight_column(each.level): each.values for each in self.weights}]
        return {key: values for part in parts for key, values in part.items()}

"""The model as the sampler and the results see it: expressions in parameters and columns.

Its smaller parts are defined in `equations.py` and `families/family.py`, and are exported here too.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    column,
    evaluate,
    leaves,
    sqrt,
    total,
)
from facsem.algebra.matrices import Rows
from facsem.arrays import Ints
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.data.survey import Survey
from facsem.model.equations import Equation as Equation
from facsem.model.equations import Point as Point
from facsem.model.equations import Role as Role
from facsem.model.equations import Scale as Scale
from facsem.model.equations import Term as Term
from facsem.model.equations import Variable as Variable
from facsem.model.equations import constant_term as constant_term
from facsem.model.equations import weight_column as weight_column
from facsem.model.families.family import NormalFamily
from facsem.model.families.family import Submodel as Submodel
from facsem.model.loading_rules import Criterion, CrossPrior, FactorSet


@dataclass(frozen=True, eq=False)
class Block:
    """Equations whose residuals are jointly normal."""

    equations: tuple[Equation, ...]
    correlations: Mapping[tuple[int, int], Expr] = field(default_factory=dict)  # keys (i, j < i)
    # Those that the script sets. Their correlations are computed from them.
    covariances: Mapping[tuple[int, int], Expr] = field(default_factory=dict)

    def correlation(self, i: int, j: int) -> Expr:
        return ONE if i == j else self.correlations.get((max(i, j), min(i, j)), ZERO)

    def covariance(self, i: int, j: int) -> Expr:
        first, second = self.equations[i].variance, self.equations[j].variance
        if given := self.covariances.get((max(i, j), min(i, j))):
            return given
        return first if i == j else self.correlation(i, j) * sqrt(first) * sqrt(second)

    @property
    def has_no_residual(self) -> bool:
        """Whether it is the block of a variable whose variance is fixed at 0, which is alone."""
        return self.equations[0].variance is ZERO

    @property
    def covariance_parameters(self) -> list[Expr]:
        """The block's variances, then its correlations row by row."""
        size = len(self.equations)
        below = [self.correlation(i, j) for i in range(size) for j in range(i)]
        return [*(equation.variance for equation in self.equations), *below]


def scale_blocks(submodels: Iterable[Submodel]) -> list[Block]:
    """Return a block for each variance outside the normal blocks, to give it the same priors."""
    return [
        Block((equation,))
        for each in submodels
        if each.family.has_variance and not isinstance(each.family, NormalFamily)
        for equation in each.equations
    ]


def roles(submodels: Sequence[Submodel], blocks: Sequence[Block]) -> Iterator[tuple[Expr, Role]]:
    """Yield each coefficient, variance and so on, whether free or not, with its role."""
    for submodel in submodels:
        for equation in submodel.equations:
            yield from ((term.coefficient, "coefficient") for term in equation.all_terms)
            yield equation.variance, "variance"
        if submodel.family.shape_role:
            yield submodel.shape, submodel.family.shape_role
        yield from ((threshold, "threshold") for threshold in submodel.thresholds)
    for block in blocks:
        for cell, correlation in block.correlations.items():
            given = block.covariances.get(cell)
            yield (given, "covariance") if given else (correlation, "correlation")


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
    """The value of `source` one occasion earlier. At a series' first occasion it is an unknown."""

    name: str
    source: Expr  # a variable, or the lag of one order less
    stationary: FirstLag | None = None

    @property
    def column(self) -> Expr:
        return column(f"{self.name} (lagged)")

    @property
    def first(self) -> FirstLag:
        """Its distribution at a first occasion: the stationary one, or else Blimp's prior."""
        mean, sd = (column(f"the prior {each} of {self.name}") for each in ("mean", "sd"))
        return self.stationary or FirstLag(self.column, self.column, mean, sd)


@dataclass(frozen=True)
class Parameter:
    role: Role
    lower: float = -math.inf
    upper: float = math.inf
    # Further lower and upper bounds, which are functions of other parameters.
    floors: tuple[Expr, ...] = ()
    ceilings: tuple[Expr, ...] = ()


@dataclass(frozen=True, eq=False)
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
    positive: Expr | None = None  # if it is an inequality, which has no parameters of its own
    is_wall: bool = False  # that inequality is no parameter's bound, so a proposal can break it


def stated_log_density(priors: Iterable[Prior]) -> Expr:
    """Return the log prior without its Jacobians, which is free of units and identification."""
    return total(part for each in priors for part in (each.log_density, -each.log_jacobian))


@dataclass(frozen=True)
class Quantity:
    """A row of the estimates table."""

    outcome: str
    kind: str
    term: str
    value: Expr
    label: str = ""
    is_common: bool = False  # it is derived, and the same in all of several groups
    group: str = ""  # it is set only in a list of several groups' rows

    @property
    def name(self) -> str:
        """For messages and for ArviZ: `y ~ x`, `variance(y)`, `correlation(a, b)`."""
        if self.kind in ("coefficient", "derived"):
            plain = self.term if self.kind == "derived" else f"{self.outcome} ~ {self.term}"
        else:
            plain = f"{self.kind}({', '.join(filter(None, (self.outcome, self.term)))})"
        return plain + self.suffix

    @property
    def suffix(self) -> str:
        return f" [{self.group}]" if self.group else ""


@dataclass(frozen=True)
class WaldTest:
    text: str
    constraints: tuple[Expr, ...]
    number: int = 1  # among the script's tests
    is_common: bool = False  # it is the same in all of several groups


@dataclass(frozen=True, eq=False)
class Basis:
    """The rotation of some exploratory factors. Its entries are symbols, for each draw's values."""

    criterion: Criterion
    turn: Rows  # gives the rotated factors from the unrotated ones
    inverse: Rows
    loadings: Rows = field(default_factory=list)  # that it judges: unrotated and standardized

    @property
    def matrices(self) -> tuple[Rows, Rows]:
        return self.turn, self.inverse

    @property
    def entries(self) -> list[Expr]:
        return [entry for matrix in self.matrices for row in matrix for entry in row]


@dataclass(frozen=True, eq=False)
class Rotation:
    """The way from the sampled model, whose factors are unrotated, to the one that is reported."""

    bases: tuple[Basis, ...]  # of all groups
    values: Mapping[Expr, Expr]  # their rotated parameters, in the unrotated ones and the bases
    scores: Mapping[Expr, Expr]  # this group's rotated factors, likewise
    rotated: Model  # its equations, parameters and rows; `as_reported` adds the rest


@dataclass(frozen=True, eq=False)
class Model:
    """The joint distribution of the data, the latents and the parameters, and what is reported."""

    dataset: Dataset
    whole: Design  # all of its rows
    kept: Ints  # those that are sampled; the others have nothing to say
    whole_data: Point
    design: Design  # the sampled rows, which every other column here has
    variables: Mapping[str, Variable]
    submodels: tuple[Submodel, ...]
    order: tuple[str, ...]  # the modelled variables, each after its predictors
    blocks: tuple[Block, ...]
    # The members of each feedback loop. They are neighbours in `order`, and predict one another.
    loops: tuple[tuple[str, ...], ...] = ()
    factor_sets: tuple[FactorSet, ...] = ()  # of exploratory factors
    rotation: Rotation | None = field(default=None, repr=False)  # if any group has those
    cross_loadings: Mapping[Expr, CrossPrior] = field(default_factory=dict)
    has_blimp_defaults: bool = False  # for priors, first lags, R2 and weighted intervals
    group: str = ""  # its name, if this is the model of one of GROUP's groups
    group_rows: Ints | None = None  # then the places of its data's rows among those of all groups
    parameters: Mapping[Expr, Parameter] = field(default_factory=dict)
    shared: Set[Expr] = frozenset()  # those of them that other groups' models have too
    earlier_groups: tuple[Model, ...] = field(default=(), repr=False)  # where those first occur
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
    degrees_of_freedom: int | None = None  # of all of GROUP's groups together
    # The latents and latent responses that are reported on other scales, each as a line in itself.
    scores: Mapping[Expr, Expr] = field(default_factory=dict)
    start: Point = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def equations(self) -> list[Equation]:
        return [equation for submodel in self.submodels for equation in submodel.equations]

    @property
    def in_order(self) -> list[Submodel]:
        """The submodels, each after those of its predictors."""
        by_name = {submodel.variable.name: submodel for submodel in self.submodels}
        return [by_name[name] for name in self.order]

    @property
    def latents(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.is_latent]

    @property
    def exploratory(self) -> list[Expr]:
        """The columns of the exploratory factors."""
        return [column for each in self.factor_sets for column in each.factors]

    @property
    def fixed(self) -> list[Variable]:
        """The variables that have no distribution."""
        modelled = {submodel.variable.name for submodel in self.submodels}
        return [variable for name, variable in self.variables.items() if name not in modelled]

    @property
    def inequalities(self) -> list[tuple[Expr, str]]:
        """Each function of the parameters that must be positive, with its text in the script."""
        return [(prior.positive, prior.text) for prior in self.priors if prior.positive]

    @property
    def lag_origins(self) -> dict[Expr, tuple[Expr, int]]:
        """For each lag's column, the value that is lagged and by how many occasions."""
        found: dict[Expr, tuple[Expr, int]] = {}
        for lag in self.lags:  # lower orders come first
            source, order = found.get(lag.source, (lag.source, 0))
            found[lag.column] = source, order + 1
        return found

    @property
    def first_lag_priors(self) -> Point:
        """The columns that Blimp's prior of the first lags is stated in."""
        laws = (lag.first for lag in self.lags if not lag.stationary)
        return {x: self.start[x] for law in laws for x in (law.mean, law.sd)}

    @property
    def has_stationary_start(self) -> bool:
        """Whether the series' first occasions owe nothing to their observed means."""
        terms = (term for each in self.equations for term in each.all_terms)
        return not (self.first_lag_priors and any(map(self.reads_first_lag, terms)))

    @property
    def rows_among_groups(self) -> list[Quantity]:
        """The rows of the table, with the group's name on those that are its alone."""
        return [
            row if row.value in self.shared or row.is_common else replace(row, group=self.group)
            for row in self.quantities
        ]

    def reads_first_lag(self, term: Term) -> bool:
        """Whether the term's value depends on a lag from before the start of a series."""
        origins = self.lag_origins
        if not (lags := [each for each in leaves("column", term.value) if each in origins]):
            return False
        rows = self.design.position < max(origins[each][1] for each in lags)
        moved = self.start | {each: self.start[each] + 1 for each in lags}
        return any(evaluate(term.value, point)[rows].any() for point in (self.start, moved))

    @cached_property
    def observed(self) -> Point:
        """The values of every column that the data give, with NaN where they are missing."""
        parts = [variable.data for variable in self.variables.values()]
        parts += [submodel.family.known(submodel.variable) for submodel in self.submodels]
        parts += [self.known, {weight_column(each.level): each.values for each in self.weights}]
        return {key: values for part in parts for key, values in part.items()}


def joint_priors(models: Iterable[Model]) -> list[Prior]:
    """Return the factors of several groups' prior. One that their models share counts once."""
    return list(dict.fromkeys(prior for model in models for prior in model.priors))

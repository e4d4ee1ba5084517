"""What a family must provide, and the submodel in which a variable has one.

A family makes every decision that depends on a variable's distribution. Other code calls these
members, and never asks which family it has.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, Expr, call, constant, evaluate, log, shared, total
from facsem.algebra.matrices import dot
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Equation, Point, Role, Scale, Variable
from facsem.model.families.request import Request

CATEGORICAL_PRIOR_VARIANCE = 5.0
_REPLICATES = 500  # simulated for each row, where a family gives no distribution function
_SMALLEST_TAIL = 1e-15
_BINARY_MARGINAL_SD = 1 / 0.7  # in residual SDs, when half of the variance is explained


def normal_quadrature() -> list[tuple[float, float]]:
    """Return the nodes and weights of Gauss-Hermite quadrature for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    return [*zip(nodes, weights / weights.sum(), strict=True)]


def normal_expectation(function: Callable[[float], Expr]) -> Expr:
    """Return E f(Z) for a smooth f and a standard normal Z."""
    return total(weight * function(node) for node, weight in normal_quadrature())


class LocationScale(NamedTuple):
    """The typical value and spread of an equation's left side, which scale its default priors."""

    location: Expr | None  # none for a latent, whose origin is arbitrary
    scale: Expr  # the unit of its slopes and of its residual SD
    marginal_sd: Expr  # the unit of its intercept and thresholds

    @classmethod
    def of(cls, location: float, scale: float) -> LocationScale:
        return cls(constant(location), constant(scale), constant(scale))

    @classmethod
    def observed(cls, values: Vector) -> LocationScale:
        """Return the mean and standard deviation of the values that are not missing."""
        seen = values[np.isfinite(values)]
        mean = float(seen.mean()) if seen.size else 0.0
        return cls.of(mean, float(seen.std()) if np.unique(seen).size > 1 else abs(mean) or 1.0)

    @classmethod
    def of_response(cls, submodel: Submodel, sd: Expr, usual_sd: Expr) -> LocationScale:
        """Use the normal distribution that gives the outer categories their observed shares.

        `sd` is that of the latent response's residual. One threshold does not determine the whole
        SD, so a binary variable takes it from `usual_sd`, that of the residuals in its unit.
        """
        cuts, scores = submodel.thresholds, marginal_thresholds(submodel.variable)
        marginal_sd = _BINARY_MARGINAL_SD * usual_sd
        if len(cuts) > 1:
            marginal_sd = shared((cuts[-1] - cuts[0]) * (1 / np.ptp(scores)))
        return cls(shared(cuts[0] - scores[0] * marginal_sd), sd, marginal_sd)


def category_log_odds(variable: Variable) -> Vector:
    """Return the observed log odds of each later category against the first."""
    counts = np.equal.outer(variable.levels.codes, variable.values).sum(axis=1) + 0.5
    return np.asarray(np.log(counts[1:] / counts[0]))


def marginal_thresholds(variable: Variable) -> Vector:
    """Return the standard normal quantiles of the observed cumulative category proportions."""
    count = len(variable.levels)
    chosen = np.bincount(variable.levels.index(variable.values), minlength=count + 1)[:-1] + 0.5
    return np.asarray(special.ndtri(np.cumsum(chosen)[:-1] / chosen.sum()))


class ShapePrior(NamedTuple):
    log_density: Expr  # of the function of the shape for which the prior is stated
    text: str
    log_jacobian: Expr = ZERO  # of the change of variable from that function to the shape


def half_t_on_root(value: Expr, scale: float) -> ShapePrior:
    """Return the prior of a value whose square root is half-t with 2 df."""
    density = -1.5 * call("log1p", value / (2 * scale**2))
    return ShapePrior(density, f"halft(2, {scale:.3g}) on the square root", -0.5 * log(value))


@dataclass(frozen=True, eq=False)
class Submodel:
    """The distribution of one variable, given those before it."""

    variable: Variable
    family: Family
    equations: tuple[Equation, ...]
    thresholds: tuple[Expr, ...] = ()
    shape: Expr = ONE  # the family's shape or dispersion parameter, if it has one
    automatic: bool = False  # part of the predictor model
    heading: str = ""
    effect: tuple[str, str] | None = None  # if it is a random effect: its outcome and its term

    @property
    def responses(self) -> list[Expr]:
        return [equation.response for equation in self.equations]

    @property
    def limit(self) -> Expr:
        """The response at a censored variable's recorded value."""
        return self.family.to_response(self.variable.limit) or self.variable.limit

    @property
    def side(self) -> Expr:
        """In each row, -1 if the response is below its `limit`, 1 if above, and otherwise 0."""
        return self.family.direction * self.variable.side


class Family(ABC):
    """A conditional distribution. Subclass `NormalFamily` or `DensityFamily`, not this."""

    name: str  # as the report prints it

    # Syntax

    function = ""  # that asks for it on the left of `~`, as in `logit(y)`
    command = ""  # that asks for it by listing variables, in lower case
    scales: tuple[Scale, ...] = ("continuous",)  # of the variables that the default `read` takes
    default_scales: tuple[Scale, ...] = ()  # outcomes of these have it unless another is asked for
    takes_any_function = False  # it reads the left sides that no other family takes

    @classmethod
    def read(cls, request: Request) -> Family | None:
        """Return the family for one variable, or raise an error that says why it does not suit.

        This is also the place to check the data. None leaves the request to other families.
        """
        request.require_plain(cls.scales, asked := cls.command.upper() or f"{cls.function}()")
        if request.wrapper and (
            not request.wraps_name or len(request.operands) > 1 + bool(cls.shape_role)
        ):
            more = ", and perhaps a label or value for its shape" * bool(cls.shape_role)
            raise request.error(f"{asked} takes a variable{more}")
        return cls()

    # Equations and parameters

    shape_role: Role | None = None  # the kind of its shape parameter in the report, if it has one
    shape_bounds = (-math.inf, math.inf)
    has_variance = False  # whether its equations have a variance, or a squared scale
    has_thresholds = False  # one between each pair of neighbouring categories
    has_normal_residual = False  # exactly one, so that its variance can be set or modelled
    has_latent_responses = False  # normal ones, never observed, with a default variance of 1
    picks_largest = False  # the largest of those gives the category; the first, if none is > 0
    has_identity_link = False  # the variable's mean is its linear predictor
    direction = 1.0  # -1 if the response falls as the variable rises
    support = (-math.inf, math.inf)  # of a continuous variable

    @abstractmethod
    def responses(self, variable: Variable) -> dict[str, Expr]:
        """Return the column that each of the variable's equations explains, by equation name."""

    def regressed(self, variable: Variable) -> list[str]:
        """Name the equations that get the terms of `y ~ x`. Any other is regressed by its name."""
        return list(self.responses(variable))

    def left(self, response: Expr, shape: Expr) -> tuple[Expr, Expr]:
        """Return an equation's left side, and the log of its derivative in the response."""
        return response, ZERO

    def invert_left(self, left: Expr, shape: Expr) -> Expr:
        """Return the response at which the equation's left side has the given value."""
        return left

    def to_response(self, value: Expr) -> Expr | None:
        """Return a value's response, if that is a fixed transformation of the variable."""
        return None

    def known(self, variable: Variable) -> Point:
        """Return further columns that the data determine, with NaN where they do not."""
        return {}

    def log_constant(self, variable: Variable) -> Vector | float:
        """Return the part of each row's log likelihood that the sampler's density leaves out."""
        return 0.0

    # Default priors

    slope_sd = 2.5  # of the default prior of a standardized slope
    coefficient_variance = math.inf  # of Blimp's normal prior

    @abstractmethod
    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        """Return each equation's location and scale. `peers` share thresholds with the submodel."""

    def shape_prior(self, shape: Expr) -> ShapePrior:
        return half_t_on_root(shape, 1.0)

    # Start values

    @abstractmethod
    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Return rough responses, by equation and row. Least squares on them starts the slopes."""

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 1.0

    def start_thresholds(self, variable: Variable) -> Vector:
        return marginal_thresholds(variable)

    # Report rows, predictions and saved columns

    ratio_kind = ""  # the kind of the rows of exp(coefficient), if the report has them

    def link_of(self, submodel: Submodel, equation: Equation) -> Family:
        """Return the family whose `ratio_kind`, `link_label` and `axis_note` suit an equation."""
        return self

    def residual_variance(self, submodel: Submodel, variance: Expr) -> Expr | None:
        """Return the residual variance that R2 uses, given the equation's mean `variance`.

        None means that the outcome has no R2 and no standardized coefficients.
        """
        return variance if self.has_variance else None

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        """Return each category's probability by its name, or else the mean under the key ""."""
        return {"": submodel.equations[0].mean}

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        """Return the columns that `savepredicted` adds."""
        return {f"{equation.name}.predicted": equation.mean for equation in submodel.equations}

    def probability_columns(self, submodel: Submodel) -> dict[str, Expr]:
        """Return a column of `savepredicted` for each category."""
        name = submodel.variable.name
        return {f"{name}.{k}.probability": x for k, x in self.expectations(submodel).items()}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        """Return the columns that `saveresidual` adds."""
        return {f"{equation.name}.residual": equation.residual for equation in submodel.equations}

    def latent_columns(self, submodel: Submodel) -> dict[str, Expr]:
        """Return the columns that `savelatent` adds."""
        if submodel.variable.censoring:
            return {f"{submodel.variable.name}.latent": submodel.variable.column}
        if self.has_latent_responses or submodel.variable.is_latent:
            return {f"{equation.name}.latent": equation.left for equation in submodel.equations}
        return {}

    # Plots

    link_label = ""  # a note in the variable's box in a path diagram
    left_side = ""  # replaces the variable's name there and on axes, as `ln(y)` does
    axis_note = ""  # the scale of the linear predictor, such as "log odds"

    def category_probabilities(
        self, submodel: Submodel, values_of: Callable[[Expr], np.ndarray]
    ) -> np.ndarray:
        """Return the probabilities with the category as first axis. `values_of` evaluates."""
        return np.array(np.broadcast_arrays(*map(values_of, self.expectations(submodel).values())))

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        """Return P(Y < y) and P(Y <= y) in each row of the point. This form is for categories."""
        values = point[submodel.variable.column]
        shares = self.category_probabilities(
            submodel, lambda each: np.broadcast_to(evaluate(each, point), values.size)
        )
        own = submodel.variable.levels.index(values), np.arange(values.size)
        upper = shares.cumsum(axis=0)[own]
        return upper - shares[own], upper

    def quantile_residuals(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> Vector:
        """Return residuals that are standard normal under the model (Dunn and Smyth, 1996)."""
        lower, upper = self.cumulative_probabilities(submodel, point, rng)
        share = lower + rng.random(lower.size) * (upper - lower)
        return np.asarray(special.ndtri(share.clip(_SMALLEST_TAIL, 1 - _SMALLEST_TAIL)))


class NormalFamily(Family):
    """The variable is a function of responses that have normal residuals."""

    has_variance = has_normal_residual = True
    predictor_scales: tuple[Scale, ...] = ()  # it models the predictors of these scales
    residual_correlation = 0.0  # between the responses of one variable

    @abstractmethod
    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        """Return the variable's values, given the left side of each of its equations."""

    def from_response(self, response: Expr) -> Expr | None:
        """Return the variable, if the response is a fixed transformation of it."""
        return None

    def log_constant(self, variable: Variable) -> Vector | float:
        return -0.5 * math.log(2 * math.pi) if variable.is_continuous else 0.0

    def quantile_residuals(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> Vector:
        if self.has_latent_responses:
            return super().quantile_residuals(submodel, point, rng)
        (equation,) = submodel.equations
        return np.asarray(evaluate(equation.residual / equation.sd, point))


class Augmentation(NamedTuple):
    """A likelihood `exp(successes psi) / (1 + exp(psi))^trials`, where psi = mean - offset."""

    successes: Expr
    trials: Expr
    offset: Expr = ZERO


class DensityFamily(Family):
    """The variable, discrete or continuous, has a density of its own and no normal residual."""

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    @abstractmethod
    def log_density(self, submodel: Submodel) -> Expr:
        """Return one row's log density. It is NaN or -inf outside the support."""

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        """Return what `sample` needs, by name: here the linear predictor and any shape."""
        shape: dict[str, Expr] = {self.shape_role: submodel.shape} if self.shape_role else {}
        return {"mean": submodel.equations[0].mean, **shape}

    @abstractmethod
    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        """Draw a value for each row, given that row's `arguments`."""

    def draw(self, submodel: Submodel, point: Point, size: int, rng: np.random.Generator) -> Vector:
        """Draw a value for each of the `size` rows of a point."""
        arguments = {
            name: np.broadcast_to(evaluate(value, point), size)
            for name, value in self.arguments(submodel).items()
        }
        return self.sample(submodel.variable, arguments, rng)

    def _expected_value(self, submodel: Submodel) -> Expr:
        """Return the variable's mean: for a categorical one, that of its codes."""
        variable, expected = submodel.variable, self.expectations(submodel)
        codes = variable.levels.codes if variable.categories else (1.0,)
        return dot(codes, expected.values())

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        if submodel.variable.categories:
            return super().predictions(submodel)
        return {f"{submodel.variable.name}.predicted": self._expected_value(submodel)}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        variable = submodel.variable
        return {f"{variable.name}.residual": variable.column - self._expected_value(submodel)}

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        """Unless the variable is categorical, rank each value among simulated replicates."""
        if submodel.variable.categories:
            return super().cumulative_probabilities(submodel, point, rng)
        values = point[submodel.variable.column]
        below, up_to = np.zeros(values.size), np.ones(values.size)
        for _ in range(_REPLICATES):
            drawn = self.draw(submodel, point, values.size, rng)
            below, up_to = below + (drawn < values), up_to + (drawn <= values)
        return below / (_REPLICATES + 1), up_to / (_REPLICATES + 1)

    # Optional forms of the likelihood, which let faster steps serve it

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        """Return the form that Pólya-gamma weights make normal, if the likelihood has it."""
        return None

    def augmentations(self, submodel: Submodel) -> list[Augmentation]:
        """Return that form for each equation, given the means of any others; or else nothing."""
        return [form] if (form := self.augmentation(submodel)) else []

    def normal_approximation(self, submodel: Submodel) -> Expr | None:
        """Return a nearly standard normal residual that is linear in the mean, if there is one."""
        return None

"""What a family must provide, and the submodel in which a variable has one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, call, constant, log, total
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Equation, Point, Role, Variable

CATEGORICAL_PRIOR_VARIANCE = 5.0


def normal_mean(function: Callable[[float], Expr]) -> Expr:
    """Of a smooth function of a standard normal, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    return total(w * function(x) for x, w in zip(nodes, weights / weights.sum(), strict=True))


class LocationScale(NamedTuple):
    """Where the left side of an equation lies, and in what unit. The default priors follow it."""

    location: Expr | None  # none for a latent, whose origin is arbitrary
    scale: Expr  # the unit of its slopes and of its residual SD
    whole_sd: Expr  # the unit of its intercept and thresholds

    @classmethod
    def of(cls, location: float, scale: float) -> "LocationScale":
        return cls(constant(location), constant(scale), constant(scale))

    @classmethod
    def observed(cls, values: Vector) -> "LocationScale":
        seen = values[np.isfinite(values)]
        mean = float(seen.mean()) if seen.size else 0.0
        return cls.of(mean, float(seen.std()) if np.unique(seen).size > 1 else abs(mean) or 1.0)


def category_log_odds(variable: Variable) -> Vector:
    """Of each category against the first."""
    counts = np.equal.outer(variable.levels.codes, variable.values).sum(axis=1) + 0.5
    return np.asarray(np.log(counts[1:] / counts[0]))


class ShapePrior(NamedTuple):
    log_density: Expr  # in the terms in which it is stated
    text: str
    log_jacobian: Expr = ZERO  # from those to the parameter


def half_t_on_root(value: Expr, scale: float) -> ShapePrior:
    """The prior of a value whose square root is half-t with 2 df."""
    density = -1.5 * call("log1p", value / (2 * scale**2))
    return ShapePrior(density, f"halft(2, {scale:.3g}) on the square root", -0.5 * log(value))


@dataclass(frozen=True, eq=False)
class Submodel:
    """The distribution of one variable, given those before it."""

    variable: Variable
    family: "Family"
    equations: tuple[Equation, ...]
    thresholds: tuple[Expr, ...] = ()
    shape: Expr = ONE  # the family's further parameter, if it has one
    automatic: bool = False  # part of the predictor model
    heading: str = ""
    effect: tuple[str, str] | None = None  # of a random effect: its outcome and its term

    @property
    def responses(self) -> list[Expr]:
        return [equation.response for equation in self.equations]


class Family(ABC):
    name: str
    slope_sd = 2.5  # of the default prior of a standardized slope
    coefficient_variance = math.inf  # of Blimp's normal prior
    shape_role: Role | None = None  # of its one further parameter, if it has one

    @abstractmethod
    def responses(self, variable: Variable) -> dict[str, Expr]:
        """The column that each of the variable's equations explains, by the equation's name."""

    @abstractmethod
    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Responses that suit the variable's values, for least squares to start from."""

    @abstractmethod
    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        """Of each equation. The `peers` are the submodels that share thresholds with this one."""

    def shape_prior(self, shape: Expr) -> ShapePrior:
        """The default prior of its further parameter."""
        return half_t_on_root(shape, 1.0)

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return 1.0

    def known(self, variable: Variable) -> Point:
        """Further columns that the data give, with NaN where they do not."""
        return {}

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        """On the variable's own scale: each category's probability, or its mean under no name."""
        return {"": submodel.equations[0].mean}

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        """The columns that `savepredicted` adds."""
        return {f"{equation.name}.predicted": equation.mean for equation in submodel.equations}

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        """The columns that `saveresidual` adds."""
        return {f"{equation.name}.residual": equation.residual for equation in submodel.equations}


class NormalFamily(Family):
    """The variable is a function of responses with normal residuals, which `~~` can join."""

    is_categorical = False  # its responses are never observed, and by default have variance 1
    residual_correlation = 0.0  # between the responses of one variable

    @abstractmethod
    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        """The variable's values, given the left side of each of its equations."""

    def left(self, response: Expr, shape: Expr) -> tuple[Expr, Expr]:
        """The left side of an equation, and the log of its slope in the response."""
        return response, ZERO

    def log_slope(self, variable: Variable) -> Vector | float:
        """Of a response that is a fixed function of the variable, at its values."""
        return 0.0

    def from_response(self, response: Expr) -> Expr | None:
        """The variable, if it is held as a response on another continuous scale."""
        return None


class Augmentation(NamedTuple):
    """A likelihood `exp(successes psi) / (1 + exp(psi))^trials`, with psi the mean less
    `offset`.
    """

    successes: Expr
    trials: Expr
    offset: Expr = ZERO


class DiscreteFamily(Family):
    """The variable has a likelihood of its own, and no residual."""

    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    ratio_kind = ""  # of exp(coefficient)
    latent_variance: float | None = None  # of the residual that R2 imagines

    @abstractmethod
    def log_density(self, submodel: Submodel) -> Expr:
        """Of one row, up to a constant."""

    @abstractmethod
    def sample(
        self, variable: Variable, means: Matrix, shape: float, rng: np.random.Generator
    ) -> Vector:
        """Values, given each equation's linear predictor."""

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        """The form that Pólya-gamma weights make normal, if the likelihood has it."""
        return None

"""What a family must provide."""

import math
from abc import ABC, abstractmethod

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix, Vector
from facsem.model.structure import Submodel, Variable

CATEGORICAL_PRIOR_VARIANCE = 5.0


class Family(ABC):
    name: str
    coefficient_variance = math.inf  # of the default normal prior
    unit_variance = False  # the residual variance is 1 unless the script says otherwise
    residual_correlation = 0.0  # between the responses of one variable

    @abstractmethod
    def responses(self, variable: Variable) -> dict[str, Expr]:
        """The column on the left of each of the variable's equations, by the equation's name."""

    @abstractmethod
    def observe(self, variable: Variable, responses: Matrix, thresholds: Vector) -> Vector:
        """The variable's values, given its responses."""

    @abstractmethod
    def start(
        self, variable: Variable, values: Vector, thresholds: Vector, rng: np.random.Generator
    ) -> Matrix:
        """Plausible responses that give these values."""

    @abstractmethod
    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        """The columns that `savepredicted` adds."""

"""A nominal variable is the category with the largest utility.

The responses are each category's utility less that of the reference. Independent utilities of
variance 1/2 give them variances of 1 and correlations of 1/2.
"""

import numpy as np

from facsem.algebra.expressions import Expr, column
from facsem.arrays import Matrix, Vector
from facsem.model.families.family import CATEGORICAL_PRIOR_VARIANCE, Family
from facsem.model.structure import Submodel, Variable


class MultinomialProbit(Family):
    name = "multinomial probit"
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    unit_variance = True
    residual_correlation = 0.5

    def responses(self, variable: Variable) -> dict[str, Expr]:
        names = variable.levels.names[1:]
        return {
            f"{variable.name}.{name}": column(f"{variable.name}*{k}")
            for k, name in enumerate(names, 1)
        }

    def observe(self, variable: Variable, responses: Matrix, thresholds: Vector) -> Vector:
        chosen = np.where(responses.max(axis=0) > 0, responses.argmax(axis=0) + 1, 0)
        return np.asarray(np.asarray(variable.levels.codes)[chosen])

    def start(
        self, variable: Variable, values: Vector, thresholds: Vector, rng: np.random.Generator
    ) -> Matrix:
        """Random utilities, with the largest moved to the chosen category."""
        utilities = rng.normal(0, np.sqrt(0.5), (len(variable.levels), values.size))
        rows, chosen, best = (
            np.arange(values.size),
            variable.levels.index(values),
            utilities.argmax(0),
        )
        utilities[best, rows], utilities[chosen, rows] = (
            utilities[chosen, rows],
            utilities[best, rows],
        )
        return np.asarray(utilities[1:] - utilities[0])

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return {f"{equation.name}.predicted": equation.mean for equation in submodel.equations}

"""A nominal variable is the category with the largest utility.

The responses are each category's utility less that of the reference. Independent utilities of
variance 1/2 give them variances of 1 and correlations of 1/2.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, call, product, shared
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    LocationScale,
    NormalFamily,
    Submodel,
    category_log_odds,
    normal_mean,
)


class MultinomialProbit(NormalFamily):
    name = "multinomial probit"
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    is_categorical = True
    residual_correlation = 0.5

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return variable.responses_by_category()

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        chosen = np.where(lefts.max(axis=0) > 0, lefts.argmax(axis=0) + 1, 0)
        return np.asarray(np.take(submodel.variable.levels.codes, chosen))

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        means = [ZERO, *(shared(each.mean * math.sqrt(2)) for each in submodel.equations)]

        def wins(own: int, noise: float) -> Expr:
            rivals = means[:own] + means[own + 1 :]
            return product(call("phi", means[own] + noise - each) for each in rivals)

        names = submodel.variable.levels.names
        return {name: normal_mean(partial(wins, k)) for k, name in enumerate(names)}

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        log_odds = category_log_odds(submodel.variable)
        return [LocationScale.of(each * math.sqrt(3) / math.pi, 1.0) for each in log_odds]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Random utilities, with the largest moved to the chosen category."""
        variable = submodel.variable
        values = point[variable.column]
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

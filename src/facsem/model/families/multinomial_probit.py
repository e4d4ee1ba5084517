"""A nominal variable is the category with the largest utility.

The responses are each category's utility less that of the reference. Independent utilities of
variance 1/2 give them variances of 1 and correlations of 1/2.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from facsem.algebra.expressions import ZERO, Expr, call, product, shared
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    Family,
    LocationScale,
    NormalFamily,
    Submodel,
    category_log_odds,
    normal_expectation,
    normal_quadrature,
)
from facsem.model.families.registry import register
from facsem.model.families.request import Request


@register
class MultinomialProbit(NormalFamily):
    name = "multinomial probit"
    function = link_label = "probit"
    axis_note = "latent response"
    predictor_scales = ("nominal",)
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    has_latent_responses = picks_largest = True
    has_normal_residual = False
    residual_correlation = 0.5

    @classmethod
    def read(cls, request: Request) -> Family | None:
        is_link = request.wraps_name and len(request.operands) == 1
        return cls() if is_link and request.variable.is_nominal else None

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return variable.responses_by_category()

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        chosen = np.where(lefts.max(axis=0) > 0, lefts.argmax(axis=0) + 1, 0)
        return np.asarray(np.take(submodel.variable.levels.codes, chosen))

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        """Given a category's own utility, it beats each rival independently; average over it."""
        means = [ZERO, *(shared(each.mean * math.sqrt(2)) for each in submodel.equations)]

        def wins(own: int, noise: float) -> Expr:
            rivals = means[:own] + means[own + 1 :]
            return product(call("phi", means[own] + noise - each) for each in rivals)

        names = submodel.variable.levels.names
        return {name: normal_expectation(partial(wins, k)) for k, name in enumerate(names)}

    def category_probabilities(
        self, submodel: Submodel, values_of: Callable[[Expr], np.ndarray]
    ) -> np.ndarray:
        """Compute the integrals of `expectations` node by node, which needs far less memory."""
        means = np.array(np.broadcast_arrays(0.0, *(values_of(e.mean) for e in submodel.equations)))
        shares = np.zeros_like(means)
        for k in range(len(means)):
            leads = np.sqrt(2) * (means[k] - np.delete(means, k, axis=0))
            for node, weight in normal_quadrature():
                shares[k] += weight * special.ndtr(node + leads).prod(axis=0)
        return shares

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        log_odds = category_log_odds(submodel.variable)
        return [LocationScale.of(each * math.sqrt(3) / math.pi, 1.0) for each in log_odds]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Draw random utilities, and swap the largest into each row's category."""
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

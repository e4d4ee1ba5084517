"""The proportional-odds model of an ordinal variable, which for items is the graded response model.

P(y <= k) = logistic(threshold_k - mean), as if a latent response had a standard logistic residual.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, Expr, call, constant, exp, log, numbers, shared
from facsem.algebra.matrices import dot
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    DensityFamily,
    Family,
    LocationScale,
    Submodel,
    marginal_thresholds,
)
from facsem.model.families.registry import register
from facsem.model.families.request import Request

_RESIDUAL_SD = constant(math.pi / math.sqrt(3))
_START_STRETCH = 1.25  # the latent response's SD in residual SDs, if a third of it is explained


@register
class CumulativeLogit(DensityFamily):
    name = "cumulative logit"
    function = link_label = "logit"
    axis_note = "log odds"
    has_thresholds = True
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    ratio_kind = "odds_ratio"

    @classmethod
    def read(cls, request: Request) -> Family | None:
        is_link = request.wraps_name and len(request.operands) == 1
        return cls() if is_link and request.needs_thresholds else None

    def log_density(self, submodel: Submodel) -> Expr:
        """Use a form that takes one exponential and one logarithm for each row.

        With w = exp(mean), the probability of the category between the thresholds a and b is
        (1 - exp(a - b)) / ((1 + exp(a) / w) (1 + w / exp(b))).
        """
        variable, cuts = submodel.variable, submodel.thresholds
        chosen = [call("eq", variable.column, code) for code in variable.levels.codes]
        odds = exp(submodel.equations[0].mean)
        lower = shared(dot(chosen[1:], map(exp, cuts)))
        upper = shared(dot(chosen[:-1], (exp(-cut) for cut in cuts)))
        widths = [log(-call("expm1", a - b)) for a, b in pairwise(cuts)]
        return dot(chosen[1:-1], widths) - log(shared(1 + lower / odds) * shared(1 + upper * odds))

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        mean = shared(submodel.equations[0].mean)
        return {f"t{k}": cut - mean for k, cut in enumerate(submodel.thresholds, 1)}

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        cuts = np.array([*arguments.values()])
        passed = (rng.logistic(size=cuts.shape[1]) > cuts).sum(axis=0)
        return np.asarray(np.take(variable.levels.codes, passed))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [LocationScale.of_response(submodel, _RESIDUAL_SD, _RESIDUAL_SD)]

    def start_thresholds(self, variable: Variable) -> Vector:
        return np.asarray(
            _START_STRETCH * special.logit(special.ndtr(marginal_thresholds(variable)))
        )

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Return the logistic median of each row's category, moved to the thresholds."""
        variable, cuts = submodel.variable, self.start_thresholds(submodel.variable)
        shares = np.array([0.0, *special.expit(cuts / _START_STRETCH), 1.0])
        medians = _START_STRETCH * special.logit((shares[:-1] + shares[1:]) / 2)
        shift = np.mean(numbers(submodel.thresholds, point) - cuts)
        return np.asarray(medians[variable.levels.index(point[variable.column])] + shift)[None]

    def residual_variance(self, submodel: Submodel, variance: Expr) -> Expr | None:
        return _RESIDUAL_SD * _RESIDUAL_SD

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        below = [ZERO, *(call("logistic", x) for x in self.arguments(submodel).values()), ONE]
        shares = (b - a for a, b in pairwise(below))
        return dict(zip(submodel.variable.levels.names, shares, strict=True))

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return super().predictions(submodel) | self.probability_columns(submodel)

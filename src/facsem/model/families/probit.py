"""A binary or ordinal variable says between which thresholds its latent response falls.

The response is N(mean, sd^2), so P(y <= k) = Phi((threshold_k - mean) / sd).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, Expr, call, exp, log, numbers, sqrt, total
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    Family,
    LocationScale,
    NormalFamily,
    Submodel,
    marginal_thresholds,
)
from facsem.model.families.registry import register
from facsem.model.families.request import Request


def probabilities(thresholds: Sequence[Expr], mean: Expr, sd: Expr) -> list[Expr]:
    """Return the probability of each interval between thresholds, for a normal response."""
    below = [ZERO, *(call("phi", (cut - mean) / sd) for cut in thresholds), ONE]
    return [below[k + 1] - below[k] for k in range(len(thresholds) + 1)]


@register
class Probit(NormalFamily):
    name = function = link_label = "probit"
    axis_note = "latent response"
    default_scales = predictor_scales = ("ordinal",)
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    has_latent_responses = has_thresholds = True

    @classmethod
    def read(cls, request: Request) -> Family | None:
        if request.wrapper is None:
            return cls()
        if not request.wraps_name:
            return None
        if len(request.operands) > 1 or not request.variable.categories:
            raise request.needs_categories()
        return cls() if request.variable.is_ordinal else None

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        category = np.searchsorted(numbers(submodel.thresholds, point), lefts[0])
        return np.asarray(np.take(submodel.variable.levels.codes, category))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        logs = [log(each.equations[0].variance) for each in peers]
        usual_sd = exp(total(logs) * (0.5 / len(logs)))
        return [LocationScale.of_response(submodel, sqrt(submodel.equations[0].variance), usual_sd)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Draw a normal score within each row's category, and rescale it to the thresholds."""
        variable, thresholds = submodel.variable, numbers(submodel.thresholds, point)
        values = point[variable.column]
        cuts, category = marginal_thresholds(variable), variable.levels.index(values)
        shares = np.array([0.0, *special.ndtr(cuts), 1.0])
        within = rng.uniform(0.02, 0.98, values.size)
        scores = special.ndtri(shares[category] + within * np.diff(shares)[category])
        stretch = np.ptp(thresholds) / np.ptp(cuts) if cuts.size > 1 else 1.0
        beyond = scores - np.clip(scores, cuts[0], cuts[-1])
        return np.asarray(np.interp(scores, cuts, thresholds) + stretch * beyond)[None]

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        (equation,) = submodel.equations
        shares = probabilities(submodel.thresholds, equation.mean, equation.sd)
        return dict(zip(submodel.variable.levels.names, shares, strict=True))

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        return super().predictions(submodel) | self.probability_columns(submodel)

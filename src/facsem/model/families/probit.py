"""A binary or ordinal variable says between which thresholds its latent response falls."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, Expr, call, exp, log, numbers, shared, sqrt, total
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    LocationScale,
    NormalFamily,
    Submodel,
)

_BINARY_WHOLE_SD = 1 / 0.7  # in residual SDs, when half of the variance is explained


def marginal_thresholds(variable: Variable) -> Vector:
    """Where a standard normal response would have to be cut, to give the observed shares."""
    count = len(variable.levels)
    chosen = np.bincount(variable.levels.index(variable.values), minlength=count + 1)[:-1] + 0.5
    return np.asarray(special.ndtri(np.cumsum(chosen)[:-1] / chosen.sum()))


def probabilities(thresholds: Sequence[Expr], mean: Expr, sd: Expr) -> list[Expr]:
    below = [ZERO, *(call("phi", (cut - mean) / sd) for cut in thresholds), ONE]
    return [below[k + 1] - below[k] for k in range(len(thresholds) + 1)]


class Probit(NormalFamily):
    name = "probit"
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    is_categorical = True

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response()}

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        category = np.searchsorted(numbers(submodel.thresholds, point), lefts[0])
        return np.asarray(np.take(submodel.variable.levels.codes, category))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        """The normal distribution that gives the outer categories their observed shares.

        One threshold says nothing of its width, so a binary variable takes that from the residuals.
        """
        cuts, scores = submodel.thresholds, marginal_thresholds(submodel.variable)
        if len(cuts) > 1:
            whole_sd = shared((cuts[-1] - cuts[0]) * (1 / np.ptp(scores)))
        else:
            logs = [log(each.equations[0].variance) for each in peers]
            whole_sd = _BINARY_WHOLE_SD * exp(total(logs) * (0.5 / len(logs)))
        location = shared(cuts[0] - scores[0] * whole_sd)
        return [LocationScale(location, sqrt(submodel.equations[0].variance), whole_sd)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Standard normal scores of the categories, stretched to the thresholds."""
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
        shares, name = self.expectations(submodel), submodel.variable.name
        return super().predictions(submodel) | {
            f"{name}.{k}.probability": x for k, x in shares.items()
        }

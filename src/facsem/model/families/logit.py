"""A logistic regression, or for more than two categories a multinomial one.

Each category but the first has an equation, and P(y = k) is proportional to exp(mean_k), with a
mean of 0 for the first.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, Expr, call, constant, exp, shared
from facsem.algebra.matrices import dot
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    CATEGORICAL_PRIOR_VARIANCE,
    Augmentation,
    DensityFamily,
    Family,
    LocationScale,
    Submodel,
    category_log_odds,
)
from facsem.model.families.registry import register
from facsem.model.families.request import Request


def _log_total(means: list[Expr]) -> Expr:
    """Return log(1 + sum exp(mean)), adding one category at a time so that nothing overflows."""
    return reduce(lambda done, mean: shared(done + call("softplus", mean - done)), means, ZERO)


@register
class Logit(DensityFamily):
    name = function = link_label = "logit"
    axis_note = "log odds"
    default_scales = ("nominal",)
    coefficient_variance = CATEGORICAL_PRIOR_VARIANCE
    ratio_kind = "odds_ratio"

    @classmethod
    def read(cls, request: Request) -> Family | None:
        """Around a continuous proportion, `logit()` is a transformation and not this family."""
        variable = request.variable
        if request.wrapper is None:
            return cls()
        if request.wraps_name and len(request.operands) == 1 and variable.categories:
            return None if request.needs_thresholds else cls()
        if request.wraps_name and np.unique(request.seen).size <= 2:
            raise request.needs_categories()
        return None

    def responses(self, variable: Variable) -> dict[str, Expr]:
        if variable.is_ordinal:
            return {variable.name: variable.response(1)}
        return variable.responses_by_category()

    def _indicators(self, variable: Variable) -> list[Expr]:
        return list(map(partial(call, "eq", variable.column), variable.levels.codes[1:]))

    def log_density(self, submodel: Submodel) -> Expr:
        means = [shared(equation.mean) for equation in submodel.equations]
        return dot(self._indicators(submodel.variable), means) - _log_total(means)

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        """Only a binary outcome has it.

        With more categories, each equation's offset holds the other equations' means, so no weights
        make them all normal at once.
        """
        chosen, *others = self._indicators(submodel.variable)
        return None if others else Augmentation(chosen, ONE)

    def augmentations(self, submodel: Submodel) -> list[Augmentation]:
        """Each category against all the others is a binary logit with an offset."""
        means = [shared(equation.mean) for equation in submodel.equations]
        return [
            Augmentation(chosen, ONE, _log_total(means[:k] + means[k + 1 :]))
            for k, chosen in enumerate(self._indicators(submodel.variable))
        ]

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        return {equation.name: equation.mean for equation in submodel.equations}

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        means = np.array([*arguments.values()])
        utilities = np.vstack([np.zeros(means.shape[1]), means])
        chosen = (utilities + rng.gumbel(size=utilities.shape)).argmax(axis=0)
        return np.asarray(np.take(variable.levels.codes, chosen))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        sd = math.pi / math.sqrt(3)
        return [LocationScale.of(each, sd) for each in category_log_odds(submodel.variable)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Return working responses: the marginal log odds, plus each row's scaled residual."""
        variable = submodel.variable
        chosen = np.equal.outer(variable.levels.codes, point[variable.column])
        shares = (chosen.sum(axis=1, keepdims=True) + 0.5) / (chosen.shape[1] + 1)
        scores = np.log(shares) + (chosen - shares) / np.maximum(shares, 0.2)
        return np.asarray(scores[1:] - scores[0])

    def residual_variance(self, submodel: Submodel, variance: Expr) -> Expr | None:
        """Return the variance of the standard logistic distribution."""
        return constant(math.pi**2 / 3)

    def category_probabilities(
        self, submodel: Submodel, values_of: Callable[[Expr], np.ndarray]
    ) -> np.ndarray:
        means = np.broadcast_arrays(0.0, *(values_of(each.mean) for each in submodel.equations))
        return np.asarray(special.softmax(means, axis=0))

    def _probabilities(self, submodel: Submodel) -> list[Expr]:
        means = [shared(equation.mean) for equation in submodel.equations]
        return [exp(mean - _log_total(means)) for mean in (ZERO, *means)]

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        return dict(zip(submodel.variable.levels.names, self._probabilities(submodel), strict=True))

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        """As in Blimp, a binary outcome has only its second category's probability."""
        shares = [*self.probability_columns(submodel).items()]
        return super().predictions(submodel) | dict(shares[len(shares) == 2 :])

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        parts = (
            submodel.equations,
            self._indicators(submodel.variable),
            self._probabilities(submodel)[1:],
        )
        return {
            f"{e.name}.residual": chosen - share for e, chosen, share in zip(*parts, strict=True)
        }

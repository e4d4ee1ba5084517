"""A logistic regression, or for more than two categories a multinomial one."""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, call, exp, shared, total
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import (
    Augmentation,
    DiscreteFamily,
    LocationScale,
    Submodel,
    category_log_odds,
)


def _log_total(means: list[Expr]) -> Expr:
    """log(1 + sum exp(mean)), a category at a time so that nothing overflows."""
    return reduce(lambda done, mean: shared(done + call("softplus", mean - done)), means, ZERO)


class Logit(DiscreteFamily):
    name = "logit"
    ratio_kind = "odds_ratio"
    latent_variance = math.pi**2 / 3

    def responses(self, variable: Variable) -> dict[str, Expr]:
        if variable.scale == "ordinal":
            return {variable.name: variable.response(1)}
        return variable.responses_by_category()

    def _chosen(self, variable: Variable) -> list[Expr]:
        return list(map(partial(call, "eq", variable.column), variable.levels.codes[1:]))

    def log_density(self, submodel: Submodel) -> Expr:
        means = [shared(equation.mean) for equation in submodel.equations]
        own = total(a * b for a, b in zip(self._chosen(submodel.variable), means, strict=True))
        return own - _log_total(means)

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        """With more categories, no weights make a shared predictor normal."""
        chosen, *others = self._chosen(submodel.variable)
        return None if others else Augmentation(chosen, ONE)

    def sample(
        self, variable: Variable, means: Matrix, shape: float, rng: np.random.Generator
    ) -> Vector:
        utilities = np.vstack([np.zeros(means.shape[1]), means])
        chosen = (utilities + rng.gumbel(size=utilities.shape)).argmax(axis=0)
        return np.asarray(np.take(variable.levels.codes, chosen))

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        sd = math.pi / math.sqrt(3)
        return [LocationScale.of(each, sd) for each in category_log_odds(submodel.variable)]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """The log odds of the margin, moved by each row's departure from its shares."""
        variable = submodel.variable
        chosen = np.equal.outer(variable.levels.codes, point[variable.column])
        shares = (chosen.sum(axis=1, keepdims=True) + 0.5) / (chosen.shape[1] + 1)
        scores = np.log(shares) + (chosen - shares) / np.maximum(shares, 0.2)
        return np.asarray(scores[1:] - scores[0])

    def _probabilities(self, submodel: Submodel) -> list[Expr]:
        means = [shared(equation.mean) for equation in submodel.equations]
        return [exp(mean - _log_total(means)) for mean in (ZERO, *means)]

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        return dict(zip(submodel.variable.levels.names, self._probabilities(submodel), strict=True))

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        """As in Blimp, a binary outcome has only its second category's probability."""
        name = submodel.variable.name
        shares = [(f"{name}.{k}.probability", x) for k, x in self.expectations(submodel).items()]
        return super().predictions(submodel) | dict(shares[len(shares) == 2 :])

    def residuals(self, submodel: Submodel) -> dict[str, Expr]:
        parts = (
            submodel.equations,
            self._chosen(submodel.variable),
            self._probabilities(submodel)[1:],
        )
        return {
            f"{e.name}.residual": chosen - share for e, chosen, share in zip(*parts, strict=True)
        }

"""A count that is a structural zero with some probability, and otherwise negative binomial.

The equation `y.zero` is the logit of that probability.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from facsem.algebra.expressions import Expr, call, constant, evaluate, shared
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Equation, Point, Variable
from facsem.model.families.family import Augmentation, Family, LocationScale, Submodel
from facsem.model.families.logit import Logit
from facsem.model.families.negative_binomial import NegativeBinomial
from facsem.model.families.registry import register
from facsem.model.families.request import Request

# The logit's default prior is N(-1, 2.5^2). If no zeros are in excess, the data bound it only from
# above, and a wider prior would put nearly all its weight on shares too small to tell apart.
_ZERO_SCALE = LocationScale(constant(-1), constant(1), constant(0.5))


@register
class ZeroInflated(NegativeBinomial):
    command = "inflated"
    scales, default_scales = ("count",), ()  # type: ignore[assignment]

    def __post_init__(self) -> None:
        self.name = "zero-inflated negative binomial"

    @classmethod
    def read(cls, request: Request) -> Family | None:
        request.require_plain(cls.scales, "INFLATED")
        name = request.variable.name
        for each in (x for x in request.declarations if x.value):
            raise each.name.at.error(f"INFLATED takes names only; regress {name}.zero in MODEL")
        if request.variable.gate:
            raise request.error(f"'{name}' is both TWOPART and INFLATED; choose one")
        if not (request.seen == 0).any():
            request.warn(
                f"'{name}' is INFLATED but has no zeros, so {name}.zero rests on its prior."
            )
        return cls()

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.response(), f"{variable.name}.zero": variable.response(1)}

    def regressed(self, variable: Variable) -> list[str]:
        return [variable.name]

    def link_of(self, submodel: Submodel, equation: Equation) -> Family:
        return self if equation is submodel.equations[0] else Logit()

    def log_density(self, submodel: Submodel) -> Expr:
        odds, is_zero = (
            shared(submodel.equations[1].mean),
            call("eq", submodel.variable.column, 0.0),
        )
        excess = call("softplus", odds + self._minus_log_zero(submodel))
        return super().log_density(submodel) + is_zero * excess - call("softplus", odds)

    def augmentation(self, submodel: Submodel) -> Augmentation | None:
        return None

    def normal_approximation(self, submodel: Submodel) -> Expr | None:
        """Among large counts a zero is structural, and says nothing of the mean."""
        gap = super().normal_approximation(submodel)
        return gap and gap * call("lt", 0.0, submodel.variable.column)

    def arguments(self, submodel: Submodel) -> dict[str, Expr]:
        return super().arguments(submodel) | {"odds": submodel.equations[1].mean}

    def sample(
        self, variable: Variable, arguments: Mapping[str, Vector], rng: np.random.Generator
    ) -> Vector:
        counts = super().sample(variable, arguments, rng)
        return np.where(rng.logistic(size=counts.size) < arguments["odds"], 0.0, counts)

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        return [*super().location_scales(submodel, peers), _ZERO_SCALE]

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        """Take half of the zeros for structural."""
        is_zero = point[submodel.variable.column] == 0
        odds = special.logit((is_zero.sum() + 1) / (2 * is_zero.size + 2))
        (logs,) = super().start(submodel, self._without_half_the_zeros(submodel, point), rng)
        return np.array([logs, odds + is_zero - is_zero.mean()])

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        return super().start_shape(submodel, self._without_half_the_zeros(submodel, point))

    def _without_half_the_zeros(self, submodel: Submodel, point: Point) -> Point:
        """Replace every other zero by the mean."""
        counts = point[submodel.variable.column].copy()
        counts[np.flatnonzero(counts == 0)[::2]] = counts.mean()
        return {submodel.variable.column: counts}

    def _count_share(self, submodel: Submodel) -> Expr:
        return call("logistic", -submodel.equations[1].mean)

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        return {"": self._count_share(submodel) * super().expectations(submodel)[""]}

    def predictions(self, submodel: Submodel) -> dict[str, Expr]:
        name = f"{submodel.equations[1].name}.probability"
        return super().predictions(submodel) | {name: 1 - self._count_share(submodel)}

    def cumulative_probabilities(
        self, submodel: Submodel, point: Point, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        below, up_to = super().cumulative_probabilities(submodel, point, rng)
        share = evaluate(self._count_share(submodel), point)
        is_positive = point[submodel.variable.column] > 0
        return (1 - share) * is_positive + share * below, 1 - share + share * up_to

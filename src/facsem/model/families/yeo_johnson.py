"""The Yeo-Johnson (2000) transformation of the variable, less a constant, is normal.

For x >= 0 it is ((1 + x)^shape - 1) / shape, and below 0 it is minus that function of -x, with
2 - shape as the power. A shape of 1 leaves x as it is.

The shape is estimated with the Jacobian and with no rescaling, as in Blimp. Outside 0 to 2 the
shape bounds the transformed values on one side, and the density is not renormalised for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, call, choose, constant, evaluate, exp, shared
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point, Variable
from facsem.model.families.family import Family, LocationScale, NormalFamily, ShapePrior, Submodel
from facsem.model.families.registry import register
from facsem.model.families.request import ARGUMENT, Request

_NORMAL_DECILE_RANGE = 2.56


def _side(x: Expr, shape: Expr) -> tuple[Expr, Expr]:
    """Return the sign of x, and the power that applies on that side of zero."""
    sign = shared(2 * call("le", 0.0, x) - 1)
    return sign, shared(1 + sign * (shape - 1))


def _unless_zero(power: Expr, shape: Expr, value: Expr, limit: Expr) -> Expr:
    """Use the limit where the power is 0. Only a fixed shape can be exactly 0 or 2."""
    return value if shape.varies else choose(call("eq", power, 0.0), limit, value)


@register
@dataclass
class YeoJohnson(NormalFamily):
    shift: float
    name = "Yeo-Johnson"
    function = link_label = "yjt"
    axis_note = "Yeo-Johnson scale"
    shape_role = "shape"
    slope_sd = 5.0

    @classmethod
    def read(cls, request: Request) -> Family | None:
        request.require_continuous()
        if len(request.operands) > 2:
            raise request.error(
                "yjt() takes a variable, and perhaps a label or value for its shape"
            )
        forward, _ = request.transformation(inner := request.operands[0])
        at_zero, at_one, at_two = (evaluate(forward, {ARGUMENT: x}) for x in (0.0, 1.0, 2.0))
        if not np.allclose([at_one - at_zero, at_two - at_one], 1):
            raise inner.at.error("yjt() takes a variable less a constant; rescale it in TRANSFORM")
        return cls(-float(at_zero))

    def responses(self, variable: Variable) -> dict[str, Expr]:
        return {variable.name: variable.column}

    def start(self, submodel: Submodel, point: Point, rng: np.random.Generator) -> Matrix:
        return np.asarray(point[submodel.variable.column])[None]

    def latent_columns(self, submodel: Submodel) -> dict[str, Expr]:
        own = {f"{submodel.variable.name}.yjt": submodel.equations[0].left}
        return super().latent_columns(submodel) | own

    def left(self, response: Expr, shape: Expr) -> tuple[Expr, Expr]:
        x = response - self.shift
        (sign, power), size = _side(x, shape), call("log1p", call("max", x, -x))
        value = sign * (exp(power * size) - 1) / power
        return _unless_zero(power, shape, value, sign * size), (shape - 1) * sign * size

    def invert_left(self, left: Expr, shape: Expr) -> Expr:
        """The result is NaN beyond the bound that a shape outside 0 to 2 sets."""
        sign, power = _side(left, shape)
        size = _unless_zero(power, shape, call("log1p", power * sign * left) / power, sign * left)
        return self.shift + sign * (exp(size) - 1)

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        left = submodel.variable.response()
        return np.asarray(
            evaluate(self.invert_left(left, submodel.shape), point | {left: lefts[0]})
        )

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        """Return the median, since under a shape outside 0 to 2 the mean does not exist."""
        return {"": self.invert_left(shared(submodel.equations[0].mean), submodel.shape)}

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        """Use the transformed outer deciles, so that location and scale follow the shape."""
        values = submodel.variable.values
        low, high = np.nanquantile(values, [0.1, 0.9])
        ends = (low, high) if low < high else (np.nanmin(values), np.nanmax(values))
        lower, upper = (shared(self.left(constant(x), submodel.shape)[0]) for x in ends)
        sd = shared((upper - lower) * (1 / _NORMAL_DECILE_RANGE))
        return [LocationScale(0.5 * shared(lower + upper), sd, sd)]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        return ShapePrior(-0.125 * (shape - 1) * (shape - 1), "normal(1, 4)")

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        """Return the shape on a grid that makes the marginal distribution most nearly normal."""

        def fit(shape: float) -> float:
            parts = self.left(submodel.variable.column, constant(shape))
            left, log_slope = (evaluate(part, point) for part in parts)
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(np.mean(log_slope) - np.log(left.std()), nan=-np.inf))

        return float(max(np.arange(-0.95, 3, 0.1), key=fit))

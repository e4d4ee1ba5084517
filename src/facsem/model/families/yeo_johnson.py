"""The Yeo-Johnson (2000) transformation of the variable, less a constant, is normal.

Its shape is estimated with the Jacobian and with no rescaling, as in Blimp. Outside 0 to 2 the
shape bounds the transformed values on one side, and the density is not renormalised for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, call, choose, constant, evaluate, exp, shared
from facsem.arrays import Matrix, Vector
from facsem.model.equations import Point
from facsem.model.families.family import LocationScale, ShapePrior, Submodel
from facsem.model.families.normal import Normal

_NORMAL_DECILE_RANGE = 2.56


def _side(x: Expr, shape: Expr) -> tuple[Expr, Expr]:
    """The sign of x, and the power on that side of zero."""
    sign = shared(2 * call("le", 0.0, x) - 1)
    return sign, shared(1 + sign * (shape - 1))


def _unless_zero(power: Expr, shape: Expr, value: Expr, limit: Expr) -> Expr:
    """A free shape is never exactly 0 or 2, but a fixed one may be."""
    return value if shape.varies else choose(call("eq", power, 0.0), limit, value)


@dataclass
class YeoJohnson(Normal):
    shift: float
    name = "Yeo-Johnson"
    shape_role = "shape"

    def left(self, response: Expr, shape: Expr) -> tuple[Expr, Expr]:
        x = response - self.shift
        (sign, power), size = _side(x, shape), call("log1p", call("max", x, -x))
        value = sign * (exp(power * size) - 1) / power
        return _unless_zero(power, shape, value, sign * size), (shape - 1) * sign * size

    def inverse(self, left: Expr, shape: Expr) -> Expr:
        """Undefined beyond the bound."""
        sign, power = _side(left, shape)
        size = _unless_zero(power, shape, call("log1p", power * sign * left) / power, sign * left)
        return self.shift + sign * (exp(size) - 1)

    def observe(self, submodel: Submodel, lefts: Matrix, point: Point) -> Vector:
        left = submodel.variable.response()
        return np.asarray(evaluate(self.inverse(left, submodel.shape), point | {left: lefts[0]}))

    def expectations(self, submodel: Submodel) -> dict[str, Expr]:
        """The median, for with a bounded shape there is no mean."""
        return {"": self.inverse(shared(submodel.equations[0].mean), submodel.shape)}

    def location_scales(self, submodel: Submodel, peers: Sequence[Submodel]) -> list[LocationScale]:
        """From the transformed deciles, so that they follow the shape."""
        values = submodel.variable.values
        low, high = np.nanquantile(values, [0.1, 0.9])
        ends = (low, high) if low < high else (np.nanmin(values), np.nanmax(values))
        lower, upper = (shared(self.left(constant(x), submodel.shape)[0]) for x in ends)
        sd = shared((upper - lower) * (1 / _NORMAL_DECILE_RANGE))
        return [LocationScale(0.5 * shared(lower + upper), sd, sd)]

    def shape_prior(self, shape: Expr) -> ShapePrior:
        return ShapePrior(-0.125 * (shape - 1) * (shape - 1), "normal(1, 4)")

    def start_shape(self, submodel: Submodel, point: Point) -> float:
        """The one under which the variable's margin is most nearly normal."""

        def fit(shape: float) -> float:
            parts = self.left(submodel.variable.column, constant(shape))
            left, log_slope = (evaluate(part, point) for part in parts)
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(np.mean(log_slope) - np.log(left.std()), nan=-np.inf))

        return float(max(np.arange(-0.95, 3, 0.1), key=fit))

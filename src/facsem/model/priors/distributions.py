"""Log densities of priors, as expressions. Constant terms are left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from facsem.algebra import matrices
from facsem.algebra.expressions import ZERO, Expr, call, constant, log, total
from facsem.errors import suggestion
from facsem.language.syntax import Call
from facsem.model.structure import Block, Parameter, Prior

# Each distribution's arguments. Those marked + must be positive; only those marked ~ may be
# parameters themselves, since the others change a normalising constant that is left out.
_ARGUMENTS = {
    "normal": ("mean~", "variance+~"),
    "truncate": ("lower", "upper"),
    "uniform": ("lower", "upper"),
    "invgamma": ("shape+", "scale+"),
    "halft": ("df+", "scale+"),
    "lkj": ("shape+",),
    "invwishart": ("scale+", "df+"),
}
FOR_BLOCKS = ("lkj", "invwishart")


def check(distribution: Call, arguments: Sequence[Expr]) -> None:
    name = distribution.function.key
    if name not in _ARGUMENTS:
        hint = suggestion(name, _ARGUMENTS) or f"; choose from {', '.join(_ARGUMENTS)}"
        raise distribution.function.at.error(f"unknown prior '{distribution.function.word}'{hint}")
    roles = [role.rstrip("+~") for role in _ARGUMENTS[name]]
    if len(arguments) != len(roles):
        raise distribution.at.error(f"write this prior as {name}({', '.join(roles)})")
    for marked, role, value, node in zip(
        _ARGUMENTS[name], roles, arguments, distribution.operands, strict=True
    ):
        if value.op != "constant":
            if "~" not in marked:
                raise node.at.error(f"the {role} of {name}() must be a number")
        elif math.isnan(value.key) or (math.isinf(value.key) and name != "truncate"):
            raise node.at.error(f"the {role} of {name}() must be finite")
        elif "+" in marked and value.key <= 0:
            raise node.at.error(f"the {role} of {name}() must be positive")


def support(name: str, arguments: Sequence[Expr]) -> tuple[float, float]:
    if name in ("truncate", "uniform"):
        return arguments[0].key, arguments[1].key
    return -math.inf if name == "normal" else 0.0, math.inf


def flat(value: Expr, parameter: Parameter, *_: Expr) -> Prior:
    bounded = math.isfinite(parameter.upper - parameter.lower)
    typical = (parameter.lower + parameter.upper) / 2 if bounded else None
    return Prior((value,), ZERO, "uniform" if bounded else "flat", typical=typical, normal=(0, 0))


def _normal(value: Expr, _: Parameter, mean: Expr, variance: Expr) -> Prior:
    density = -0.5 * (value - mean) * (value - mean) / variance
    if mean.varies or variance.varies:
        return Prior((value,), density - 0.5 * log(variance), "")
    return Prior((value,), density, "", typical=mean.key, normal=(mean.key, 1 / variance.key))


def centred_normal(value: Expr, variance: float) -> Prior:
    prior = _normal(value, Parameter("coefficient"), ZERO, constant(variance))
    return replace(prior, text=f"normal(0, {variance:g})")


def _inverse_gamma(value: Expr, _: Parameter, shape: Expr, scale: Expr) -> Prior:
    density = -(shape + 1) * log(value) - scale / value
    wishart = (2 * scale.key, 2 * shape.key)
    return Prior((value,), density, "", typical=scale.key / shape.key, wishart=wishart)


def _half_t(value: Expr, parameter: Parameter, df: Expr, scale: Expr) -> Prior:
    """For a variance, this is the prior of its square root."""
    is_variance = parameter.role == "variance"
    square = value if is_variance else value * value
    density = -0.5 * (df + 1) * call("log1p", square / (df * scale * scale))
    if is_variance:
        return Prior((value,), density - 0.5 * log(value), "", typical=scale.key**2)
    return Prior((value,), density, "", typical=scale.key)


SINGLE: dict[str, Callable[..., Prior]] = {
    "normal": _normal,
    "uniform": flat,
    "invgamma": _inverse_gamma,
    "halft": _half_t,
}


def _correlation_factor(block: Block) -> matrices.Triangle:
    size = len(block.equations)
    return matrices.cholesky([[block.correlation(i, j) for j in range(i + 1)] for i in range(size)])


def _log_determinant(factor: matrices.Triangle) -> Expr:
    return 2 * total(log(row[-1]) for row in factor)


def lkj(block: Block, shape: float) -> Prior:
    density = (shape - 1) * _log_determinant(_correlation_factor(block))
    return Prior(tuple(block.spreads[len(block.equations) :]), density, "")


def inverse_wishart(block: Block, scale: float, df: float) -> Prior:
    """With scale matrix `scale * I`, as a density of the variances and the correlations."""
    size, variances = len(block.equations), [equation.variance for equation in block.equations]
    power = (df + size + 1) / 2
    density = ((size - 1) / 2 - power) * total(map(log, variances))
    if power or scale:
        factor = _correlation_factor(block)
        density -= power * _log_determinant(factor)
        for row in matrices.inverse(factor) if scale else ():
            density -= 0.5 * scale * total(x * x / v for x, v in zip(row, variances, strict=False))
    return Prior(tuple(block.spreads), density, "", wishart=(scale, df))


def default_wishart(block: Block, setting: int) -> Prior:
    """Blimp's `prior1`, `prior2` and `prior3`."""
    size = len(block.equations)
    scale, df = {1: (1, size + 1), 2: (0, -size - 1), 3: (0, 0)}[setting]
    single = {1: "invgamma(1, 0.5)", 2: "flat", 3: "1 / variance"}[setting]
    joint = "flat on the covariance matrix" if setting == 2 else f"invwishart({scale}, {df})"
    return replace(inverse_wishart(block, scale, df), text=single if size == 1 else joint)

"""Log densities of priors, as expressions. Constant terms are left out."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra import matrices
from facsem.algebra.expressions import ZERO, Expr, call, constant, exp, log, shared, sqrt, total
from facsem.arrays import Matrix
from facsem.errors import suggestion
from facsem.language.syntax import Call
from facsem.model.structure import Block, Parameter, Prior, Role

# Each distribution's arguments. Those marked + must be positive; only those marked ~ may be
# parameters themselves, since the others change a normalising constant that is left out.
_ARGUMENTS = {
    "normal": ("mean~", "variance+~"),
    "truncate": ("lower", "upper"),
    "uniform": ("lower", "upper"),
    "invgamma": ("shape+", "scale+"),
    "gamma": ("shape+", "rate+"),
    "lognormal": ("mean", "variance+"),
    "beta": ("shape1+", "shape2+"),
    "student": ("df+", "mean", "scale+"),
    "halft": ("df+", "scale+"),
    "lkj": ("shape+",),
    "invwishart": ("scale+", "df+"),
}
FOR_BLOCKS = ("lkj", "invwishart")
HALF_T_DF = 2  # of the default prior of an SD; only 2 makes the correlations uniform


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


def support(name: str, arguments: Sequence[Expr], role: Role) -> tuple[float, float]:
    if name in ("truncate", "uniform"):
        return arguments[0].key, arguments[1].key
    if name == "beta":
        return -1.0 if role == "correlation" else 0.0, 1.0
    return -math.inf if name in ("normal", "student") else 0.0, math.inf


def _from_sds(*variances: Expr) -> Expr:
    """Return the log Jacobian that turns a density of SDs into one of variances."""
    return total(-0.5 * log(each) for each in variances)


def flat(value: Expr, parameter: Parameter, *_: Expr) -> Prior:
    bounded = math.isfinite(parameter.upper - parameter.lower)
    typical = (parameter.lower + parameter.upper) / 2 if bounded else None
    text = "uniform" if bounded else "flat"
    prior = Prior((value,), ZERO, text, typical=typical, normal=(0, 0), scores=())
    return replace(prior, log_jacobian=_from_sds(value)) if parameter.role == "variance" else prior


def _normal(value: Expr, _: Parameter, mean: Expr, variance: Expr) -> Prior:
    density = -0.5 * (value - mean) * (value - mean) / variance
    if mean.varies or variance.varies:
        return Prior((value,), density - 0.5 * log(variance), "")
    normal, score = (mean.key, 1 / variance.key), (value - mean) * variance.key**-0.5
    return Prior((value,), density, "", typical=mean.key, normal=normal, scores=(score,))


def centred_normal(value: Expr, variance: float) -> Prior:
    prior = _normal(value, Parameter("coefficient"), ZERO, constant(variance))
    return replace(prior, text=f"normal(0, {variance:g})")


def _inverse_gamma(value: Expr, _: Parameter, shape: Expr, scale: Expr) -> Prior:
    density = -(shape + 1) * log(value) - scale / value
    wishart = (2 * scale.key, 2 * shape.key)
    prior = Prior((value,), density, "", typical=scale.key / shape.key, wishart=wishart)
    return replace(prior, log_jacobian=_from_sds(value))


def _half_t(value: Expr, parameter: Parameter, df: Expr, scale: Expr) -> Prior:
    """Return a half-t prior. For a variance, it is placed on the square root."""
    is_variance = parameter.role == "variance"
    square = value if is_variance else value * value
    density = -0.5 * (df + 1) * call("log1p", square / (df * scale * scale))
    if is_variance:
        change = _from_sds(value)
        return Prior((value,), density + change, "", typical=scale.key**2, log_jacobian=change)
    return Prior((value,), density, "", typical=scale.key)


def _with_density(value: Expr, parameter: Parameter, density: Expr, typical: float) -> Prior:
    change = _from_sds(value) if parameter.role == "variance" else ZERO
    return Prior((value,), density, "", typical=typical, log_jacobian=change)


def _gamma(value: Expr, parameter: Parameter, shape: Expr, rate: Expr) -> Prior:
    density = (shape - 1) * log(value) - rate * value
    return _with_density(value, parameter, density, shape.key / rate.key)


def _lognormal(value: Expr, parameter: Parameter, mean: Expr, variance: Expr) -> Prior:
    density = -log(value) - 0.5 * (log(value) - mean) * (log(value) - mean) / variance
    return _with_density(value, parameter, density, exp(mean).key)


def _beta(value: Expr, parameter: Parameter, first: Expr, second: Expr) -> Prior:
    """Return a beta prior. For a correlation, it is stretched to run from -1 to 1."""
    least = -1 if parameter.role == "correlation" else 0
    density = (first - 1) * log(value - least) + (second - 1) * log(1 - value)
    mean = least + (1 - least) * first.key / (first.key + second.key)
    return _with_density(value, parameter, density, mean)


def _student(value: Expr, parameter: Parameter, df: Expr, mean: Expr, scale: Expr) -> Prior:
    square = (value - mean) * (value - mean) / (df * scale * scale)
    return _with_density(value, parameter, -0.5 * (df + 1) * call("log1p", square), mean.key)


SINGLE: dict[str, Callable[..., Prior]] = {
    "normal": _normal,
    "uniform": flat,
    "invgamma": _inverse_gamma,
    "gamma": _gamma,
    "lognormal": _lognormal,
    "beta": _beta,
    "student": _student,
    "halft": _half_t,
}


def _correlation_factor(block: Block) -> matrices.Triangle:
    size = len(block.equations)
    return matrices.cholesky([[block.correlation(i, j) for j in range(i + 1)] for i in range(size)])


def _log_determinant(factor: matrices.Triangle) -> Expr:
    return 2 * total(log(row[-1]) for row in factor)


def _uniform_correlations(factor: matrices.Triangle, inflations: Sequence[Expr]) -> Expr:
    """Return the log density under which each correlation is marginally uniform.

    `inflations` is the diagonal of the inverse correlation matrix.

    It counts as a Jacobian, so a prior is informative only so far as it differs from this.
    """
    return -(len(factor) + 1) * shared(_log_determinant(factor) + 0.5 * total(map(log, inflations)))


def lkj(block: Block, shape: float) -> Prior:
    density = (shape - 1) * _log_determinant(_correlation_factor(block))
    return Prior(tuple(block.covariance_parameters[len(block.equations) :]), density, "")


def inverse_wishart(block: Block, scale: float, df: float) -> Prior:
    """Return the inverse Wishart with scale `scale * I`, in the variances and correlations."""
    size, variances = len(block.equations), [equation.variance for equation in block.equations]
    power = (df + size + 1) / 2
    density = ((size - 1) / 2 - power) * total(map(log, variances))
    change = _from_sds(*variances)
    if power or scale:
        factor = _correlation_factor(block)
        density -= power * _log_determinant(factor)
        inverse = matrices.inverse(factor)
        for row in inverse if scale else ():
            density -= 0.5 * scale * total(x * x / v for x, v in zip(row, variances, strict=False))
        inflations = [total(row[k] * row[k] for row in inverse[k:]) for k in range(size)]
        change += _uniform_correlations(factor, inflations)
    return Prior(
        tuple(block.covariance_parameters), density, "", wishart=(scale, df), log_jacobian=change
    )


def huang_wand(
    block: Block,
    scales: Sequence[Expr | None],
    rotation: Matrix | None = None,
    away_from_zero: Collection[int] = (),
) -> Prior:
    """Return the prior with half-t SDs and marginally uniform correlations (Huang and Wand, 2013).

    It is an inverse Wishart with p + 1 degrees of freedom, mixed over its diagonal scale matrix.
    A member with no scale gets only its share of the correlations' density (Barnard, McCulloch
    and Meng, 2000). The prior is that of r, where the block's residuals are `rotation @ r`.

    A half-t SD makes variance / scale^2 an F(1, 2). For the members `away_from_zero` it is an
    F(2, 2), by a mixing shape of 1 in place of 1/2. The correlations stay uniform.
    """
    size, variances = len(block.equations), [equation.variance for equation in block.equations]
    factor = _correlation_factor(block)
    inverse, weights = matrices.inverse(factor), np.eye(size) if rotation is None else rotation
    parts, log_jacobians = [-(size + 1) * _log_determinant(factor)], []
    inflations = []
    for k, (variance, scale) in enumerate(zip(variances, scales, strict=True)):
        members = np.flatnonzero(weights[:, k])
        ratios = {j: weights[j, k] * sqrt(variance / variances[j]) for j in members if j != k}
        column = [
            shared(total(row[j] * ratios.get(j, 1.0) for j in members if j < len(row)))
            for row in inverse
        ]
        inflation = total(x * x for x in column)  # the precision, times the variance
        inflations.append(inflation)
        if scale is None:
            parts.append(-(size + 1) / 2 * log(inflation))
        else:
            df = 2 if k in away_from_zero else 1
            relative = df / HALF_T_DF * variance / (scale * scale)
            parts.append(-(size + HALF_T_DF + df - 1) / 2 * log(inflation + relative))
            parts.append((df - 1) / 2 * log(relative))
            log_jacobians += [-0.5 * log(variance), -log(scale)]

    own = [variance for variance, scale in zip(variances, scales, strict=True) if scale]
    numbers = tuple(each.key for each in scales if each and not each.varies)
    is_conjugate = (
        len(numbers) == size and not away_from_zero and np.array_equal(weights, np.eye(size))
    )
    # Each half-t is that of a member's SD given the others, which is its SD over root `inflation`.
    changes = [-0.5 * log(x) for x, scale in zip(inflations, scales, strict=True) if scale]
    return Prior(
        (*own, *block.covariance_parameters[size:]),
        total([*parts, *log_jacobians]),
        "",
        half_t_scales=numbers if is_conjugate else None,
        log_jacobian=total([*log_jacobians, *changes, _uniform_correlations(factor, inflations)]),
    )


def default_wishart(block: Block, setting: int) -> Prior:
    """Return the prior of a block under Blimp's option `prior1`, `prior2` or `prior3`."""
    size = len(block.equations)
    scale, df = {1: (1, size + 1), 2: (0, -size - 1), 3: (0, 0)}[setting]
    single = {1: "invgamma(1, 0.5)", 2: "flat", 3: "1 / variance"}[setting]
    joint = "flat on the covariance matrix" if setting == 2 else f"invwishart({scale}, {df})"
    return replace(inverse_wishart(block, scale, df), text=single if size == 1 else joint)

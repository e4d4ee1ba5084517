"""The normal distribution on intervals, branch-free so that loops over rows vectorise.

Probabilities are carried as `exp(-shift^2 / 2) * mass`, so an interval any number of standard
deviations out has full relative precision. Long formulas are split into several loops, which lets
the processor overlap consecutive rows.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from facsem.arrays import Vector
from facsem.kernels.compile import inner, scalar

FAR = 1e30  # stands for an open end: it can be squared and multiplied by zero
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LN2_HIGH = 0.693359375  # few bits, so its product with an exponent is exact
_LN2_LOW = -2.1219444005469057e-4
# Quantiles are interpolated in the root of the radius sqrt(-2 log p), from the median to here.
_NEAR_LOG_TAIL = -42.0
_ROOT_SLOPE = 2 / ((-2 * _NEAR_LOG_TAIL) ** 0.25 - (2 * math.log(2)) ** 0.25)
_ROOT_OFFSET = -1 - _ROOT_SLOPE * (2 * math.log(2)) ** 0.25


def _interpolant(function: Callable[[Vector], Vector], terms: int) -> tuple[float, ...]:
    """The power-series coefficients of a function's Chebyshev interpolant on [-1, 1]."""
    series = chebyshev.Chebyshev.interpolate(function, terms - 1).coef
    return tuple(map(float, chebyshev.cheb2poly(series)))


def _scaled_tail_exactly(position: Vector) -> Vector:
    ratio = (position + 1) / 2
    return np.asarray(special.erfcx((5 / ratio - 5) / math.sqrt(2)) / (2 * ratio))


def _radius_excess_exactly(position: Vector) -> Vector:
    radius = ((position - _ROOT_OFFSET) / _ROOT_SLOPE) ** 2
    return np.asarray(radius + special.ndtri_exp(-(radius**2) / 2))


_TAIL = _interpolant(_scaled_tail_exactly, 20)
_EXCESS = _interpolant(_radius_excess_exactly, 20)
_Twenty = Annotated[tuple[float, ...], "float64", 20]
_EXP = tuple(1 / math.factorial(power) for power in range(12))
_ATANH = tuple(2 / (2 * power + 1) for power in range(10))


@scalar
def _cubic(c0: float, c1: float, c2: float, c3: float, x: float) -> float:
    return (c0 + c1 * x) + (c2 + c3 * x) * (x * x)


@scalar
def fast_exp(x: float) -> float:
    """exp(x) for x < 700. It stops at exp(-300), to keep subnormal numbers out of products."""
    x = x if x > -300.0 else -300.0
    twos = np.rint(x * (1 / math.log(2)))
    r = (x - twos * _LN2_HIGH) - twos * _LN2_LOW
    c, r4 = _EXP, (r * r) * (r * r)
    total = _cubic(c[4], c[5], c[6], c[7], r) + r4 * _cubic(c[8], c[9], c[10], c[11], r)
    total = _cubic(c[0], c[1], c[2], c[3], r) + r4 * total
    # Adding 2^52 leaves the biased exponent in the low bits, with no conversion to an integer.
    bits = np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52
    return float(total * np.int64(bits).view(np.float64))


@scalar
def fast_log(x: float) -> float:
    """log(x) for a positive, normal x."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits + 0x00095F6200000000) >> 52  # puts the mantissa in [0.707, 1.414)
    mantissa = float(np.int64(bits - ((exponent - 1023) << 52)).view(np.float64))
    twos = float(np.int64(exponent | 0x4330000000000000).view(np.float64)) - (2.0**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    c, w = _ATANH, s * s
    w4 = (w * w) * (w * w)
    total = _cubic(c[4], c[5], c[6], c[7], w) + w4 * (c[8] + c[9] * w)
    return s * (_cubic(c[0], c[1], c[2], c[3], w) + w4 * total) + twos * math.log(2)


@scalar
def fast_log1p(x: float) -> float:
    """log(1 + x) for a finite x above -1. The second term restores what the sum rounded off."""
    rounded = 1 + x
    return fast_log(rounded) + (x - (rounded - 1)) / rounded


@scalar
def _twenty_terms(c: _Twenty, t: float) -> float:
    t4 = (t * t) * (t * t)
    total = _cubic(c[12], c[13], c[14], c[15], t) + t4 * _cubic(c[16], c[17], c[18], c[19], t)
    total = _cubic(c[8], c[9], c[10], c[11], t) + t4 * total
    total = _cubic(c[4], c[5], c[6], c[7], t) + t4 * total
    return _cubic(c[0], c[1], c[2], c[3], t) + t4 * total


@scalar
def _scaled_tail(x: float) -> float:
    """Phi(-x) * exp(x^2 / 2) for x >= 0."""
    ratio = 5 / (5 + x)
    return ratio * _twenty_terms(_TAIL, 2 * ratio - 1)


@scalar
def _near_tail_quantile(log_tail: float) -> float:
    """The x >= 0 with log Phi(-x) = log_tail, for a log_tail of at least `_NEAR_LOG_TAIL`."""
    radius = math.sqrt(-2 * log_tail)
    return radius - _twenty_terms(_EXCESS, _ROOT_SLOPE * math.sqrt(radius) + _ROOT_OFFSET)


@inner
def tail_quantile(log_tail: float) -> float:
    """The x >= 0 with log Phi(-x) = log_tail. Far out, it is found by Newton's method."""
    if log_tail >= _NEAR_LOG_TAIL:
        return _near_tail_quantile(log_tail)
    x = math.sqrt(-2 * log_tail)
    for _ in range(5):
        tail = _scaled_tail(x)
        x += (math.log(tail) - 0.5 * x * x - log_tail) * _ROOT_TWO_PI * tail
    return x


@scalar
def _lower_side(a: float, b: float) -> tuple[float, float, float, float, float]:
    """The parts of the standard normal probability of (a, b), where a < b and a + b <= 0.

    Returns the shift, Phi(a), Phi(b) - Phi(a), exp(-a^2 / 2) and exp(-b^2 / 2). The last four are
    divided by exp(-shift^2 / 2).
    """
    shift = b if b < 0 else 0.0
    at_a, at_b = fast_exp(0.5 * (shift - a) * (shift + a)), fast_exp(0.5 * (shift * shift - b * b))
    at_b = 1.0 if b < 0 else at_b
    below, beyond = at_a * _scaled_tail(-a), at_b * _scaled_tail(abs(b))
    mass = (beyond if b < 0 else 1 - beyond) - below
    return shift, below, mass if mass > 1e-300 else 1e-300, at_a, at_b


@inner
def to_normals(values: Vector) -> None:
    """Turn uniform draws into standard normal ones, in place. A draw of 0 is read as 2^-60."""
    for i in range(values.size):
        p = values[i]
        tail = p if p < 0.5 else 1 - p
        log_tail = fast_log(tail if tail > 0 else 2.0**-60)
        values[i] = log_tail if p < 0.5 else -log_tail
    for i in range(values.size):
        distance = _near_tail_quantile(-abs(values[i]))
        values[i] = -distance if values[i] < 0 else distance


@inner
def interval_moments(
    lower: Vector, upper: Vector, below: Vector, masses: Vector
) -> tuple[float, float]:
    """Sum the intervals' log probabilities, and E[x^2] - 1 for x standard normal within each.

    Each end is overwritten with the normal density there, divided by the interval's probability.
    `below` and `masses` are filled for `invert_intervals`.
    """
    log_probability = excess = 0.0
    for i in range(lower.size):
        a, b = lower[i], upper[i]
        flip = a + b > 0
        shift, tail, mass, first, second = _lower_side(-b if flip else a, -a if flip else b)
        below[i], masses[i], scale = tail, mass, 1 / (_ROOT_TWO_PI * mass)
        lower[i], upper[i] = (
            (second if flip else first) * scale,
            (first if flip else second) * scale,
        )
        log_probability -= 0.5 * shift * shift
        excess += a * lower[i] - b * upper[i]
    for i in range(lower.size):
        log_probability += fast_log(masses[i])
    return log_probability, excess


@inner
def log_masses(lower: Vector, upper: Vector, out: Vector) -> None:
    """The log probability of each interval, under the standard normal."""
    for i in range(lower.size):
        a, b = lower[i], upper[i]
        flip = a + b > 0
        shift, _, mass, _, _ = _lower_side(-b if flip else a, -a if flip else b)
        out[i] = fast_log(mass) - 0.5 * shift * shift


@inner
def draw_intervals(lower: Vector, upper: Vector, uniforms: Vector) -> None:
    """Overwrite `uniforms` with a standard normal draw from each interval, by inversion."""
    for i in range(lower.size):
        a, b = lower[i], upper[i]
        flip = a + b > 0
        _, below, mass, _, _ = _lower_side(-b if flip else a, -a if flip else b)
        uniforms[i] = below + (uniforms[i] + 2.0**-55) * mass
    _quantiles(lower, upper, uniforms)


@inner
def invert_intervals(
    lower: Vector, upper: Vector, below: Vector, masses: Vector, uniforms: Vector
) -> None:
    """As `draw_intervals`, but reusing `below` and `masses` from `interval_moments`."""
    for i in range(lower.size):
        uniforms[i] = below[i] + (uniforms[i] + 2.0**-55) * masses[i]
    _quantiles(lower, upper, uniforms)


@inner
def _quantiles(lower: Vector, upper: Vector, uniforms: Vector) -> None:
    """Turn cumulative probabilities into normal quantiles within the intervals, in place.

    The probabilities are scaled as in `_lower_side`, and counted from the nearer tail.
    """
    far = 0
    for i in range(lower.size):
        a, b, p = lower[i], upper[i], uniforms[i]
        shift = a if a > 0 else (b if b < 0 else 0.0)
        tail = p if p < 0.5 else 1 - p  # a half is passed only where the shift is 0
        log_tail = fast_log(tail if tail > 0 else 2.0**-60) - 0.5 * shift * shift
        far += log_tail < _NEAR_LOG_TAIL
        uniforms[i] = log_tail if (p < 0.5) != (a + b > 0) else -log_tail
    if far:
        for i in range(lower.size):
            x = math.copysign(tail_quantile(-abs(uniforms[i])), uniforms[i])
            uniforms[i] = min(max(x, lower[i]), upper[i])
        return
    for i in range(lower.size):
        x = _near_tail_quantile(-abs(uniforms[i]))
        x = -x if uniforms[i] < 0 else x
        uniforms[i] = lower[i] if x < lower[i] else (upper[i] if x > upper[i] else x)


@inner
def normal_quantile(p: float) -> float:
    if 0 < p < 1:
        return math.copysign(tail_quantile(math.log(min(p, 1 - p))), p - 0.5)
    return -math.inf if p == 0 else (math.inf if p == 1 else math.nan)

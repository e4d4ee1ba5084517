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
from facsem.kernels.compile import inner, kernel, scalar

FAR = 1e30  # stands for an open end: it can be squared and multiplied by zero
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LN2_HIGH = 0.693359375  # few bits, so its product with an exponent is exact
_LN2_LOW = -2.1219444005469057e-4
_LEAST_MASS = 1e-70  # of an empty interval; four of them can be multiplied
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


def _log_ratio_exactly(position: Vector) -> Vector:
    s = np.sqrt((position + 1) / 18)
    return np.asarray(2 * np.arctanh(s) / s)


_LOG_RATIO = _interpolant(_log_ratio_exactly, 10)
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
def small_log1p(x: float) -> float:
    """log(1 + x) for x from 0 to 1, which needs no reduction of its range."""
    s = x / (2 + x)
    c, t = _LOG_RATIO, 18 * s * s - 1
    t4 = (t * t) * (t * t)
    total = _cubic(c[4], c[5], c[6], c[7], t) + t4 * (c[8] + c[9] * t)
    return s * (_cubic(c[0], c[1], c[2], c[3], t) + t4 * total)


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
def _shift(a: float, b: float) -> float:
    """The point of the interval (a, b) that is nearest to 0."""
    return a if a > 0 else (b if b < 0 else 0.0)


@scalar
def _far_side(a: float, b: float) -> tuple[float, float]:
    """At the end that is further from 0: exp(-x^2 / 2), and the probability beyond it. Scaled."""
    shift, end = _shift(a, b), b if a + b > 0 else -a
    height = fast_exp(0.5 * (shift - end) * (shift + end))
    return height, height * _scaled_tail(end)


@scalar
def _near_side(a: float, b: float, beyond: float) -> tuple[float, float]:
    """At the other end, exp(-x^2 / 2); and the interval's mass, given the far tail. Scaled."""
    end = -a if a + b > 0 else b
    height = 1.0 if end < 0 else fast_exp(-0.5 * end * end)
    tail = height * _scaled_tail(abs(end))
    mass = (tail if end < 0 else 1 - tail) - beyond
    return height, mass if mass > _LEAST_MASS else _LEAST_MASS


@kernel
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
def far_tails(lower: Vector, upper: Vector, out: Vector) -> None:
    """The scaled probability beyond that end of each interval which is further from 0."""
    for i in range(out.size):
        out[i] = _far_side(lower[i], upper[i])[1]


@inner
def interval_masses(lower: Vector, upper: Vector, tails: Vector, out: Vector) -> None:
    """The scaled probability of each interval, given its `far_tails`."""
    for i in range(out.size):
        out[i] = _near_side(lower[i], upper[i], tails[i])[1]


@inner
def log_masses(lower: Vector, upper: Vector, masses: Vector, out: Vector) -> None:
    """The log probability of each interval, given its `interval_masses`."""
    for i in range(out.size):
        out[i] = fast_log(masses[i]) - 0.5 * _shift(lower[i], upper[i]) ** 2


@inner
def _sum_of_logs(masses: Vector) -> float:
    quarter, total = masses.size // 4, 0.0
    b, c, d = masses[quarter:], masses[2 * quarter :], masses[3 * quarter :]
    for i in range(quarter):
        total += fast_log((masses[i] * b[i]) * (c[i] * d[i]))
    for i in range(4 * quarter, masses.size):
        total += math.log(masses[i])
    return total


@inner
def interval_moments(
    lower: Vector, upper: Vector, tails: Vector, masses: Vector, are_open: bool
) -> tuple[float, float]:
    """Sum the intervals' log probabilities, and E[x^2] - 1 for x standard normal within each.

    Each end is overwritten with the normal density there, divided by the interval's probability.
    `tails` and `masses` are filled for `interval_quantiles`. If all intervals `are_open` at one end
    or both, that is half the work.
    """
    squares = excess = 0.0
    if are_open:
        for i in range(lower.size):
            a, b = lower[i], upper[i]
            near, mass = _near_side(a, b, 0.0)
            tails[i], masses[i], near = 0.0, mass, near / (_ROOT_TWO_PI * mass)
            lower[i], upper[i] = near if a + b > 0 else 0.0, 0.0 if a + b > 0 else near
            squares += _shift(a, b) ** 2
            excess += (a if a + b > 0 else -b) * near
    else:
        for i in range(lower.size):
            a, b = lower[i], upper[i]
            far, tail = _far_side(a, b)
            near, mass = _near_side(a, b, tail)
            tails[i], masses[i], scale = tail, mass, 1 / (_ROOT_TWO_PI * mass)
            at_a, at_b = (near if a + b > 0 else far) * scale, (far if a + b > 0 else near) * scale
            lower[i], upper[i] = at_a, at_b
            squares += _shift(a, b) ** 2
            excess += a * at_a - b * at_b
    return _sum_of_logs(masses[: lower.size]) - 0.5 * squares, excess


@inner
def interval_quantiles(
    lower: Vector, upper: Vector, tails: Vector, masses: Vector, shares: Vector, out: Vector
) -> None:
    """The standard normal's quantile within each interval, at a share counted from its far end."""
    far = 0
    for i in range(out.size):
        a, b, p = lower[i], upper[i], tails[i] + (shares[i] + 2.0**-55) * masses[i]
        tail = p if p < 0.5 else 1 - p  # a half is passed only where the shift is 0
        log_tail = fast_log(tail if tail > 0 else 2.0**-60) - 0.5 * _shift(a, b) ** 2
        far += log_tail < _NEAR_LOG_TAIL
        out[i] = log_tail if (p < 0.5) != (a + b > 0) else -log_tail
    if far:
        for i in range(out.size):
            x = math.copysign(tail_quantile(-abs(out[i])), out[i])
            out[i] = min(max(x, lower[i]), upper[i])
        return
    for i in range(out.size):
        x = _near_tail_quantile(-abs(out[i]))
        x = -x if out[i] < 0 else x
        out[i] = lower[i] if x < lower[i] else (upper[i] if x > upper[i] else x)


@inner
def from_far_end(lower: Vector, upper: Vector, shares: Vector, out: Vector) -> None:
    """Turn shares of the intervals, counted from below, into those of `interval_quantiles`."""
    for i in range(out.size):
        out[i] = 1 - shares[i] if lower[i] + upper[i] > 0 else shares[i]


@inner
def normal_quantile(p: float) -> float:
    if 0 < p < 1:
        return math.copysign(tail_quantile(math.log(min(p, 1 - p))), p - 0.5)
    return -math.inf if p == 0 else (math.inf if p == 1 else math.nan)

"""Pólya-gamma draws PG(h, z) for any shape h >= 0 and any z (Polson, Scott and Windle, 2013).

PG(h, z) is the sum over k >= 1 of Gamma(h) / (2 pi^2 d_k), with d_k = (k - 1/2)^2 + (z / 2 pi)^2.
The first terms are drawn, more of them the larger z is. The remainder is approximated by one
shifted gamma with the same first three cumulants.
"""

import math

import numpy as np

from facsem.arrays import Vector
from facsem.kernels.compile import inner, kernel

_LEAST_TERMS, _MOST_TERMS = 3, 60
_SERIES_TERMS = 14


@inner
def _tail_sum(first: float, c: float, power: int) -> float:
    """The Euler-Maclaurin sum of (x^2 + c^2)^-power over x = first + 1/2, first + 3/2, ..."""
    square, angle = first * first + c * c, math.atan2(c, first)
    if c < 0.3 * first:  # the closed forms cancel
        integral, term = 0.0, first ** (1 - 2 * power)
        for n in range(_SERIES_TERMS):
            integral += term / (2 * (power + n) - 1)
            term *= -(power + n) / (n + 1) * (c / first) ** 2
    else:
        integral = angle / c
        for p in range(1, power):
            integral = ((2 * p - 1) * integral - first / square**p) / (2 * p * c * c)
    slope = -2 * power * first / square ** (power + 1)
    third = -slope * (power + 1) * (6 - 4 * (power + 2) * first * first / square) / square
    return integral + slope / 24 - 7 * third / 5760


@inner
def _gamma(shape: float, rng: np.random.Generator) -> float:
    """A gamma draw of unit scale, by the method of Marsaglia and Tsang (2000)."""
    boost = 1.0 if shape >= 1 else math.exp(math.log(1 - rng.random()) / shape)
    d = shape - 1 / 3 if shape >= 1 else shape + 2 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = rng.standard_normal()
        v, u = (1 + c * x) ** 3, rng.random()
        if v > 0 and (
            u < 1 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1 - v + math.log(v))
        ):
            return d * v * boost


@kernel
def draw_polya_gamma(shapes: Vector, tilts: Vector, rng: np.random.Generator, out: Vector) -> None:
    """Write a PG(shape, tilt) draw for each pair to `out`; 0 for a zero or non-finite input."""
    for i in range(out.size):
        h, c, out[i] = shapes[i], abs(tilts[i]) / (2 * math.pi), 0.0
        if not (0 < h < 1e100 and c < 1e30):
            continue
        terms, total = int(min(_LEAST_TERMS + 2 * c, _MOST_TERMS)), 0.0
        for k in range(terms):
            total += _gamma(h, rng) / ((k + 0.5) ** 2 + c * c)
        first = float(terms)  # an integer to a negative power would be 0
        mean, variance = _tail_sum(first, c, 1), _tail_sum(first, c, 2)
        scale = _tail_sum(first, c, 3) / variance
        shape = variance / (scale * scale)
        total += h * (mean - shape * scale) + scale * _gamma(h * shape, rng)
        out[i] = total / (2 * math.pi**2)

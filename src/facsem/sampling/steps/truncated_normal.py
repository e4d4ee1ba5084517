"""Gibbs draws of a probit variable's latent responses, given its categories.

Target: in each row, the response's full conditional. The step conditions on everything else,
integrates out nothing, and writes the response.

Validity: every residual is linear in the response, so that is a normal truncated to the interval of
the row's category. It is drawn exactly, by inverting its distribution function.

Source: Albert and Chib (1993).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ZERO,
    Expr,
    exp,
    log_mass,
    shared,
    sqrt,
    substitute_all,
    truncated_quantile,
)
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.intervals import bounds
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Response
from facsem.sampling.state import Step
from facsem.sampling.steps.row_step import cell_steps, normal_between


class TruncatedNormal(NamedTuple):
    """N(mean, sd^2) within an interval, whose ends are in standard deviations from the mean."""

    mean: Expr
    sd: Expr
    lower: Expr
    upper: Expr

    @classmethod
    def between(cls, mean: Expr, sd: Expr, lower: Expr, upper: Expr) -> TruncatedNormal:
        """The distribution whose interval has these ends, in the variable's own units."""
        return cls(mean, sd, *(shared((end - mean) / sd) for end in (lower, upper)))

    def log_mass(self, level: int) -> Expr:
        """The log probability of the interval under the whole normal."""
        return log_mass(self.lower, self.upper, level)

    def cdf(self, x: Expr) -> Expr:
        below = log_mass(self.lower, shared((x - self.mean) / self.sd), x.level)
        return exp(below - log_mass(self.lower, self.upper, x.level))

    def quantile(self, probability: Expr) -> Expr:
        return shared(self.mean + self.sd * truncated_quantile(self.lower, self.upper, probability))

    def draw(self, x: Expr) -> Expr:
        """A fresh draw for each cell of the column x."""
        return self.mean + self.sd * normal_between(self.lower, self.upper, x.key.name, x.level)


def conditional(
    layout: Layout, normal: Elimination, response: Response, given: Mapping[Expr, Expr]
) -> TruncatedNormal:
    """The response's distribution given its category and the unknowns eliminated after it."""
    x = response.column
    return TruncatedNormal.between(normal.mean(x, given), normal.sd(x), *bounds(layout, response))


def normal_curve(density: Expr, x: Expr) -> list[Expr]:
    """For a log density that is quadratic in x: its value at 0, and the mean and SD of x."""
    rate = derivative(density, x)
    parts = [density, shared(rate), 1 / sqrt(-derivative(rate, x))]
    at_zero, slope, sd = substitute_all(parts, {x: ZERO})
    return [at_zero, shared(slope * sd * sd), sd]


def truncated_normal_steps(layout: Layout, response: Response) -> list[Step]:
    """The steps that draw a latent response in every row."""
    x = response.column
    _, mean, sd = normal_curve(layout.cell_density({x}), x)
    given = TruncatedNormal.between(mean, sd, *bounds(layout, response))
    return cell_steps(layout, {x: given.draw(x)}, np.ones(layout.size, dtype=bool))

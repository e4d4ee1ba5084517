"""Knots: latents or parameters that `min`, `max` or `abs` compares with the data's times."""

from collections.abc import Iterator, Mapping

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import ZERO, Expr, evaluate, leaves, substitute, walk
from facsem.arrays import Vector
from facsem.model.linear_form import predictor_parameters
from facsem.model.structure import Model


def _comparisons(model: Model) -> Iterator[Expr]:
    """Yield, for each kink or jump in a term, the expression that is zero there."""
    for node in walk(term.value for each in model.equations for term in each.terms):
        if node.op in ("min", "max", "lt", "le"):
            yield node.args[0] - node.args[1]
        elif node.op == "abs":
            yield node.args[0]


def knot_times(model: Model) -> dict[Expr, Vector]:
    """Return each knot with the values at which it would coincide with an observed time."""
    latents = (
        s.variable.column for s in model.submodels if s.variable.is_latent and not s.automatic
    )
    unknowns = {*model.parameters, *latents} - predictor_parameters(model)  # a centre is no knot
    found: dict[Expr, list[Vector]] = {}
    for gap in _comparisons(model):
        parts = [*leaves("parameter", gap), *leaves("column", gap)]
        knot, *others = [each for each in parts if each in unknowns] or [ZERO]
        rate = derivative(gap, knot)
        is_known = all(each is knot or each in model.observed for each in parts)
        if knot is not ZERO and is_known and not others and rate.op == "constant" and rate.key:
            times = np.ravel(evaluate(substitute(gap, {knot: ZERO}), model.observed)) / -rate.key
            found.setdefault(knot, []).append(times[np.isfinite(times)])
    joined = {knot: np.concatenate(times) for knot, times in found.items()}
    return {knot: times for knot, times in joined.items() if np.unique(times).size > 2}


def knot_starts(model: Model) -> dict[Expr, tuple[float, float]]:
    """Return where each knot starts, and the SD of its times.

    The knots of one equation divide the times evenly, in the order in which it names them.
    """
    times = knot_times(model)
    shares = dict.fromkeys(times, 0.5)
    for equation in model.equations if len(times) > 1 else ():
        own = [each for each in walk(term.value for term in equation.terms) if each in times]
        shares |= {knot: k / (len(own) + 1) for k, knot in enumerate(own, 1) if len(own) > 1}
    return {k: (float(np.quantile(x, shares[k])), float(x.std())) for k, x in times.items()}


def knot_warnings(
    model: Model, draws: Mapping[Expr, np.ndarray], scores: Mapping[Expr, tuple[Vector, Vector]]
) -> Iterator[str]:
    """Yield a warning for each knot that is outside its times in over 5% of draws or rows."""
    for knot, times in knot_times(model).items():
        values = scores[knot][0] if knot.by_row else draws[knot]
        if (share := np.mean((values < times.min()) | (values > times.max()))) > 0.05:
            yield (
                f"The knot '{knot.key}' lies outside its times ({times.min():g} to "
                f"{times.max():g}) in {share:.0%} of the {'rows' if knot.by_row else 'draws'}. "
                "There the curve is a straight line, and one slope is not identified; bound the "
                "knot by a prior, or fit a line."
            )

"""Ridges of the posterior, along which a slope takes the place of a latent's variance.

A lagged effect and a stable trait both make waves correlate, for one. Where the data hardly tell
them apart, the prior places the estimate. Any prior that allows a small variance favours that end
of the ridge, since the latent's correlations are free there. So the median of the slope can be far
off, though the run has converged and the interval holds.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Vector
from facsem.errors import listed
from facsem.model.checks.vanishing_latents import varies_only_with
from facsem.model.structure import Equation, Model, Quantity, Term

_MOST_DRAWS, _FEWEST_DRAWS = 4000, 200
_VANISHING = 10.0  # a variance's upper limit over its lower one
_WIDE = 0.3  # the width of a standardized slope's interval
_TRADES_OFF, _FOLLOWS = 0.6, 0.5  # correlations of the draws


class Ridge(NamedTuple):
    slope: str
    draws: Vector  # of the slope
    latents: list[str]

    def holds(self, quantity: Quantity, draws: Mapping[Expr, np.ndarray]) -> bool:
        """Whether the quantity moves along this ridge."""
        own = draws.get(quantity.value)
        return (
            own is not None
            and bool(np.ptp(own))
            and abs(_correlation(self.draws, _thinned(own))) > _FOLLOWS
        )


def _thinned(draws: np.ndarray) -> Vector:
    return draws.ravel()[:: -(-draws.size // _MOST_DRAWS)]


def _correlation(first: Vector, second: Vector) -> float:
    return float(np.corrcoef(first, second)[0, 1])


def _limits(draws: Vector) -> Vector:
    return np.quantile(draws, [0.025, 0.975])


def _is_wide(model: Model, equation: Equation, term: Term, draws: Vector) -> bool:
    spread, whole = (np.std(evaluate(x, model.start)) for x in (term.value, equation.left))
    return bool(np.ptp(_limits(draws)) * spread > _WIDE * whole)


def find(model: Model, draws: Mapping[Expr, np.ndarray]) -> list[Ridge]:
    """Return the uncertain slopes that shrink as some latent's variance rises from near zero."""
    chosen = {x for prior in model.priors if prior.chosen for x in prior.parameters}
    default, outcomes = model.parameters.keys() - chosen, [*_equations(model)]
    latents, variances = {each.column for each in model.latents}, dict[Equation, Vector]()
    for each in (e for e in outcomes if e.response in latents and e.variance in default):
        lower, upper = _limits(own := _thinned(draws[each.variance]))
        if upper > _VANISHING * lower and own.size >= _FEWEST_DRAWS:
            variances[each] = own
    found: dict[Expr, Ridge] = {}
    for equation, term in ((e, t) for e in outcomes for t in e.terms if variances):
        if term.coefficient not in default or not term.value.by_row or term.coefficient in found:
            continue
        slope = _thinned(draws[term.coefficient])
        rivals = [
            each.name
            for each, own in variances.items()
            if each is not equation and not varies_only_with(term.value, each.response)
            if _correlation(slope, own) * np.sign(slope.mean()) < -_TRADES_OFF
        ]
        if rivals and _is_wide(model, equation, term, slope):
            found[term.coefficient] = Ridge(f"{equation.name} ~ {term.name}", slope, rivals)
    return [*found.values()]


def _equations(model: Model) -> Iterator[Equation]:
    return (e for submodel in model.submodels if not submodel.automatic for e in submodel.equations)


def warning(ridges: list[Ridge]) -> str:
    slopes = ["{} ({:.2g} to {:.2g})".format(each.slope, *_limits(each.draws)) for each in ridges]
    latents = [*dict.fromkeys(f"'{name}'" for each in ridges for name in each.latents)]
    return (
        f"The data hardly tell {listed(slopes, 4)} from the variance of {listed(latents)}: a "
        "larger slope with less variance fits much like the reverse. The prior then places the "
        "estimates, and it favours the end where the variance vanishes. Report the intervals, and "
        "not the medians. More waves or rows would tell the two apart; or drop one of them, or "
        "give a prior in PARAMETERS from what you know."
    )

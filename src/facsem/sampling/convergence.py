"""When a run has converged, and what to say if it has not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from facsem.algebra.expressions import Expr
from facsem.errors import listed
from facsem.model.structure import Model, Quantity
from facsem.sampling.diagnostics import Summary
from facsem.sampling.settings import Settings

UNMIXED_RHAT = 1.1  # an R-hat above this means that the chains have not mixed
_NOT_PARAMETERS = (
    "standardized",
    "r2",
    "derived",
    "simple",
    "odds_ratio",
    "rate_ratio",
    "icc",
    "within_standardized",
    "nonstationary",
)


class Limits(NamedTuple):
    """The highest R-hat and the least effective sample size of a run that has converged."""

    rhat: float = 1.01
    ess: int = 400


def limits(settings: Settings) -> Limits:
    """Imputations need only be independent draws, where the ends of an interval need many."""
    return Limits(1.05, max(200, 5 * settings.imputations)) if settings.only_imputes else Limits()


def monitored(model: Model) -> list[Quantity]:
    """The quantities that must converge: the parameters, and not what is derived from them."""
    free = {value for value, parameter in model.parameters.items() if parameter.role == "free"}
    return [
        each
        for each in model.quantities
        if each.value.varies and (each.kind not in _NOT_PARAMETERS or each.value in free)
    ]


@dataclass(frozen=True)
class Convergence:
    rhat: float  # the highest
    ess: float  # the least, of bulk and tail
    unconverged: tuple[Quantity, ...]  # the worst first
    misses_a_mode: bool = False  # there is only one chain, and the search found more modes

    @property
    def reached(self) -> bool:
        return not (self.unconverged or self.misses_a_mode)


def _shortfall(summary: Summary, wanted: Limits) -> float:
    """The factor by which the run must grow for this quantity to converge, at its current rate."""
    if not (summary.ess_bulk > 0 and summary.ess_tail > 0 and summary.rhat > 0):
        return math.inf
    by_size = wanted.ess / min(summary.ess_bulk, summary.ess_tail)
    return max(by_size, (summary.rhat - 1) / (wanted.rhat - 1))


def assess(
    quantities: Sequence[Quantity], summaries: Mapping[Expr, Summary], wanted: Limits
) -> Convergence:
    # A parameter that never moved is stuck, but a constraint may come to a constant by right.
    judged = [q for q in quantities if summaries[q.value].sd != 0 or q.value.op == "parameter"]
    found = [summaries[each.value] for each in judged]
    shortfalls = {each: _shortfall(summaries[each.value], wanted) for each in judged}
    return Convergence(
        max((each.rhat if each.rhat > 0 else math.inf for each in found), default=1.0),
        min(
            (min(each.ess_bulk, each.ess_tail) if each.ess_bulk > 0 else 0 for each in found),
            default=math.inf,
        ),
        tuple(sorted((q for q in shortfalls if shortfalls[q] > 1), key=lambda q: -shortfalls[q])),
    )


def together(verdicts: Sequence[Convergence]) -> Convergence:
    """The verdict on several parts of one run."""
    return Convergence(
        max(each.rhat for each in verdicts),
        min(each.ess for each in verdicts),
        tuple(quantity for each in verdicts for quantity in each.unconverged),
        any(each.misses_a_mode for each in verdicts),
    )


def warning(convergence: Convergence, at_cap: bool, cause: str = "") -> str:
    """The warning for an unconverged run. A known `cause` replaces the general advice."""
    names = listed([each.name for each in convergence.unconverged], 5)
    figures = f"R-hat up to {convergence.rhat:.3f}, effective draws down to {convergence.ess:.0f}"
    if cause:
        way_out = cause
    elif not at_cap:
        way_out = "Run more iterations, or let the run stop by itself (--auto, or auto=True)."
    elif convergence.rhat > UNMIXED_RHAT:
        way_out = (
            "The chains disagree, so the likely cause is that the data do not identify these "
            "parameters, or that the posterior has several modes; simplify the model or add priors."
        )
    else:
        way_out = (
            "The likely cause is that the data say little about them (rare categories, much "
            "missing data, or a variance near zero); give more ITERATIONS, or simplify the model."
        )
    opening = (
        "The run stopped at its cap without converging" if at_cap else "The run has not converged"
    )
    return f"{opening} ({figures}) for {names}. {way_out}"

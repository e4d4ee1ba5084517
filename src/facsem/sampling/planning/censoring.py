"""A move of a censored variable's parameters, with its censored values integrated out.

Where most values are censored, they hold the parameters in place, as latent responses do.

Target: the posterior of the parameters near the variable, marginal over its censored cells. As in
`cowles.py`, each of those rows contributes the integral of its normal factors over the whole line,
times the probability of its half line. The clusters' latents in those factors are shifted and
scaled in the same move. It conditions on everything else, and writes the parameters and latents.

Validity: the censored cells are redrawn from their full conditionals at once.

Source: Cowles (1996); Liu and Sabatti (2000).
"""

from collections.abc import Set
from dataclasses import replace

from facsem.algebra.expressions import ONE, Expr, call, choose, column
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.intervals import beyond
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.parameter_moves import MOST_JOINTLY
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.censored_cells import censored_steps
from facsem.sampling.steps.shift_and_scale import ShiftAndScale
from facsem.sampling.steps.slot_step import Move
from facsem.sampling.steps.truncated_normal import TruncatedNormal

_MOSTLY = 0.7  # the share of censored values from which the move is worth its cost


def entry(layout: Layout, x: Expr, smooth: Set[Expr]) -> Entry:
    """The draw of a column's censored cells, after a move of the `smooth` slots if that helps."""
    is_normal, own = layout.is_linear(*with_lags(layout, [x])), layout.factors_with({x})
    steps = censored_steps(layout, x, is_normal)
    latents = [u for u in layout.latents if u.level and any(u in f.columns for f in own)]
    slots = ordered(y for f in layout.factors_with({x, *latents}) for y in f.slots & smooth)
    if not (
        is_normal
        and layout.censored[x].mean() > _MOSTLY
        and 0 < len(slots) <= MOST_JOINTLY
        and not (layout.model.weights or layout.series.involves(x))
    ):
        method = "truncated normal" if is_normal else "Metropolis"
        return Entry(f"{method}, censored cells", steps, columns=[x])

    # Where the value is not censored, its stand-in is a standard normal, with a constant integral.
    submodel, group = layout.continuous[x], ShiftAndScale(layout, latents)
    is_exact, stand_in = call("eq", submodel.side, 0.0), column(f"the uncensored {x}", x.level)
    values = {x: choose(is_exact, x, stand_in), **group.latents}
    factors = [f.substituted(values) for f in layout.factors_with({*values, *slots})]
    factors.append(Factor(x.level, (call("mask", is_exact, stand_in),), [[ONE]]))
    normal = Elimination(layout, factors, [stand_in])
    ends = beyond(submodel, submodel.limit - layout.offsets[x])
    given = TruncatedNormal.between(normal.mean(stand_in, {}), normal.sd(stand_in), *ends)
    density = normal.marginal([*slots, *group.slots], [(x.level, given.log_mass(x.level))])
    move = Move(layout, replace(density, log_jacobian=group.log_jacobian))
    return Entry(
        "Hamiltonian, collapsed over censored cells",
        [*group.around(move), *steps],
        slots,
        [x, *latents],
        [x],
        redrawn=[x],
        carried=latents,
    )

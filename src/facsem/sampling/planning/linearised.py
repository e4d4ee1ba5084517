"""Moves of latents that enter nonlinearly, such as random knots, guided by a normal approximation.

Each row's residuals are expanded to first order in its latents, about a point that the warm-up
takes to their posterior mean. A large count's likelihood is replaced by a normal one for its
logarithm. That gives an approximate conditional N(m, L L') of the row's latents, for two moves.

Target of the first: the latents' exact full conditional. The approximation is an independence
proposal, with a Metropolis-Hastings test in each row. It writes the latents.

Target of the second: the exact posterior of the parameters given the scores L^-1 (latents - m) and
all other unknowns, with the Jacobian |L|. It writes the parameters, and the latents rebuilt from
the scores. Neither move integrates anything out.

Validity: the approximation sets only a proposal, and a change of variables as in
`steps/noncentring.py`. It does not depend on the current latents, since the expansion points are
fixed after the warm-up. A poor approximation slows the chain, but leaves its target as it is.

Source: Tierney (1994) for the independence proposal; Papaspiliopoulos, Roberts and Sköld (2007) for
non-centring.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    choose,
    column,
    leaves,
    log,
    shared,
    substitute,
    total,
)
from facsem.model.families import DensityFamily
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.parameter_moves import noncentred_entry
from facsem.sampling.planning.plan import Entry
from facsem.sampling.state import State, Step
from facsem.sampling.steps.noncentring import normal_scores
from facsem.sampling.steps.row_step import RowStep, normal, uniform
from facsem.sampling.steps.slot_step import Move

_MOST_LATENTS = 12
_FIXED_FROM = 0.5  # share of the warm-up; the metric is measured after it too
_MEMORY = 40  # sweeps


def _normal_approximations(layout: Layout) -> dict[Factor, Factor]:
    """Return a normal factor in place of each one whose family has a close approximation."""
    found = {}
    for submodel, factor in layout.discrete.items():
        assert isinstance(submodel.family, DensityFamily)
        if gap := submodel.family.normal_approximation(submodel):
            found[factor] = Factor(
                factor.level, (*layout.lower_all([layout.counted(submodel) * gap]),), [[ONE]]
            )
    return found


def suits(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether these are latents of the rows, and normal but for a kink, curve or large count."""
    counts, factors = _normal_approximations(layout), layout.factors_with(latents)
    normal = [each for each in factors if each not in counts]
    is_curved = any(degree(atom, *latents) == math.inf for f in normal for atom in f.atoms)
    return (
        len(latents) <= _MOST_LATENTS
        and not layout.model.weights
        and all(each.level == 0 and not layout.series.involves(each) for each in latents)
        and not any(each in latents for f in normal for each in leaves("column", f.rest))
        and (is_curved or len(normal) < len(factors))
    )


class _ExpansionPoints(Step):
    """Tunes the expansion points to the latents' running means. It makes no transition."""

    cost = 0.0

    def __init__(self, layout: Layout, points: dict[Expr, Expr]) -> None:
        self._spans = [[layout.storage.span(each, 0) for each in pair] for pair in points.items()]

    def run(self, state: State) -> None:
        pass

    def _approach(self, state: State, rate: float) -> None:
        for latent, point in self._spans:
            state.flat[point] += rate * (state.flat[latent] - state.flat[point])

    def find_mode(self, state: State) -> None:
        self._approach(state, 1.0)

    def adapt(self, state: State, done: int, total: int) -> None:
        if done < _FIXED_FROM * total:
            self._approach(state, 1 / min(done + 5, _MEMORY))


def _expanded(factor: Factor, points: dict[Expr, Expr]) -> Factor:
    """The factor with its residuals expanded to first order in the latents, about `points`."""

    def tangent(atom: Expr) -> Expr:
        if degree(atom, *points) <= 1:
            return atom
        slopes = {u: shared(substitute(derivative(atom, u), points)) for u in points}
        at_zero = substitute(atom, points) - total(s * points[u] for u, s in slopes.items())
        return shared(at_zero) + total(s * u for u, s in slopes.items())

    residuals = (total(c * tangent(atom) for atom, c in each.items()) for each in factor.linear)
    return replace(factor, residuals=tuple(residuals))


def linearised_moves(layout: Layout, slots: list[Expr], latents: Sequence[Expr]) -> Iterator[Entry]:
    """The move of the latents, and then that of the slots."""
    points = {u: column(f"the anchor of {u.key.name}") for u in latents}
    own, counts = layout.factors_with(latents), _normal_approximations(layout)
    elimination = Elimination(
        layout, [_expanded(counts.get(each, each), points) for each in own], latents
    )
    exact = total(each.log_density for each in own)

    change, noise = (
        normal_scores(elimination),
        [normal(u.key.name, 0) for u in elimination.unknowns],
    )
    proposal = elimination.values(noise)
    squares = total(
        new * new - shared(old) * shared(old)
        for new, old in zip(noise, change.scores.values(), strict=True)
    )
    # The proposal's log density is minus half the squared scores, plus a term that cancels.
    log_ratio = substitute(exact, proposal) - exact + 0.5 * squares
    is_accepted = call("lt", log(uniform("test", 0)), log_ratio)
    draw = RowStep(layout, {u: choose(is_accepted, new, u) for u, new in proposal.items()})
    yield Entry(
        "Metropolis rows, linearised", [_ExpansionPoints(layout, points), draw], columns=latents
    )

    density = Density(
        slots,
        [each for each in layout.factors_with(slots) if each not in own],
        by_rows=[(0, substitute(exact, change.values)), *change.log_jacobians],
    )
    move = Move(layout, density, scores=[*change.scores])
    yield noncentred_entry(
        layout, "Hamiltonian, non-centred linearised latents", change, move, slots
    )

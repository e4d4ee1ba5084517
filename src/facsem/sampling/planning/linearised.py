"""Moves of latents that bend their equations, such as random knots, guided by a linear stand-in.

Each row's residuals are expanded to first order about a point that the warm-up takes to its
latents' posterior mean. That, and a normal density for the logarithm of a large count, makes
the latents normal. The stand-in only proposes: every move is
accepted or refused by the exact density.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import (
    ONE,
    Expr,
    call,
    choose,
    column,
    leaves,
    log,
    passing_column,
    shared,
    sqrt,
    substitute,
    total,
)
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.plan import Entry
from facsem.sampling.state import State, Step
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.row_step import RowStep, normal, uniform

_MOST_LATENTS = 12
_LARGE_COUNT = 20
_FIXED_FROM = 0.5  # share of the warm-up; the metric is measured after it too
_MEMORY = 40  # sweeps


def _large_counts(layout: Layout) -> dict[Factor, Factor]:
    """Each count that says much of its mean, with a normal density of its logarithm in its
    place.
    """
    found = {}
    for submodel, factor in layout.discrete.items():
        variable = submodel.variable
        if variable.scale == "count" and np.nanmedian(variable.values) >= _LARGE_COUNT:
            count = variable.column + 0.5
            gap = (log(count) - submodel.equations[0].mean) * shared(
                1 / sqrt(submodel.shape + 1 / count)
            )
            found[factor] = Factor(
                factor.level, (*layout.lower_all([layout.counted(submodel) * gap]),), [[ONE]]
            )
    return found


def suits(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether the latents belong to rows, and only a kink, a curve or a large count is not
    normal.
    """
    counts, factors = _large_counts(layout), layout.holding(latents)
    normal = [each for each in factors if each not in counts]
    is_bent = any(degree(atom, *latents) == math.inf for f in normal for atom in f.atoms)
    return (
        len(latents) <= _MOST_LATENTS
        and not layout.model.weights
        and all(each.level == 0 and not layout.series.holds(each) for each in latents)
        and not any(each in latents for f in normal for each in leaves("column", f.rest))
        and (is_bent or len(normal) < len(factors))
    )


class _Anchors(Step):
    """Keeps the points of expansion. After the warm-up they never change."""

    cost = 0.0

    def __init__(self, layout: Layout, anchors: dict[Expr, Expr]) -> None:
        self._spans = [[layout.storage.span(each, 0) for each in pair] for pair in anchors.items()]

    def run(self, state: State) -> None:
        pass

    def _approach(self, state: State, rate: float) -> None:
        for latent, anchor in self._spans:
            state.flat[anchor] += rate * (state.flat[latent] - state.flat[anchor])

    def settle(self, state: State) -> None:
        self._approach(state, 1.0)

    def adapt(self, state: State, done: int, total: int) -> None:
        if done < _FIXED_FROM * total:
            self._approach(state, 1 / min(done + 5, _MEMORY))


class _ClimbingAtTheMode(Hamiltonian):
    """Climbs with the scores at zero, where its density is Laplace's for the parameters alone.

    Scores that were drawn under poor start values would lead it to a singular covariance matrix.
    """

    def __init__(self, layout: Layout, density: Density, scores: Sequence[Expr]) -> None:
        super().__init__(layout, density)
        self._spans = [layout.storage.span(each, 0) for each in scores]

    def settle(self, state: State) -> None:
        held = [state.flat[span].copy() for span in self._spans]
        for span in self._spans:
            state.flat[span] = 0.0
        super().settle(state)
        for span, scores in zip(self._spans, held, strict=True):
            state.flat[span] = scores


def _expanded(factor: Factor, anchors: dict[Expr, Expr]) -> Factor:
    def tangent(atom: Expr) -> Expr:
        if degree(atom, *anchors) <= 1:
            return atom
        slopes = {u: shared(substitute(derivative(atom, u), anchors)) for u in anchors}
        at_zero = substitute(atom, anchors) - total(s * anchors[u] for u, s in slopes.items())
        return shared(at_zero) + total(s * u for u, s in slopes.items())

    residuals = (total(c * tangent(atom) for atom, c in each.items()) for each in factor.linear)
    return replace(factor, residuals=tuple(residuals))


def linearised_moves(layout: Layout, slots: list[Expr], latents: Sequence[Expr]) -> Iterator[Entry]:
    anchors = {u: column(f"the anchor of {u.key.name}") for u in latents}
    own, counts = layout.holding(latents), _large_counts(layout)
    done = Elimination(
        layout, [_expanded(counts.get(each, each), anchors) for each in own], latents
    )
    exact = total(each.log_density for each in own)

    noise = [normal(u.key.name, 0) for u in done.unknowns]
    proposal = done.values(noise)
    squares = total(a * a - shared(b) * shared(b) for a, b in zip(noise, done.noise(), strict=True))
    log_ratio = substitute(exact, proposal) - exact + 0.5 * squares
    passed = call("lt", log(uniform("test", 0)), log_ratio)
    draw = RowStep(layout, {u: choose(passed, new, u) for u, new in proposal.items()})
    yield Entry("Metropolis rows, linearised", [_Anchors(layout, anchors), draw], columns=latents)

    scores = [passing_column(f"the score of {u.key.name}", 0) for u in done.unknowns]
    values = done.values(scores)
    density = Density(
        slots,
        layout.log_prior(slots),
        [each for each in layout.holding(slots) if each not in own],
        by_rows=[(0, substitute(exact, values)), (0, done.log_volume(0))],
    )
    before = RowStep(layout, dict(zip(scores, done.noise(), strict=True)))
    steps = [before, _ClimbingAtTheMode(layout, density, scores), RowStep(layout, values)]
    yield Entry("Hamiltonian, with linearised latents following", steps, slots, latents)

"""Planning the normal draws of latents and missing cells, and the collapsed moves before them."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from facsem.algebra.calculus import derivative, terms_holding
from facsem.algebra.expressions import ZERO, Expr, evaluate, total
from facsem.levels import are_crossed, is_above
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import parameter_moves as moves
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.gaussian_rows import gibbs_blocks
from facsem.sampling.steps.indicators import row_draws
from facsem.sampling.steps.normal_latents import normal_draw
from facsem.sampling.steps.row_step import RowStep
from facsem.sampling.steps.slot_step import Move

_MOST_INTEGRATED_BY_CLUSTERS = 12
_MOVES_FOR_A_FRESH_DRAW = 5
_WELL_MEASURED = 0.4  # the share of a latent's information that is not from its items

Group = tuple[list[Expr], list[Expr]]  # slots, and the latents that link them


def allowed_by_weights(layout: Layout, latents: Sequence[Expr]) -> list[Expr]:
    """The latents that may be shifted and scaled, or given Pólya-gamma weights.

    Under sampling weights these moves keep no joint density, so latents of the rows get none.
    Latents of clusters still need them: if their variance is drawn only given their values, noise
    from the weights can drive a small one to 0 and hold it there.
    """
    model = layout.model
    return [u for u in latents if not model.weights or (u.level and not model.has_blimp_defaults)]


def _is_plain(layout: Layout, latent: Expr) -> bool:
    return latent.level == 0 and not layout.series.involves(latent) and not layout.model.weights


def _normal_shares(layout: Layout, latents: Sequence[Expr]) -> list[float]:
    """The share of each latent's information, at the start values, that normal factors give."""
    # A count's dispersion may prove much smaller than it starts, and then it says much more.
    model, shares = layout.model, []
    point = model.start | {
        key: 1e-6 for key, p in model.parameters.items() if p.role == "dispersion" and p.lower == 0
    }
    start = dict(layout.stored(point)) | layout.coordinates.encode(point)
    for latent in latents:
        information = {True: 0.0, False: 1e-300}
        for factor in layout.factors_with({latent}):
            density = total(terms_holding(factor.log_density, {latent}))
            curvature = evaluate(derivative(derivative(density, latent), latent), start)
            information[factor.is_linear(latents)] += float(np.mean(np.abs(curvature)))
        shares.append(information[True] / sum(information.values()))
    return shares


def suits_noncentring(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether to move the parameters with these latents non-centred.

    None of them may be conditionally normal, and each must get more information from the factors
    that are normal in it than from all the others.
    """
    return (
        len(latents) <= moves.MOST_INTEGRATED_BY_ROWS
        and all(_is_plain(layout, each) and not layout.is_linear(each) for each in latents)
        and all(share > 0.5 for share in _normal_shares(layout, latents))
    )


def is_well_measured(layout: Layout, latent: Expr) -> bool:
    """Whether a row's items tell so much of the latent that integrating it out gains little."""
    return _is_plain(layout, latent) and _normal_shares(layout, [latent])[0] < _WELL_MEASURED


def _suit_overrelaxation(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether the latents are measured mostly by latent responses, which slow their mixing."""
    if len(latents) > moves.MOST_INTEGRATED_BY_ROWS or not layout.may_overrelax:
        return False
    responses = [each for submodel in layout.categorical for each in submodel.responses]
    touched = layout.factors_with(latents)
    return 2 * sum(factor.involves(responses) for factor in touched) > len(touched)


def row_level_entries(
    layout: Layout, linear: Sequence[Expr], groups: Sequence[Group]
) -> Iterator[Entry]:
    """A Gaussian draw for each Gibbs block of the rows' `linear` unknowns.

    Before each draw, the parameters move with that draw's latents integrated out.
    """
    latents = [each for each in layout.latents if each.level == 0]
    order = sorted(
        linear,
        key=lambda u: (u not in latents, u in latents and not layout.has_constant_coefficients(u)),
    )
    waiting = set(latents)
    for block, patterns in enumerate(
        gibbs_blocks(layout, {u: layout.unknown[u] for u in order}) or [{}]
    ):
        everywhere = sum(rows.size for rows in patterns.values()) == layout.size
        drawn = {u for u in latents if everywhere and all(u in each for each in patterns)}
        columns = [u for u in order if any(u in each for each in patterns)]
        is_relaxed = drawn == set(columns) and _suit_overrelaxation(layout, columns)
        relaxed = normal_draw(layout, columns, overrelaxed=True) if is_relaxed else None
        before = [RowStep(layout, relaxed.scores)] if relaxed else []
        for slots, members in groups:
            own = [each for each in members if each in latents]
            integrated = [each for each in own if each in drawn]
            if len(integrated) > moves.MOST_INTEGRATED_BY_ROWS:
                integrated = [each for each in integrated if layout.has_constant_coefficients(each)]
            shifted = allowed_by_weights(layout, [each for each in own if each not in integrated])
            if len(own) < len(members):  # the clusters' own steps move the rest
                near = layout.factors_with([*own, *layout.series.updated_lags(own)])
                slots = [each for each in slots if any(each in factor.slots for factor in near)]
            if own and (block == 0 or waiting.intersection(integrated)) and (shifted or slots):
                entry = moves.collapsed_move(layout, slots, integrated, shifted)
                yield replace(entry, steps=[*before, *entry.steps])
                before = []
        waiting -= drawn
        if patterns:
            draws = [RowStep(layout, relaxed.values)] if relaxed else row_draws(layout, patterns)
            yield Entry("Gaussian rows", [*before, *draws], columns=columns, redrawn=drawn)


def _cluster_blocks(layout: Layout, latents: Sequence[Expr]) -> Iterator[list[Expr]]:
    """Sets of jointly normal latents, each as large as it can be, that cover the clusters' own.

    A set has no two levels that are crossed, so that it falls apart into small, independent units.
    """
    linear = [u for u in latents if layout.is_linear(u) and not layout.series.involves(u)]
    waiting = [each for each in linear if each.level]
    while waiting:
        chosen: list[Expr] = []
        for each in dict.fromkeys([*waiting, *linear]):
            fits = each.level or layout.has_constant_coefficients(each)
            if (
                fits
                and not any(are_crossed(each.level, u.level) for u in chosen)
                and len(chosen) < _MOST_INTEGRATED_BY_CLUSTERS
                and layout.is_linear(*chosen, each)
            ):
                chosen.append(each)
        yield chosen
        waiting = [each for each in waiting if each not in chosen]


def _repeated(entry: Entry) -> Entry:
    """The entry run several times, so that its result is nearly an independent draw.

    Where the steps share no joint density, dependence on the last draw would change the chain's
    stationary distribution.
    """
    steps = [*entry.steps] * _MOVES_FOR_A_FRESH_DRAW
    return replace(entry, steps=[x if isinstance(x, Move) else deepcopy(x) for x in steps])


def cluster_level_entries(layout: Layout, groups: Sequence[Group]) -> Iterator[Entry]:
    """For each block of the clusters' latents, a collapsed move and then their joint draw.

    Crossed levels are collapsed in turn. Meanwhile the other levels' latents are shifted and
    scaled, or they would hold their own means in place. Those with a mean of 0 are not: it would
    gain nothing, and a small variance would make the move diverge.
    """
    with_means = {
        e.response
        for e in layout.model.equations
        if any(
            is_above(t.value.level, e.response.level) for t in e.terms if t.coefficient is not ZERO
        )
    }
    for slots, latents in groups:
        # Those that are normal are drawn in blocks; the others can only be shifted and scaled.
        shifted = allowed_by_weights(
            layout, [u for u in latents if u.level and not layout.is_linear(u)]
        )
        draws = list(_cluster_blocks(layout, latents))
        for block, integrated in enumerate(draws or [[]] * any(each.level for each in latents)):
            if len(slots) > 2 * moves.MOST_JOINTLY:
                above = [factor for factor in layout.factors_with(integrated) if factor.level]
                moved = ordered(each for each in slots if any(each in f.slots for f in above))
            else:
                moved = slots
            if layout.model.has_blimp_defaults and any(w.level for w in layout.model.weights):
                # Blimp's scheme: the effects are drawn unweighted, and parameters given them.
                for part in [] if block else moves.by_factor(layout, slots):
                    yield _repeated(moves.conditional_move(layout, part))
            elif moved or (shifted and not block):
                own = [
                    u
                    for u in latents
                    if (u in shifted and not block)
                    or (u in with_means and any(are_crossed(u.level, x.level) for x in integrated))
                ]
                yield moves.collapsed_move(layout, moved, integrated, own)
            if integrated:
                yield moves.joint_draw(layout, integrated)

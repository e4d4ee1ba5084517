"""Planning the normal draws of latents and missing cells, and the parameters' moves around them."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from facsem.algebra.calculus import derivative, terms_holding
from facsem.algebra.expressions import Expr, evaluate, total
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import parameter_moves as moves
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.steps.gaussian_rows import GaussianRows, turns
from facsem.sampling.steps.overrelaxed import Overrelaxed

_MOST_INTEGRATED_BY_CLUSTERS = 12
_MOVES_FOR_A_FRESH_DRAW = 5

Group = tuple[list[Expr], list[Expr]]  # slots, and the latents that tie them together


def allowed_by_weights(layout: Layout, latents: Sequence[Expr]) -> list[Expr]:
    """Those that may be shifted and scaled, or integrated out given Pólya-gamma variables.

    Under sampling weights these moves keep no joint density, and their noise is weighted too.
    Clusters still need them: when their variance is drawn only given their effects, the weights'
    noise can drive a small one to 0 and hold it there.
    """
    model = layout.model
    return [u for u in latents if not model.weights or (u.level and not model.has_blimp_defaults)]


def can_follow(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether, at the start values, normal factors say more of each latent than all others do."""
    if any(layout.is_linear(each) for each in latents):
        return False
    simple = all(each.level == 0 and not layout.series.holds(each) for each in latents)
    if not simple or layout.model.weights or len(latents) > moves.MOST_INTEGRATED_BY_ROWS:
        return False
    # A count's dispersion may prove much smaller than it starts, and then it says much more.
    model = layout.model
    point = model.start | {
        key: 1e-6 for key, p in model.parameters.items() if p.role == "dispersion" and p.lower == 0
    }
    start = dict(layout.stored(point)) | dict(
        zip(layout.slots, layout.coordinates.encode(point), strict=False)
    )
    for latent in latents:
        information = {True: 0.0, False: 0.0}
        for factor in layout.holding({latent}):
            density = total(terms_holding(factor.log_density, {latent}))
            bend = evaluate(derivative(derivative(density, latent), latent), start)
            information[factor.is_linear(latents)] += float(np.mean(np.abs(bend)))
        if not information[True] > information[False]:
            return False
    return True


def _are_held_by_responses(layout: Layout, latents: Sequence[Expr]) -> bool:
    """Whether most of their indicators are latent responses, which pull them back each sweep."""
    if len(latents) > moves.MOST_INTEGRATED_BY_ROWS or not layout.may_overshoot:
        return False
    responses = [each for submodel in layout.categorical for each in submodel.responses]
    holding = layout.holding(latents)
    return 2 * sum(factor.holds(responses) for factor in holding) > len(holding)


def in_the_rows(layout: Layout, linear: Sequence[Expr], groups: Sequence[Group]) -> Iterator[Entry]:
    """Before each Gaussian draw, parameters move with that draw's latents integrated out."""
    latents = [each for each in layout.latents if each.level == 0]
    order = sorted(
        linear, key=lambda u: (u not in latents, u in latents and not layout.stands_alone(u))
    )
    waiting = set(latents)
    for turn, patterns in enumerate(turns(layout, {u: layout.unknown[u] for u in order}) or [{}]):
        everywhere = sum(rows.size for rows in patterns.values()) == layout.size
        drawn = {u for u in latents if everywhere and all(u in each for each in patterns)}
        columns = [u for u in order if any(u in each for each in patterns)]
        is_relaxed = drawn == set(columns) and _are_held_by_responses(layout, columns)
        relaxed = Overrelaxed(layout, columns) if is_relaxed else None
        before = [relaxed.remember()] if relaxed else []
        for slots, members in groups:
            own = [each for each in members if each in latents]
            integrated = [each for each in own if each in drawn]
            if len(integrated) > moves.MOST_INTEGRATED_BY_ROWS:
                integrated = [each for each in integrated if layout.stands_alone(each)]
            shifted = allowed_by_weights(layout, [each for each in own if each not in integrated])
            if len(own) < len(members):  # the clusters' own steps move the rest
                near = layout.holding([*own, *layout.series.renewals(own)])
                slots = [each for each in slots if any(each in factor.slots for factor in near)]
            if own and (turn == 0 or waiting.intersection(integrated)) and (shifted or slots):
                entry = moves.with_latents(layout, slots, integrated, shifted)
                yield replace(entry, steps=[*before, *entry.steps])
                before = []
        waiting -= drawn
        if patterns:
            draw = relaxed.draw() if relaxed else GaussianRows(layout, patterns)
            yield Entry("Gaussian rows", [*before, draw], columns=columns)


def _cluster_turns(layout: Layout, latents: Sequence[Expr]) -> Iterator[list[Expr]]:
    """Sets of latents that are jointly normal. Each is as large as it can be."""
    linear = [u for u in latents if layout.is_linear(u) and not layout.series.holds(u)]
    waiting = [each for each in linear if each.level]
    while waiting:
        chosen: list[Expr] = []
        for each in dict.fromkeys([*waiting, *linear]):
            fits = each.level or layout.stands_alone(each)
            if (
                fits
                and len(chosen) < _MOST_INTEGRATED_BY_CLUSTERS
                and layout.is_linear(*chosen, each)
            ):
                chosen.append(each)
        yield chosen
        waiting = [each for each in waiting if each not in chosen]


def _repeated(entry: Entry) -> Entry:
    """With no joint density, any memory of the last draw would change where the chain settles."""
    return replace(entry, steps=[*map(deepcopy, [*entry.steps] * _MOVES_FOR_A_FRESH_DRAW)])


def in_the_clusters(layout: Layout, groups: Sequence[Group]) -> Iterator[Entry]:
    for slots, latents in groups:
        # Those that are normal get a turn of their own; the others can only be shifted and scaled.
        shifted = allowed_by_weights(
            layout, [u for u in latents if u.level and not layout.is_linear(u)]
        )
        draws = list(_cluster_turns(layout, latents))
        for turn, integrated in enumerate(draws or [[]] * any(each.level for each in latents)):
            if len(slots) > 2 * moves.MOST_JOINTLY:
                above = [factor for factor in layout.holding(integrated) if factor.level]
                moved = ordered(each for each in slots if any(each in f.slots for f in above))
            else:
                moved = slots
            if layout.model.has_blimp_defaults and any(w.level for w in layout.model.weights):
                # Blimp's scheme: the effects are drawn unweighted, and parameters given them.
                for part in [] if turn else moves.by_factor(layout, slots):
                    yield _repeated(moves.given_the_rows(layout, part))
            elif moved or (shifted and not turn):
                yield moves.with_latents(layout, moved, integrated, [] if turn else shifted)
            if integrated:
                yield moves.joint_draw(layout, integrated)

"""Refusal of feedback loops that have no meaning or are not identified, and unstable ones."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import ZERO, Expr, evaluate, leaves
from facsem.errors import listed
from facsem.language.text import Text
from facsem.model.checks import rank
from facsem.model.checks.identification import unrestricted_parameters
from facsem.model.feedback import Loop, loops_of, reduced_form
from facsem.model.structure import Model, Point, Submodel

_UNSTABLE_SHARE = 0.025  # of the draws; the 95% interval then reaches an unstable loop
_WAY_OUT = "Remove one of the loop's paths, or replace it with a residual covariance ('~~')"


def _title(names: Sequence[str]) -> str:
    return f"the feedback loop of {listed([*map(repr, names[:-1])])} and '{names[-1]}'"


def check_members(
    members: Sequence[Submodel], averaged: set[str], has_lags: bool, at: Text
) -> None:
    """Refuse a loop unless it is linear in normal variables.

    The variables in `averaged` have cluster means that the model uses.
    """
    names = [each.variable.name for each in members]
    if len(names) == 1:
        raise at.error(
            f"'{names[0]}' is among its own predictors, a feedback loop of one; remove that term"
        )
    faults = ["the model has lags, and loops within an occasion are not supported"] * has_lags
    faults += [f"the cluster mean of '{name}' is used" for name in names if name in averaged]
    if fault := next(iter([*faults, *_faults(members)]), None):
        raise at.error(f"{_title(names)} cannot be fitted, for {fault}. {_WAY_OUT}")


def _faults(members: Sequence[Submodel]) -> Iterator[str]:
    for each in members:
        name, first = each.variable.name, each.equations[0]
        if not each.family.has_normal_residual or first.left is not first.response:
            yield f"'{name}' is a {each.family.name} outcome, and a loop's members must be normal"
        elif first.variance_terms or first.variance is ZERO:
            yield f"the variance of '{name}' " + ("is modelled" if first.variance_terms else "is 0")
    responses = [each.equations[0].response for each in members]
    others = {s.variable.column: s for s in members if s.variable.column not in responses}
    for equation in (each.equations[0] for each in members):
        for term in equation.terms:
            for each in (others[x] for x in leaves("column", term.value) if x in others):
                yield (
                    f"'{each.variable.name}' is a {each.family.name} outcome, and a loop's members "
                    "must be normal"
                    + f", as '{each.variable.name}.latent' is"
                    * bool(each.thresholds)
                )
            slopes = (derivative(term.value, each) for each in responses)
            if degree(term.value, *responses) > 1 or any(each.by_row for each in slopes):
                yield f"the term '{term.name}' of '{equation.name}' is not linear in its members"


def check_identification(model: Model, place: Callable[[str], Text]) -> None:
    """Refuse a loop whose parameters can change and leave its reduced form as it is."""
    reduced, rng = reduced_form(model), np.random.default_rng(0)
    for names in model.loops:
        equations = Loop(reduced, names).equations
        block = next(each for each in reduced.blocks if equations[0] in each.equations)
        values = [term.coefficient for each in equations for term in each.terms]
        values += [*(each.variance for each in block.equations), *block.covariances.values()]
        point: Point = {x: rng.uniform(0.1, 0.3) for x in leaves("parameter", *values)}
        if not np.isfinite(_table(values, point)).all():
            raise place(names[0]).error(
                f"with these fixed slopes, {_title(names)} has no solution; change one of them"
            )
        unrestricted = unrestricted_parameters(model)
        if not (free := [each for each in point if each in unrestricted]):
            continue
        jacobian = rank.differentiate(lambda at: _table(values, at), point, free)  # noqa: B023
        if len(directions := rank.null_space(jacobian)):
            slopes = leaves("parameter", *(x for row in Loop(model, names).paths for x in row))
            moving = [free[k] for k in np.flatnonzero(np.linalg.norm(directions, axis=0) > 1e-6)]
            named = [f"'{x.key}'" for x in [x for x in moving if x in slopes] or moving]
            raise place(names[0]).error(
                f"{_title(names)} is not identified: no data could settle {listed(named)}. Such a "
                "slope needs an instrument: a predictor of its source that is left out of its own "
                "equation. Add one, or fix a slope or the residuals' correlation"
            )


def _table(values: Sequence[Expr], point: Point) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*(evaluate(each, point) for each in values)), axis=-1)


def instability_warnings(model: Model, draws: Point) -> Iterator[str]:
    """Warn of each loop in which a disturbance may grow: B has an eigenvalue of 1 or more."""
    for names, loop in zip(model.loops, loops_of(model), strict=True):
        paths = _table([x for row in loop.paths for x in row], draws)
        sizes = np.abs(np.linalg.eigvals(paths.reshape(-1, len(names), len(names)))).max(axis=1)
        if sizes.size and (share := np.mean(sizes >= 1)) > _UNSTABLE_SHARE:
            yield (
                f"In {share:.0%} of the draws, {_title(names)} is unstable: the largest eigenvalue "
                f"of its slopes (median {np.median(sizes):.2f}) is 1 or more in size. An effect "
                "would then grow on each way round and never settle, so total effects have no "
                "meaning. Look for a weak instrument, or one that also acts on the other members."
            )

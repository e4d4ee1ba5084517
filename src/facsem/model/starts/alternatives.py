"""Other start values, for the parts of a model that can give the posterior a second mode.

Each rule yields choices. A choice lists the values that one part might start from instead of its
usual ones. A model that no rule applies to has one start.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from facsem.algebra.calculus import degree
from facsem.algebra.expressions import Expr, leaves
from facsem.model.indicator_strength import indicators
from facsem.model.linear_form import predictor_parameters
from facsem.model.starts.knots import knot_times
from facsem.model.starts.values import start_values
from facsem.model.structure import Model, Point, Variable

Choice = list[Point]

_QUANTILES = (0.15, 0.32, 0.68, 0.85)  # the usual start is at the median
_SURE_SIGN = 2.0  # standard errors; the reversed latent then holds under 2.5% of the posterior
_SHIFT = 1.5  # standard deviations of the observed values
_MOST_SELECTED_APART = 3  # more variables than this are shifted all together


def choices(model: Model) -> list[Choice]:
    """Return, for each part of the model that may have another mode, its alternative starts."""
    rules = (_knots, _nonlinear_parameters, _signs, _selection)
    return [choice for rule in rules for choice in rule(model) if choice]


def starts_from(models: Sequence[Model], given: Sequence[Point]) -> list[Point]:
    """Return each group's start from what is given for it. The shared parameters stay in step."""
    return [
        start_from(model, {x: model.start[x] for x in model.shared} | own) if own else model.start
        for model, own in zip(models, given, strict=True)
    ]


def start_from(model: Model, given: Point) -> Point:
    """Return a start that suits `given`. Only unknowns change, so the density is the same."""
    new = start_values(model, given)
    unknowns = [*model.parameters, *(lag.column for lag in model.lags)]
    unknowns += [u for s in model.submodels for u in (s.variable.column, *s.responses)]
    return model.start | {each: new[each] for each in unknowns}


def _allowed(model: Model, parameter: Expr, values: list[float]) -> Choice:
    """Return the values within a parameter's bounds, or if any is outside, a grid between them."""
    bounds = model.parameters[parameter]
    inside = [each for each in values if bounds.lower < each < bounds.upper]
    if len(inside) < len(values) and math.isfinite(width := bounds.upper - bounds.lower):
        inside = [bounds.lower + share * width for share in _QUANTILES]
    return [{parameter: each} for each in dict.fromkeys(inside)]


def _knots(model: Model) -> Iterator[Choice]:
    """Yield starts across the times, since a knot's likelihood has a mode at each bend."""
    for knot, times in knot_times(model).items():
        places = np.quantile(np.unique(times), _QUANTILES).tolist()
        if knot.by_row:
            deviations = model.start[knot] - model.start[knot].mean()
            yield [{knot: place + deviations} for place in places]
        else:
            yield _allowed(model, knot, places)


def _nonlinear_parameters(model: Model) -> Iterator[Choice]:
    """Yield starts for each parameter inside a function of the data, or squared in a slope.

    It may be a location or a rate on the scale of the data beside it, or a plain number.
    """
    skipped, found = {*predictor_parameters(model), *knot_times(model)}, dict[Expr, list[float]]()
    for term in (term for equation in model.equations for term in equation.all_terms):
        for each in leaves("parameter", term.coefficient, term.value):
            if each in skipped or each in found or each not in model.parameters:
                continue
            if degree(term.value, each) > 1 or 1 < degree(term.coefficient, each) < math.inf:
                found[each] = [-1.0, 1.0]
                for column in leaves("column", term.value)[: degree(term.value, each) > 1]:
                    if sd := float(np.std(values := model.start[column])):
                        found[each] = [-1 / sd, 1 / sd, *np.quantile(values, [0.2, 0.8]).tolist()]
    return (_allowed(model, each, values) for each, values in found.items())


def _signs(model: Model) -> Iterator[Choice]:
    """Yield the reverse of each latent whose direction only priors or weak indicators set."""

    def sets_direction(loading: Expr) -> bool:
        bounds = model.parameters.get(loading)
        return bounds is None or bounds.lower >= 0 or bounds.upper <= 0

    for latent in model.latents:
        found = indicators(model, latent)
        anchors = [each.z for each in found if sets_direction(each.loading)]
        if len(anchors) < len(found) and max(anchors, default=0) < _SURE_SIGN:
            scores = model.start[latent.column]
            yield [{latent.column: 2 * scores.mean() - scores}]


def _selection_outcomes(model: Model) -> Iterator[Variable]:
    """Yield the variables whose own values, or residuals, predict whether they are missing."""
    blocks = {equation: block for block in model.blocks for equation in block.equations}
    for own in (s for s in model.submodels if s.variable.categories and not s.automatic):
        related = {*leaves("column", *(equation.mean for equation in own.equations))}
        related |= {e.response for x in own.equations if x in blocks for e in blocks[x].equations}
        groups = [own.variable.values == code for code in own.variable.levels.codes]
        for other in model.submodels:
            variable = other.variable
            if other is own or related.isdisjoint([variable.column, *other.responses]):
                continue
            is_missingness_indicator = any(
                rows.any() and variable.unknown[rows].all() for rows in groups
            )
            if is_missingness_indicator and not variable.unknown.all():
                yield variable


def _shifted(model: Model, variable: Variable, side: int) -> Point:
    values, seen = model.start[variable.column], variable.values[~variable.unknown]
    if variable.categories:
        moved = np.full_like(values, seen.max() if side > 0 else seen.min())
    else:
        moved = np.clip(values + side * _SHIFT * seen.std(), seen.min(), seen.max())
        moved = np.round(moved) if variable.is_count else moved
    return {variable.column: np.where(variable.unknown, moved, values)}


def _selection(model: Model) -> Iterator[Choice]:
    """Yield starts with a selection model's missing values below the observed ones, and above."""
    selected = list(dict.fromkeys(_selection_outcomes(model)))
    groups = [selected] if len(selected) > _MOST_SELECTED_APART else [[each] for each in selected]
    for group in groups:
        yield [
            {key: values for each in group for key, values in _shifted(model, each, side).items()}
            for side in (-1, 1)
        ]

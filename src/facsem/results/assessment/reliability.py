"""Omega: the share of the variance of a sum of items that their factor explains (McDonald, 1999).

Each level has its own (Geldhof, Preacher and Zyphur, 2014), and so has a cluster's observed mean
(Lai, 2021). The sum of ordinal items is that of their codes, as in Green and Yang (2009).
"""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from facsem.algebra.expressions import ONE, ZERO, Expr, evaluate, leaves
from facsem.arrays import Matrix, Stack, Vector
from facsem.errors import FacsemError
from facsem.levels import CLUSTERS, ROWS
from facsem.model.feedback import loops_of
from facsem.model.linear_form import LinearForm, NotLinear
from facsem.model.structure import Model, Point, Submodel
from facsem.results.assessment import implied
from facsem.results.assessment.level_moments import form_by_level, regressor_part, residual_part
from facsem.results.assessment.saturated import regressor_table
from facsem.sampling.diagnostics import Summary, summarize
from facsem.sampling.run import Run

_DRAWS = 2000
_HERMITE_TERMS = 150  # the last is below 1e-5 for correlations up to 0.98


def _indicators(model: Model, factor: Submodel, arrows: Mapping[str, Set[str]]) -> list[Submodel]:
    """Return what `->` lists for a latent, or if nothing, the observed variables it predicts."""
    listed = arrows.get(factor.variable.name.lower())
    return [
        each
        for each in model.submodels
        if _loading(each, factor) not in (ZERO, *model.cross_loadings)
        and (
            each.variable.name.lower() in listed
            if listed is not None
            else not each.variable.is_latent
        )
    ]


def _loading(item: Submodel, factor: Submodel) -> Expr:
    terms = (t for t in item.equations[0].terms if t.written is factor.variable.column)
    return next((each.coefficient for each in terms), ZERO)


def _scale(model: Model, factor: Submodel, arrows: Mapping[str, Set[str]]) -> dict[Submodel, Expr]:
    """Return a factor's items with their loadings, through any factors of lower order."""
    found: dict[Submodel, Expr] = {}
    for each in _indicators(model, factor, arrows):
        own = _scale(model, each, arrows) if each.variable.is_latent else {each: ONE}
        for item, loading in own.items():
            found[item] = found.get(item, ZERO) + loading * _loading(each, factor)
    return found


def _with_causes(model: Model, items: Sequence[Submodel]) -> list[Submodel]:
    found, used = [], {response for loop in loops_of(model) for response in loop.responses}
    for each in (s for s in reversed(model.in_order) if not s.automatic):
        if each in items or not used.isdisjoint([each.variable.column, *each.responses]):
            found.append(each)
            used.update(leaves("column", *(equation.mean for equation in each.equations)))
    return found


@dataclass(frozen=True)
class _Sum:
    """A sum of items that are functions of normal responses, at each draw."""

    coefficients: Stack  # of each item in Hermite polynomials of its response: order, draw, item
    variances: Matrix  # of each item
    sds: Matrix  # of each response

    def shared(self, covariances: Stack) -> Vector:
        """Return the covariance of two sums whose responses share these, by Mehler's series."""
        correlations = covariances / self.sds[:, :, None] / self.sds[:, None, :]
        found, power = np.zeros(len(correlations)), correlations
        for own in self.coefficients:
            found += np.einsum("ni,nij,nj->n", own, power, own)
            if np.abs(power := power * correlations).max() < 1e-8:
                break
        return found

    def variance(self, covariances: Stack) -> Vector:
        apart = covariances * (1 - np.eye(self.sds.shape[1]))
        return np.asarray(self.shared(apart) + self.variances.sum(axis=1))


def _sum_of_codes(items: Sequence[Submodel], point: Point, means: Matrix, plain: _Sum) -> _Sum:
    """Return the sum in which ordinal items count by their codes, given that of the responses."""
    coefficients = np.zeros((_HERMITE_TERMS, *means.shape))
    coefficients[0], variances = plain.coefficients[0], plain.variances.copy()
    for k, item in ((k, each) for k, each in enumerate(items) if each.thresholds):
        steps, sign = np.diff(item.variable.levels.codes), np.sign(coefficients[0, 0, k])
        cuts = np.array([evaluate(x, point) - means[:, k] for x in item.thresholds])
        cuts /= plain.sds[:, k]
        beyond = ndtr(-np.maximum(cuts[:, None], cuts)) - ndtr(-cuts[:, None]) * ndtr(-cuts)
        variances[:, k] = np.einsum("a,abn,b->n", steps, beyond, steps)
        before, now = np.zeros_like(cuts), np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
        for n in range(_HERMITE_TERMS):
            coefficients[n, :, k] = sign * steps @ now / np.sqrt(n + 1)
            before, now = now, (cuts * now - np.sqrt(n) * before) / np.sqrt(n + 1)
    return _Sum(coefficients, variances, plain.sds)


def _covariances(run: Run, form: LinearForm, point: Point) -> tuple[Matrix, dict[int, Stack]]:
    """Return the responses' means, and each level's covariances from the top down."""
    design, moments, parts = run.model.design, form.moments(point), {}
    centres, spread = implied.regressor_moments(run, form)
    slopes = moments.slopes[..., 1:]
    for level in reversed([*design.levels]):
        if design.clusters:
            spread = regressor_part(design, regressor_table(run, form), level)
        parts[level] = residual_part(form, moments, level) + slopes @ spread @ slopes.swapaxes(1, 2)
    return moments.slopes @ [1, *centres], parts


def _omegas(
    run: Run, factor: Submodel, scale: Mapping[Submodel, Expr]
) -> Iterator[tuple[tuple[str, str, str], Vector]]:
    """Yield the level, the kind of score and the items of each coefficient, with its draws."""
    model, items = run.model, [*scale]
    for each in (s for s in items if not s.family.has_identity_link and not s.thresholds):
        raise NotLinear(f"'{each.variable.name}' is a {each.family.name} outcome")
    form = form_by_level(model, _with_causes(model, items))
    draws = run.parameter_table()[run.thinned_rows(_DRAWS)]
    point = run.layout.held | dict(zip(model.parameters, draws.T, strict=True))
    places = {each.variable.name: k for k, each in enumerate(form.submodels)}
    own, seen = places[factor.variable.name], [places[each.variable.name] for each in items]
    means, parts = _covariances(run, form, point)
    loadings = np.column_stack([evaluate(x, point) + np.zeros(len(draws)) for x in scale.values()])
    signs = np.where(np.median(loadings, axis=0) < 0, -1.0, 1.0)
    signs *= -1 if signs.sum() < 0 else 1
    names = [each.variable.name for each in items]
    text = " ".join(f"{'+-'[int(x < 0)]} {name}" for x, name in zip(signs, names, strict=True))
    common = {
        level: loadings[:, :, None] * loadings[:, None, :] * part[:, own, own, None, None]
        for level, part in parts.items()
    }
    parts = {level: part[:, seen][:, :, seen] for level, part in parts.items()}
    variances = np.einsum("lnii->ni", np.array([*parts.values()]))
    sums = {"sum": _Sum((signs * variances**0.5)[None], variances, variances**0.5)}
    if any(each.thresholds for each in items):
        codes = _sum_of_codes(items, point, means[:, seen], sums["sum"])
        sums = {"sum": codes, "latent responses": sums["sum"]}
    sizes = model.design.levels[model.design.top].totals(np.ones(len(model.design)))
    # A factor of the rows is also one of the clusters if it has a random intercept.
    intercepts = (t.random for t in factor.equations[0].terms if t.value is t.random)
    levels = {factor.variable.level, *(each.level for each in intercepts)}
    for score, total in sums.items():
        above, before = np.zeros_like(parts[ROWS]), np.zeros(len(draws))
        explained, whole = {}, {}
        for level, part in parts.items():
            explained[level] = total.shared(above + common[level]) - before
            above = above + part
            reached = total.variance(above) if level == ROWS else total.shared(above)
            whole[level], before = reached - before, reached
        for level in model.design.levels:
            if level in levels and np.median(explained[level] / before) > 1e-12:
                name = model.design.levels[level].name if level else "within"
                name = name if model.design.clusters else ""
                yield (name, score, text), explained[level] / whole[level]
                if level == CLUSTERS == model.design.top and score == "sum":
                    noisy = whole[level] + whole[ROWS] * np.mean(1 / sizes)
                    yield (name, "cluster mean", text), explained[level] / noisy


def _main_items(run: Run) -> dict[str, set[str]]:
    """Give each exploratory factor the items that load on it more than on the others."""
    rows = (q for q in run.model.quantities if q.kind == "coefficient")
    sizes = {(q.outcome, q.term): abs(run.summaries[q.value].median) for q in rows}
    return {
        name.lower(): {
            item.lower()
            for item in each.items
            if sizes[item, name] == max(sizes[item, x] for x in each.names)
        }
        for each in run.model.factor_sets
        for name in each.names
    }


def reliability(run: Run, arrows: Mapping[str, Set[str]]) -> pd.DataFrame:
    """Return omega for each factor. `arrows` has the targets of each source of a `->`."""
    model, rows, arrows = run.model, [], {**arrows, **_main_items(run)}
    for factor in (s for s in model.submodels if s.variable.is_latent and not s.automatic):
        scale = _scale(model, factor, arrows)
        fixed = {abs(x.key) for x in scale.values() if not x.varies}
        if len(scale) < 2 or len(fixed) > 1 + any(x.varies for x in scale.values()) * len(scale):
            continue  # a random effect, or a growth factor whose loadings are times
        try:
            for (level, score, items), draws in _omegas(run, factor, scale):
                summary = summarize(draws.reshape(run.settings.chains, -1).copy())[:5]
                rows.append(
                    (factor.variable.name, level, score, *summary, items.removeprefix("+ "))
                )
        except NotLinear as reason:
            raise FacsemError(
                f"omega needs normal or probit items that are linear in '{factor.variable.name}' "
                f"and its causes, and this model is not so, for {reason}; fit the measurement "
                "model alone"
            ) from None
    if not rows:
        raise FacsemError("omega needs a latent variable with two indicators or more")
    return pd.DataFrame(rows, columns=["factor", "level", "score", *Summary._fields[:5], "items"])

"""A linear model's outcomes as `r = B r + G x + e`, and the moments that they imply given `x`.

`r` holds the responses: continuous outcomes, latents, and the latent responses of ordinal ones. `x`
holds whatever is a function of the predictors alone. An entry of B may be multiplied by such a
function, as a slope is by a person's own time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ONE, Expr, evaluate, factors_of, leaves, product, walk
from facsem.arrays import Mask
from facsem.errors import FacsemError
from facsem.model.structure import Model, Point, Submodel

_ANALYTIC = ("add", "mul", "div", "pow", "exp", "log", "sqrt", "tanh", "phi", "named")


class NotLinear(FacsemError):
    """Raised when means and covariances do not describe a model. The message says why."""


class Path(NamedTuple):
    """One entry of B or G, which is `coefficient * regressor`."""

    outcome: int
    source: int | None  # a response, or none for an entry of G
    regressor: Expr
    coefficient: Expr


class Moments(NamedTuple):
    """The reduced form of a linear model. Leading axes are those of the parameters' values."""

    slopes: np.ndarray  # of each response on each regressor
    effects: np.ndarray  # of each residual on each response
    residuals: np.ndarray  # their covariances

    @property
    def covariances(self) -> np.ndarray:
        return np.asarray(self.effects @ self.residuals @ np.swapaxes(self.effects, -1, -2))


@dataclass(frozen=True)
class LinearForm:
    submodels: Sequence[Submodel]
    paths: Sequence[Path]
    residual_covariances: Mapping[tuple[int, int], Expr]
    parameters: Sequence[Expr]  # without those of the predictor model

    @property
    def regressors(self) -> list[Expr]:
        return list(dict.fromkeys([ONE, *(p.regressor for p in self.paths if p.source is None)]))

    @property
    def multipliers(self) -> list[Expr]:
        """The functions of the predictors that make B differ between rows."""
        found = (p.regressor for p in self.paths if p.source is not None and p.regressor is not ONE)
        return list(dict.fromkeys(found))

    @property
    def manifest(self) -> list[int]:
        """The indices of the responses whose variables are ever observed."""
        return [k for k, each in enumerate(self.submodels) if not each.variable.unknown.all()]

    @property
    def seen_together(self) -> Mask:
        """For each pair of manifest responses, whether some row has both."""
        seen = np.array([~self.submodels[k].variable.unknown for k in self.manifest], np.float32)
        return np.asarray(seen @ seen.T > 0)

    def moments(self, point: Point, row: Mapping[Expr, float] | None = None) -> Moments:
        """Return the reduced form. Parameters may be arrays or complex. `row` has multipliers."""
        lead = np.broadcast_shapes(*(np.shape(point[each]) for each in self.parameters))
        kind = np.result_type(float, *{np.asarray(point[each]).dtype for each in self.parameters})
        size, columns = len(self.submodels), {x: k for k, x in enumerate(self.regressors)}
        paths, residuals = np.zeros((2, *lead, size, size), kind)
        slopes = np.zeros((*lead, size, len(columns)), kind)
        for i, j, regressor, coefficient in self.paths:
            if j is None:
                slopes[..., i, columns[regressor]] += evaluate(coefficient, point)
            else:
                paths[..., i, j] += evaluate(coefficient, point) * (row or {}).get(regressor, 1.0)
        for (i, j), value in self.residual_covariances.items():
            residuals[..., i, j] = residuals[..., j, i] = evaluate(value, point)
        # (I - B)^-1 differs from I only in the columns of the responses that predict others.
        sources = sorted({each.source for each in self.paths if each.source is not None})
        outgoing = paths[..., sources]
        paths[..., sources] = outgoing @ np.linalg.inv(
            np.eye(len(sources)) - outgoing[..., sources, :]
        )
        effects = paths + np.eye(size)
        return Moments(effects @ slopes, effects, residuals)

    def estimable(self, point: Point, slopes: Any, covariances: Any) -> np.ndarray:
        """Return the moments that data can identify: each variable's own, then the correlations.

        An ordinal one has only its thresholds and slopes, in standard deviations of its response.
        """
        seen = self.manifest
        sds = np.sqrt(covariances[..., seen, seen])
        parts = []
        for place, k in enumerate(seen):
            sd, own, cuts = sds[..., place], slopes[..., k, :], self.submodels[k].thresholds
            parts += [(evaluate(cut, point) - own[..., 0]) / sd for cut in cuts]
            parts += [] if cuts else [np.log(sd)]
            parts += [own[..., j] / sd for j in range(bool(cuts), own.shape[-1])]
        i, j = np.tril_indices(len(seen), -1)
        between = covariances[..., np.take(seen, i), np.take(seen, j)] / (sds[..., i] * sds[..., j])
        return np.concatenate([np.stack(parts, axis=-1), between], axis=-1)


def _refuse_other_families(model: Model, outcomes: Sequence[Submodel]) -> None:
    if model.lags or not outcomes:
        raise NotLinear("it has lags" if model.lags else "it has no outcome")
    for each in outcomes:
        name = each.variable.name
        if not each.family.has_normal_residual:
            raise NotLinear(f"'{name}' is a {each.family.name} outcome")
        if each.variable.censored.any():
            raise NotLinear(f"'{name}' is censored")
        if each.equations[0].variance_terms:
            raise NotLinear(f"the variance of '{name}' differs between rows")


def linear_form(model: Model) -> LinearForm:
    """Return the model's linear form, or raise `NotLinear`."""
    outcomes = [each for each in model.submodels if not each.automatic]
    _refuse_other_families(model, outcomes)
    equations = [each.equations[0] for each in outcomes]
    number = {each.left: k for k, each in enumerate(equations)}
    modelled = {c for each in outcomes for c in (each.variable.column, *each.responses)}
    others = predictor_parameters(model)
    paths = []
    for i, equation in enumerate(equations):
        for term in equation.terms:
            for atom, coefficient in expand(term.coefficient * term.value).items():
                sources = [each for each in factors_of(atom) if each in number]
                rest = product(each for each in factors_of(atom) if each not in number)
                inside = {*leaves("column", rest)} & modelled or {
                    *leaves("parameter", rest)
                } - others
                if len(sources) > 1 or inside:
                    raise NotLinear(f"the term '{term.name}' of '{equation.name}' is not linear")
                paths.append(Path(i, number[sources[0]] if sources else None, rest, coefficient))
    residual_covariances = {
        (number[a.left], number[b.left]): block.covariance(i, j)
        for block in model.blocks
        for i, a in enumerate(block.equations)
        for j, b in enumerate(block.equations[: i + 1])
        if a.left in number and b.left in number
    }
    values = [*(p.coefficient for p in paths), *residual_covariances.values()]
    values += [cut for each in outcomes for cut in each.thresholds]
    if any(each.args and each.op not in _ANALYTIC for each in walk(values)):
        raise NotLinear("a constraint is no smooth function")
    used = set(leaves("parameter", *values)) - others
    return LinearForm(
        outcomes, paths, residual_covariances, [p for p in model.parameters if p in used]
    )


def predictor_parameters(model: Model) -> set[Expr]:
    """Return the parameters of the predictor model, and the centres that a pilot run estimates."""
    automatic = [each for each in model.submodels if each.automatic]
    values = [
        x for s in automatic for e in s.equations for x in (e.mean, e.variance, *s.thresholds)
    ]
    return {*model.held, *leaves("parameter", *values)}


def plain_form(model: Model) -> LinearForm:
    """Return the linear form of a single-level model whose B is the same in every row."""
    form = linear_form(model)
    if len(model.design.levels) > 1:
        raise NotLinear("it has clusters")
    if form.multipliers:
        raise NotLinear("its loadings or paths differ between rows")
    return form

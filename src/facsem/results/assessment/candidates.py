"""The places in a linear model where a parameter could be freed, and what that would move."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr, unnamed
from facsem.arrays import Mask, Vector
from facsem.model.linear_form import LinearForm
from facsem.model.reading.membership import quoted_group
from facsem.model.structure import Model, Point
from facsem.results.assessment.implied import names_of
from facsem.results.assessment.moment_scores import MomentScores


@dataclass(frozen=True)
class Candidate:
    kind: str
    parameter: str  # as EQUAL would name it
    written: str  # as MODEL would, ready for an `@`
    value: Expr | None  # what stands there now, or None if it is left out
    direction: Vector  # the derivative of the moments
    unit: float  # that a change is divided by, to standardize it

    @property
    def constraint(self) -> str:
        return "omitted" if self.value is None else "equal" if self.value.varies else "fixed"

    def statement(self, model: Model) -> str:
        """Write what frees it. Only a label of its own overrides a default or an equality."""
        label = re.sub(r"\W+", "_", f"free {self.parameter}")
        text = f"{self.written};" if self.value is None else f"{self.written}@{label};"
        if not model.group:
            return text
        exception = f" EQUAL: except {label};" * (self.value in model.shared)
        return f"MODEL[{quoted_group(model.group)}]: {text}{exception}"


class Candidates:
    """Lists every place of one group's model, whether or not its parameter is free already."""

    def __init__(self, model: Model, form: LinearForm, point: Point, scores: MomentScores) -> None:
        self._model, self._form, self._scores = model, form, scores
        self._equations = [each.equations[0] for each in form.submodels]
        self._names = [each.variable.name for each in form.submodels]
        self._at, self._seen = form.moments(point), form.manifest
        self._covariances, self._size = self._at.covariances, scores.moments(point).size
        self._is_latent = np.array([each.variable.is_latent for each in form.submodels])
        self._paths: Mask = np.zeros(self._covariances.shape, bool)
        for path in (x for x in form.paths if x.source is not None and x.coefficient is not ZERO):
            self._paths[path.outcome, path.source] = True
        self._is_indicator = ~self._is_latent & self._paths[:, self._is_latent].any(axis=1)
        self._regressor_covariances = scores.regressor_covariances
        slopes = self._at.slopes
        explained = np.sum(slopes @ self._regressor_covariances * slopes, axis=1)
        self._sds = np.sqrt(np.maximum(np.diag(self._covariances) + explained, 0))

    def __iter__(self) -> Iterator[Candidate]:
        yield from self._coefficients()
        yield from self._variances_and_covariances()
        yield from self._thresholds()

    def _direction(self, outcome: int, covariances: Vector, slopes: Vector | None = None) -> Vector:
        """Return the moments' derivative, if a response gains a small multiple of some variable.

        That variable has these covariances with the responses, and these slopes on the regressors.
        """
        effects, (i, j) = self._at.effects[self._seen, outcome], self._scores.lower_triangle
        centres, covariances = self._scores.centres, covariances[self._seen]
        slopes = np.zeros(centres.size) if slopes is None else slopes.copy()
        slopes[0] += slopes @ centres
        spread = effects[i] * covariances[j] + effects[j] * covariances[i]
        found = np.concatenate([np.outer(effects, slopes).ravel(), spread])
        return np.concatenate([found, np.zeros(self._size - found.size)])

    def _could_predict(self) -> Mask:
        """Mark the paths worth proposing, by outcome and source.

        They lead to a variable that has predictors already, and close no loop. An indicator is a
        source only if it is one already.
        """
        reach = self._paths | np.eye(len(self._paths), dtype=bool)
        for k in range(len(reach)):
            reach |= np.outer(reach[:, k], reach[k])
        is_regressed = [any(t.written is not ONE for t in e.terms) for e in self._equations]
        is_source = ~self._is_indicator | self._paths.any(axis=0)
        return np.asarray(np.outer(is_regressed, is_source) & ~reach.T)

    def _coefficients(self) -> Iterator[Candidate]:
        names, regressors, could_predict = (
            names_of(self._model),
            self._form.regressors,
            self._could_predict(),
        )
        sources = {each.left: j for j, each in enumerate(self._equations)}
        for i, (outcome, equation) in enumerate(zip(self._names, self._equations, strict=True)):
            terms = {unnamed(each.written): each for each in equation.terms}
            for source in (*regressors, *sources):
                j, term = sources.get(source), terms.get(source)
                if not (term or (source in names and (j is None or could_predict[i, j]))):
                    continue
                name = "1" if source is ONE else term.name if term else names[source]
                kind, parameter = "intercept" if source is ONE else "slope", f"{outcome} ~ {name}"
                if j is None:
                    k = regressors.index(source)
                    direction = self._direction(i, 0 * self._sds, np.eye(len(regressors))[k])
                    sd = self._regressor_covariances[k, k] ** 0.5 if k else 1.0
                else:
                    direction = self._direction(i, self._covariances[j], self._at.slopes[j])
                    sd = self._sds[j]
                    if self._is_latent[j] and self._is_indicator[i]:
                        kind, parameter = "loading", f"{name} -> {outcome}"
                value = term.coefficient if term else None
                unit = self._sds[i] / sd if sd else np.nan
                yield Candidate(kind, parameter, f"{outcome} ~ {name}", value, direction, unit)

    def _variances_and_covariances(self) -> Iterator[Candidate]:
        effects, residuals = self._at.effects, self._at.residuals
        number = {each: k for k, each in enumerate(self._equations)}
        values, by_correlation = dict[tuple[int, int], Expr](), np.eye(len(number), dtype=bool)
        for block in (each for each in self._model.blocks if each.equations[0] in number):
            for cell, value in block.correlations.items():
                i, j = sorted(number[block.equations[k]] for k in cell)
                values[i, j] = block.covariances.get(cell, value)
                by_correlation[i, j] = by_correlation[j, i] = cell not in block.covariances
        variances = np.diag(residuals)
        for i, name in enumerate(self._names):
            # A correlation stays as it is when a variance changes, so its covariance follows.
            follows = residuals[i] * by_correlation[i] / (variances[i] or 1)
            follows[i] = 1
            direction, value = (
                self._direction(i, effects @ follows / 2),
                self._equations[i].variance,
            )
            yield Candidate(
                "variance", f"{name} ~~ {name}", name, value, direction, self._sds[i] ** 2
            )
        for i, j in combinations(np.flatnonzero(variances > 0).tolist(), 2):
            if not (self._is_latent[[i, j]].any() and self._is_indicator[[i, j]].any()):
                pair, unit = (
                    f"{self._names[i]} ~~ {self._names[j]}",
                    (variances[i] * variances[j]) ** 0.5,
                )
                given = values.get((i, j))
                yield Candidate(
                    "covariance", pair, pair, given, self._direction(i, effects[:, j]), unit
                )

    def _thresholds(self) -> Iterator[Candidate]:
        every = [(i, k) for i in self._seen for k in range(len(self._form.submodels[i].thresholds))]
        for place, (i, k) in enumerate(every, self._size - len(every)):
            name, cuts = self._names[i], self._form.submodels[i].thresholds
            # Naming any threshold would also free a first one that is 0 by default.
            written = f"{name} | {'t1@0 ' * (k > 0 and cuts[0] is ZERO)}t{k + 1}"
            direction = np.eye(1, self._size, place)[0]
            yield Candidate(
                "threshold", f"{name} | t{k + 1}", written, cuts[k], direction, self._sds[i]
            )

"""One step of a model's dynamics, to first order: how the next row's lags follow from this row's.

Each value that varies within series is written as a reference plus a deviation. The deviations of
the lags then obey `next = offset + transition @ now + innovations`. The offset is a series' own,
and is as linear in its effects as the equations are. The transition matrix and the innovations'
covariances are those of a typical series, whose effects and covariates are at their means.

This is exact for normal equations with slopes and variances that all series share.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    column,
    constant,
    evaluate,
    exp,
    factors_of,
    leaves,
    shared,
    substitute,
    total,
    unnamed,
    walk,
)
from facsem.arrays import Vector
from facsem.model.first_lags.backcasts import (
    Backcast,
    distant_backcast,
    estimated_backcast,
    exact_backcast,
)
from facsem.model.first_lags.response_slopes import response_slopes
from facsem.model.structure import Equation, Model, Point, Submodel


@dataclass(frozen=True)
class Deviation:
    """A value less its reference, as a linear function of the lags and the innovations."""

    offset: Expr = ZERO  # in the placeholders of references
    # On the lags' deviations, and on the innovations. An innovation goes by the value it is of.
    weights: dict[Expr, Expr] = field(default_factory=dict)


def _weighted_sum(parts: Iterable[tuple[Expr, Deviation]]) -> Deviation:
    offsets, weights = [], defaultdict[Expr, list[Expr]](list)
    for slope, part in parts:
        offsets.append(slope * part.offset)
        for key, weight in part.weights.items():
            weights[key].append(slope * weight)
    return Deviation(total(offsets), {key: shared(total(each)) for key, each in weights.items()})


class Transition:
    def __init__(self, model: Model) -> None:
        """Linearise the dynamics of a model that has its start values."""
        self._model, self.lags, self._origins = model, model.lags, model.lag_origins
        self._submodels = self._dynamic_submodels()
        self._normal = {
            equation.response: (block, k)
            for block in model.blocks
            for k, equation in enumerate(block.equations)
            if equation.response in self._submodels and equation.left is equation.response
        }
        latents = {variable.column for variable in model.latents}
        self._effects = {e.response: e for e in model.equations if e.response in latents}
        self._centres = self._latent_centres()
        self._placeholders: dict[Expr, Expr] = {}
        self._deviations: dict[Expr, Deviation] = {}
        self._variances: dict[Expr, float] = {}  # of the innovations that no block holds
        self._backcasts: dict[Expr, Backcast] = {}
        self.known: Point = {}  # the columns of the references

    def _dynamic_submodels(self) -> dict[Expr, Submodel]:
        """Return, by column, the submodels that depend on a lag or cannot be backcast."""
        found: dict[Expr, Submodel] = {}
        for each in self._model.in_order:
            if each.variable.level or each.automatic:
                continue
            columns = leaves("column", *(equation.mean for equation in each.equations))
            if any(c in self._origins or c in found for c in columns):
                found |= dict.fromkeys([each.variable.column, *each.responses], each)
            elif each.variable.is_latent:
                found[each.variable.column] = each
            elif each.family.has_latent_responses:
                found |= dict.fromkeys(each.responses, each)
        for variable in self._model.variables.values():  # its two parts go together
            parts = (variable.column, variable.gate.column) if variable.gate else ()
            if any(part in found for part in parts):
                found |= {
                    s.variable.column: s
                    for s in self._model.submodels
                    if s.variable.column in parts
                }
        return found

    def _latent_centres(self) -> dict[Expr, Expr]:
        """Return the centre of each value whose lags all enter as `lag - a cluster's latent`.

        Taking that centre as the reference makes the mean exact under random slopes too.
        """
        found = defaultdict[Expr, set[Expr]](set)
        terms = [t for s in self._submodels.values() for e in s.equations for t in e.terms]
        for factor in (factor for term in terms for factor in factors_of(term.value)):
            for lag in (each for each in leaves("column", factor) if each in self._origins):
                centre = -substitute(factor, {lag: ZERO})
                is_latent = any(each in self._effects for each in leaves("column", centre))
                is_centred = derivative(factor, lag) is ONE and centre.level and is_latent
                found[unnamed(self._origins[lag][0])].add(centre if is_centred else ZERO)
        return {
            value: centres.pop()
            for value, centres in found.items()
            if len(centres) == 1 and ZERO not in centres and self.is_dynamic(value)
        }

    @property
    def has_latents(self) -> bool:
        """Whether any latent or latent response takes part in the dynamics."""
        equations = [e for each in self._submodels.values() for e in each.equations]
        columns = leaves("column", *(x for e in equations for x in (e.residual, e.log_scale)))
        seen = self._model.observed
        return any(np.isnan(seen.get(c, np.nan)).all() for c in columns if c not in self._origins)

    def is_dynamic(self, value: Expr) -> bool:
        """Whether the model implies the value's past. Otherwise that is backcast from the data."""
        source = self._origins.get(value, (value, 0))[0]
        return any(each in self._submodels for each in leaves("column", source))

    def _is_input(self, value: Expr) -> bool:
        """Whether a value is treated as one variable when an equation is linearised.

        That holds for a column, a function of covariates alone, and a function of one variable that
        has no normal equation.
        """
        if value.level or value.varies:
            return False
        columns = leaves("column", value)
        if value.op == "column" or any(each in self._origins for each in columns):
            return value.op == "column"
        if not self.is_dynamic(value):
            return not any(each.level for each in columns)
        if any(each in self._normal or each not in self._submodels for each in columns):
            return False
        return len(columns) == 1 or value.op == "mask"

    def _inputs(self, value: Expr) -> list[Expr]:
        return [each for each in walk([value], self._is_input) if self._is_input(each)]

    def _placeholder(self, value: Expr) -> Expr:
        return self._placeholders.setdefault(value, column(f"input {len(self._placeholders)}"))

    def _values(self, value: Expr) -> Vector:
        """Return the observed values, or the start values of what is never observed."""
        model, source = self._model, self._origins.get(value, (value, 0))[0]
        seen = evaluate(source, model.start | model.observed)
        return np.asarray(seen if np.isfinite(seen).any() else evaluate(source, model.start))

    def _at_mean_inputs(self, value: Expr) -> Expr:
        means = {x: constant(float(np.nanmean(self._values(x)))) for x in self._inputs(value)}
        return substitute(value, means)

    def _typical(self, value: Expr) -> Expr:
        """Return the value in a typical series, with inputs and effects at their means."""
        value = self._at_mean_inputs(value)
        means = {
            each: self._typical(self._effects[each].mean)
            if each in self._effects
            else constant(self._model.start[each].mean())
            for each in leaves("column", value)
        }
        return shared(substitute(value, means))

    def _linearised(self, value: Expr) -> Deviation:
        """Expand a value to first order. The offset is its value at the references."""
        placeholders = {each: self._placeholder(each) for each in self._inputs(value)}
        at_references, inputs = substitute(value, placeholders), _inverse(placeholders)
        parts = [
            (self._typical(substitute(derivative(at_references, p), inputs)), self.deviation(each))
            for each, p in placeholders.items()
        ]
        return _weighted_sum([(ONE, Deviation(at_references)), *parts])

    def deviation(self, value: Expr) -> Deviation:
        """Return the deviation of a lag, or of a value that is lagged."""
        if value not in self._deviations:
            self._deviations[value] = _weighted_sum(self._parts(value))
        return self._deviations[value]

    def _parts(self, value: Expr) -> Iterator[tuple[Expr, Deviation]]:
        yield ONE, Deviation(weights={value: ONE})
        if value in self._origins:
            return
        if not self.is_dynamic(value):
            self._variances[value] = self._backcast(value).sd ** 2
            return
        yield ONE, Deviation(-self._placeholder(value))
        if value in self._normal:
            yield ONE, self._linearised(self._equation(value).mean)
            return
        submodels = [self._submodels[each] for each in leaves("column", value)]
        line = response_slopes(value, submodels, self._model)
        self._variances[value] = max(line.variance, 0.01 * self._backcast(value).sd ** 2)
        yield ONE, Deviation(self._typical(value))
        for equation, slope in line.slopes.items():
            yield constant(slope), self._linearised(equation.mean)
            yield constant(-slope), Deviation(self._typical(equation.mean))

    def _equation(self, response: Expr) -> Equation:
        block, k = self._normal[response]
        return block.equations[k]

    def covariance(self, first: Expr, second: Expr) -> Expr:
        """Return the covariance of two innovations."""
        if first not in self._normal or second not in self._normal:
            return constant(self._variances[first]) if first is second else ZERO
        (block, i), (other, j) = self._normal[first], self._normal[second]
        if block is not other:
            return ZERO
        log_scales = (self._typical(block.equations[k].log_scale) for k in (i, j))
        return block.covariance(i, j) * exp(total(log_scales))

    def log_scale(self, lag: Expr) -> Expr:
        """Return the log ratio of a series' residual SD to the typical one, for a lag's source."""
        source = self._origins[lag][0]
        if source not in self._normal:
            return ZERO
        own = self._at_mean_inputs(self._equation(source).log_scale)
        return own - self._typical(own) if own.by_row else ZERO

    def _backcast(self, value: Expr) -> Backcast:
        if value not in self._backcasts:
            model, design, values = self._model, self._model.design, self._values(value)
            self._backcasts[value] = estimated_backcast(values, design)
            columns = leaves("column", value)
            if all((model.start[each] == design.times).all() for each in columns):
                now, places = model.start[columns[0]], design.position
                times = (design.clock.later(now, -places - k) for k in (1, 2, 3, 4))
                past = np.array([evaluate(value, dict.fromkeys(columns, x)) for x in times])
                if np.isfinite(past).all():
                    self._backcasts[value] = exact_backcast(past, values)
        return self._backcasts[value]

    def reference(self, value: Expr, steps: int) -> Expr:
        """Return a value's reference at `steps` occasions before the first."""
        source, order = self._origins.get(value, (value, 0))
        source = unnamed(source)
        if source in self._centres:
            return self._centres[source]
        if self.is_dynamic(source):
            steps, values = 0, distant_backcast(self._values(source), self._model.design)
        else:
            steps += order
            values = self._backcast(source).at(steps)
        symbol = column(f"backcast {steps} of {self._placeholder(source)}", 1)
        self.known[symbol] = values
        return symbol

    def origin(self, lag: Expr) -> Expr:
        """Return a lag's deviation long before the first row.

        All series start from one value, unless each has a latent centre. So a reference that comes
        from a series' own data has no effect on its mean.
        """
        reference = self.reference(lag, 0)
        if self.is_dynamic(lag) and reference in self.known:
            return float(self.known[reference].mean()) - reference
        return ZERO

    def offset(self, deviation: Deviation, steps: int) -> Expr:
        """Return a deviation's offset at `steps` occasions before the first."""
        inputs = _inverse(self._placeholders)
        used = (each for each in leaves("column", deviation.offset) if each in inputs)
        return substitute(deviation.offset, {p: self.reference(inputs[p], steps) for p in used})


def _inverse(mapping: dict[Expr, Expr]) -> dict[Expr, Expr]:
    return {value: key for key, value in mapping.items()}

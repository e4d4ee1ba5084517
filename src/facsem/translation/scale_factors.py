"""The scale factors of ordinal variables, and the delta parameterization.

A scale factor is 1 over the SD of a latent response, given the exogenous predictors. Under delta it
is fixed, and the residual variance is what the predictors leave. The sampler is much faster with a
fixed residual variance. So wherever the model's constraints survive a change of units, the script
fixes that instead, and each draw is multiplied back into delta's units. Where they do not survive,
as with equal loadings on items whose scale factors are all 1, the script computes the residual
variance from the other parameters.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    constant,
    evaluate,
    leaves,
    named,
    parameter,
    product,
    sqrt,
    substitute,
    total,
    unnamed,
)
from facsem.translation.parameters import Constraint, ParameterList, Row, causal_order

Response = tuple[int, str]  # a group, and a modelled variable
Powers = Mapping[Response, float]  # of the factors by which the responses are multiplied


class _ImpliedVariances:
    """The variances of one group's variables given the exogenous ones, by Wright's rules."""

    def __init__(self, rows: Sequence[Row], suffix: str) -> None:
        self.order, self._suffix = causal_order(rows), suffix
        self.residuals = {frozenset((r.lhs, r.rhs)): r.value for r in rows if r.op == "~~"}
        self._paths: dict[str, dict[str, Expr]] = {name: {} for name in self.order}
        self._products: dict[str, Row] = {}
        for row in (each for each in rows if each.value is not ZERO):
            if modelled := [each for each in row.sources if each in self._paths]:
                self._paths[row.outcome][modelled[0]] = row.value
                if len(row.sources) > 1:
                    self._products[row.outcome] = row
        for name in self.order:
            for source in self._paths[name].keys() & self._products.keys():
                self._products.setdefault(name, self._products[source])
        self.covariance, self._with_residual = cache(self._covariance), cache(self._of_residual)

    def product_behind(self, name: str) -> Row | None:
        """Return a product of a modelled variable that makes this one's variance differ by row."""
        return self._products.get(name)

    def explained(self, name: str) -> Expr:
        """Return a variable's variance, less its residual variance."""
        paths = self._paths[name].items()
        return total(
            slope * part
            for source, slope in paths
            for part in (
                *(other * self.covariance(source, each) for each, other in paths),
                2 * self._with_residual(name, source),
            )
        )

    def _covariance(self, a: str, b: str) -> Expr:
        if self.order.index(a) < self.order.index(b):
            return self.covariance(b, a)
        if a == b:
            value = self.explained(a) + self.residuals[frozenset((a,))]
            return self._named(f"{a}_total", value)
        parts = [slope * self.covariance(source, b) for source, slope in self._paths[a].items()]
        return self._named(f"{a}_total_{b}", total([*parts, self._with_residual(a, b)]))

    def _of_residual(self, a: str, b: str) -> Expr:
        """Return the covariance of the residual of `a` with the variable `b`."""
        parts = [slope * self._with_residual(a, source) for source, slope in self._paths[b].items()]
        value = total([self.residuals.get(frozenset((a, b)), ZERO), *parts])
        return self._named(f"{a}_residual_{b}", value)

    def _named(self, name: str, value: Expr) -> Expr:
        return named(name + self._suffix, value) if value.op == "add" else value


def _powers(row: Row, modelled: Mapping[Response, int]) -> Powers:
    """Return how a row's value changes with the units of the responses."""
    powers = Counter({row.outcome: -1 if row.op == "~*~" else 1})
    powers.update([row.rhs] if row.op == "~~" else [])
    powers.subtract(row.sources)
    return {(row.group, name): x for name, x in powers.items() if (row.group, name) in modelled}


def _ties(model: ParameterList, rows: Sequence[Row]) -> Iterator[tuple[Row, Row | None]]:
    """Yield the pairs of rows that must change alike, and with None the rows that must stay."""
    first: dict[Expr, Row] = {}
    held = {prior.parameter for prior in model.priors}
    for row in (each for each in rows if each.value is not ZERO and each.correlation is None):
        if row.value.op == "parameter":
            yield row, first.setdefault(row.value, row)
        elif row.op != "~*~":
            yield row, None
    for each in model.constraints:
        sides = [side for side in map(unnamed, (each.left, each.right)) if side is not ZERO]
        if each.op == "==" and not all(side in first for side in sides):
            held.update(leaves("parameter", *sides))
        elif each.op == "==" and len(sides) == 2:
            yield first[sides[0]], first[sides[1]]
    yield from ((row, None) for value, row in first.items() if value in held)


def _free_units(model: ParameterList, index: Mapping[Response, int]) -> np.ndarray:
    """Return a basis of the changes of log units that leave every constraint as it is."""
    rows = [row for row in model.rows if not (row.is_variance and row.lhs in model.ordinal)]
    scalable = {*model.ordinal, *(row.lhs for row in rows if row.op == "=~")}
    # The sum of the constraints' outer products, which has the null space that they have.
    matrix = np.diag([float(name not in scalable) for _, name in index])
    for row, other in _ties(model, rows):
        change = Counter(_powers(row, index))
        change.subtract(_powers(other, index) if other else {})
        places, powers = [index[each] for each in change], [*change.values()]
        matrix[np.ix_(places, places)] += np.outer(powers, powers)
    sizes, directions = np.linalg.eigh(matrix)
    return np.asarray(directions[:, sizes < 1e-9])


class _Delta:
    """Chooses each ordinal variable's residual variance in the script, and the units to report."""

    def __init__(self, model: ParameterList, implied: Sequence[_ImpliedVariances]) -> None:
        responses = [(g, name) for g, each in enumerate(implied) for name in each.order]
        self._index = {response: k for k, response in enumerate(responses)}
        # An anchor is a response with a residual variance of 1. These factors give each its unit.
        self._anchors: list[Expr] = []
        # A response's log unit is its weights on the anchors', plus what no anchor has settled.
        self._weights = np.zeros((len(responses), len(responses)))
        self._unsettled = _free_units(model, self._index)
        self._implied, self._first_with = implied, dict[Expr, Response]()
        scales = {(row.group, row.lhs): row for row in model.rows if row.op == "~*~"}
        for group, name in (each for each in responses if each in scales):
            row, suffix = scales[group, name], _suffix(model, group)
            if behind := implied[group].product_behind(name):
                raise behind.at.error(
                    f"with this product, the variance of '{name}' differs between rows, so it has "
                    "no scale factor; use the theta parameterization"
                )
            implied[group].residuals[frozenset((name,))] = self._residual(row, suffix)

    def _residual(self, scale: Row, suffix: str) -> Expr:
        name, response = scale.lhs, (scale.group, scale.lhs)
        implied, label = self._implied[scale.group], f"{name}_var{suffix}"
        if scale.value.varies:
            group, other = self._first_with.setdefault(scale.value, response)
            if (group, other) == response:
                return parameter(label)
            variance = self._implied[group].covariance(other, other)
            return named(label, variance - implied.explained(name))
        if np.linalg.norm(self._unsettled[self._index[response]]) < 1e-7:
            variance = _power(scale.value, -2) * self.factor({response: -2})
            return _simplest(label, variance - implied.explained(name))
        unit = 1 / (scale.value * sqrt(implied.explained(name) + 1))
        self._anchor(response, named(f"{name}_unit{suffix}", unit) if unit.varies else unit)
        return ONE

    def _anchor(self, response: Response, unit: Expr) -> None:
        """Add an anchor, by one step of Gram-Schmidt."""
        own = self._unsettled[place := self._index[response]].copy()
        shares = self._unsettled @ own / (own @ own)
        moved = np.flatnonzero(abs(shares) > 1e-9)
        self._unsettled[moved] -= np.outer(shares[moved], own)
        self._weights[moved] -= np.outer(shares[moved], self._weights[place])
        self._weights[moved, len(self._anchors)] = shares[moved]
        self._anchors.append(unit)

    def factor(self, powers: Powers) -> Expr:
        """Return what turns the script's value of something with these powers into delta's."""
        exponents = np.zeros(len(self._index))
        for response, power in powers.items():
            exponents += power * self._weights[self._index[response]]
        exponents = exponents.round(6)
        pairs = [(self._anchors[k], float(exponents[k])) for k in np.flatnonzero(exponents)]
        above, below = (product(_power(x, s * k) for x, k in pairs if s * k > 0) for s in (1, -1))
        return above / below

    def factor_of(self, row: Row) -> Expr:
        return self.factor(_powers(row, self._index))


def _simplest(name: str, value: Expr) -> Expr:
    """Name an expression, unless its parameters cancel, as those of equal loadings do."""
    rng = np.random.default_rng(0)
    found = evaluate(value, {x: rng.uniform(0.1, 0.3, 8) for x in leaves("parameter", value)})
    is_constant = np.ptp(found) < 1e-12
    return constant(round(float(np.mean(found)), 12)) if is_constant else named(name, value)


def _power(value: Expr, exponent: float) -> Expr:
    return call("pow", value, exponent)


def _suffix(model: ParameterList, group: int) -> str:
    return f"_g{group + 1}" if len(model.groups) > 1 else ""


def without_scale_factors(model: ParameterList) -> tuple[ParameterList, dict[Row, Expr]]:
    """Return the model in terms of residual variances, and each of the old rows in its terms.

    A scale factor that a product leaves undefined is left out of those.
    """
    if not model.ordinal or model.has_levels:
        return model, {row: row.value for row in model.rows}
    implied = [
        _ImpliedVariances([row for row in model.rows if row.group == g], _suffix(model, g))
        for g in range(len(model.groups))
    ]
    delta = _Delta(model, implied) if model.is_delta else None
    rows, reported, replaced = [], dict[Row, Expr](), dict[Expr, Expr]()
    for row in model.rows:
        own, factor = implied[row.group], delta.factor_of(row) if delta else ONE
        if row.op != "~*~":
            value = own.residuals[frozenset((row.lhs,))] if row.is_variance else row.value
            rows.append(replace(row, value=value))
            reported[row] = value * factor
        elif delta and not row.value.varies:
            reported[row] = row.value
        elif not own.product_behind(row.lhs):
            reported[row] = factor / sqrt(own.covariance(row.lhs, row.lhs))
        if row.value.op == "parameter" and row in reported:
            reported[row] = replaced.setdefault(row.value, reported[row])
    plain = {row.value for row in rows}
    constraints = [_in_new_units(each, replaced, plain) for each in model.constraints]
    definitions = [replace(d, value=substitute(d.value, replaced)) for d in model.definitions]
    return replace(model, rows=rows, constraints=constraints, definitions=definitions), reported


def _in_new_units(old: Constraint, replaced: Mapping[Expr, Expr], plain: set[Expr]) -> Constraint:
    """Restate a constraint. A parameter's sign, or its equality to another, holds in any units."""
    sides = [side for side in map(unnamed, (old.left, old.right)) if side is not ZERO]
    is_plain = all(side.op == "parameter" and side in plain for side in sides)
    if is_plain and (old.op == "==" or len(sides) == 1):
        return old
    return replace(old, left=substitute(old.left, replaced), right=substitute(old.right, replaced))

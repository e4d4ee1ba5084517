"""A model's paths as matrices of slopes, one for each lag.

A path through a category or a function has no single slope, nor has one through a product. Such
slopes and the variables' values are set at random, as a probe. A result that two probes agree on
holds in every row.
"""

from collections.abc import Iterator

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    Expr,
    constant,
    evaluate,
    leaves,
    shifted,
    substitute,
    unnamed,
    walk,
)
from facsem.arrays import Vector
from facsem.model.structure import Model, Point
from facsem.results.assessment.implied import names_of


def _shifted_by(value: Expr, order: int | None) -> Expr:
    """Read the rows' columns `order` occasions earlier, or with None at the present one."""
    columns = (each for each in leaves("column", value) if not each.level)
    moved = {x: shifted(x, -x.key.shift if order is None else -order) for x in columns}
    return substitute(value, moved)


def _order(value: Expr) -> int:
    return int(max(-each.key.shift for each in leaves("column", value)))


class Paths:
    def __init__(self, model: Model, within: bool) -> None:
        """Trace the paths among all variables, or only `within` series."""
        self._model, self._within = model, within
        submodels = [
            s for s in model.in_order if not (s.automatic or (within and s.variable.level))
        ]
        self._aliases = {
            unnamed(value): s.equations[0].left
            for s in submodels
            if (value := s.family.to_response(s.variable.column))
        }
        lags = {x: _shifted_by(unnamed(v), order) for x, (v, order) in model.lag_origins.items()}
        self.order = max(order for _, order in model.lag_origins.values())
        self.outcomes = {unnamed(e.left): e.name for s in submodels for e in s.equations}
        self.means = {
            unnamed(e.left): self._after_start(substitute(unnamed(e.mean), lags))
            for s in submodels
            for e in s.equations
        }
        # Each input of an equation, with the node that it reads.
        self._inputs = {x: self._node(x) for mean in self.means.values() for x in self._in(mean)}
        self._unknown = [
            (node, each)
            for node in self._inputs.values()
            if node.args and node not in self.means
            for each in leaves("column", node)
            if self._is_input(each)
        ]
        self._unknown += [
            (s.variable.column, unnamed(e.left))
            for s in submodels
            for e in s.equations
            if e.left is not s.variable.column
        ]
        nodes = [*self.means, *self._inputs.values(), *(x for pair in self._unknown for x in pair)]
        self.places = {node: k for k, node in enumerate(dict.fromkeys(nodes))}
        self._slopes = [
            (_order(x), self.places[node], self.places[self._inputs[x]], derivative(mean, x))
            for node, mean in self.means.items()
            for x in self._in(mean)
        ]

    @property
    def sources(self) -> dict[Expr, str]:
        """The nodes whose effects are reported, with their names."""
        model, names = self._model, self.outcomes | names_of(self._model)
        hidden = {s.variable.column for s in model.submodels if s.effect}
        hidden |= {v.column for v in model.variables.values() if v.is_nominal}
        read = {*self._inputs.values(), *(each for _, each in self._unknown)}
        is_shown = {x for x in read if x in self._inputs.values() or x not in self.means}
        return {x: names[x] for x in self.places if x in names and x in is_shown - hidden}

    def _is_input(self, value: Expr) -> bool:
        if not value.by_row or (self._within and value.level):
            return False
        return value.op not in ("add", "mul") and (value.op != "div" or value.args[1].by_row)

    def _in(self, value: Expr) -> Iterator[Expr]:
        return (each for each in walk([value], self._is_input) if self._is_input(each))

    def _node(self, value: Expr) -> Expr:
        now = _shifted_by(value, None)
        return self._aliases.get(now, now)

    def _after_start(self, mean: Expr) -> Expr:
        """Settle conditions such as `wave > 1`, which change only at the start of a series."""
        data, later = self._model.observed, self._model.design.position >= self.order
        settled = {}
        for each in (x for x in self._in(mean) if x.args and not (x.varies or x.level)):
            if data.keys() >= {*leaves("column", each)}:
                values = evaluate(each, data)[later]
                if values.size and (values == values[0]).all():
                    settled[each] = constant(values[0])
        return substitute(mean, settled)

    def with_values(self, point: Point, values: np.ndarray) -> Point:
        """Give every input its node's value, at all lags. The last axis runs over the nodes."""
        return point | {x: values[..., self.places[node]] for x, node in self._inputs.items()}

    def probe(self, number: int) -> Vector:
        return np.random.default_rng(number).uniform(0.01, 0.05, len(self.places))

    def matrices(self, point: Point, shape: tuple[int, ...], probe: Vector) -> np.ndarray:
        """Return the slopes by lag, the axes of `shape`, outcome and predictor."""
        found = np.zeros((self.order + 1, *shape, probe.size, probe.size))
        for order, outcome, source, slope in self._slopes:
            found[order, ..., outcome, source] += evaluate(slope, point)
        for node, parent in self._unknown:
            found[0, ..., self.places[node], self.places[parent]] = probe[self.places[node]]
        return found


def summed_powers(slopes: np.ndarray) -> np.ndarray:
    """Return I + B + B² + ..., the inverse of I - B. It is NaN where that has none."""
    identity = np.eye(slopes.shape[-1])
    is_regular = (np.abs(np.linalg.det(identity - slopes)) > 1e-12)[..., None, None]
    inverse = np.linalg.inv(np.where(is_regular, identity - slopes, identity))
    return np.where(is_regular, inverse, np.nan)


def reaches(slopes: np.ndarray) -> np.ndarray:
    """Return whether any path leads to each node from each other one, or from itself."""
    found = (slopes != 0).any(axis=tuple(range(slopes.ndim - 2)))
    for _ in range(len(found).bit_length()):
        found = found | found @ found
    return np.asarray(found)

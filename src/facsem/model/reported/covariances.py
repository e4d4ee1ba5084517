"""Model-implied covariances of a model's variables, as expressions in its parameters.

They follow Wright's rules: a variable is replaced by its equation until only residuals and
exogenous terms are left. Residuals have the model's covariances, and exogenous terms their sample
covariances. Every pair is worked out once, so the cost grows with the paths and not with the rows.

Where the rules do not apply (a product of outcomes, a category code, a lag), the variables involved
count as exogenous, with the values that they have in the current draw.
"""

from collections.abc import Iterable, Iterator, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

from facsem.algebra.calculus import degree, derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    exp,
    leaves,
    shared,
    statistic,
    substitute,
    total,
)
from facsem.model.feedback import loops_of
from facsem.model.structure import Equation, Model


def sample_mean(value: Expr, level: int) -> Expr:
    return statistic("mean", level, value) if value.by_row else value


def sample_variance(value: Expr, level: int) -> Expr:
    if not value.by_row:
        return ZERO
    return call("max", statistic("covariance", level, value, value), 0.0)  # against rounding


def mean_scale(a: Equation, b: Equation) -> Expr:
    """Return the mean over rows of the factor by which `var()` scales a residual covariance."""
    return sample_mean(exp(a.log_scale + b.log_scale), a.response.level)


class Source(NamedTuple):
    """An exogenous term, alone or times the response or the residual of an equation."""

    multiplier: Expr
    equation: Equation | None = None
    is_residual: bool = False


Combination = Sequence[tuple[Expr, Source]]  # a weighted sum; the weights are the same in all rows
_Pair = tuple[Source, Source]


class PathGraph:
    """Which equations depend on which, and whether linearly."""

    def __init__(self, model: Model) -> None:
        written = [each for each in model.in_order if not each.automatic]
        equations = [equation for each in written for equation in each.equations]
        self.residual_covariances = {
            a: {
                b: block.covariance(i, j)
                for j, b in enumerate(block.equations)
                if block.correlation(i, j) is not ZERO
            }
            for block in model.blocks
            for i, a in enumerate(block.equations)
        }
        self.linear = {
            each.response: each
            for each in equations
            if each in self.residual_covariances and each.left is each.response
        }
        self._latents = {variable.column for variable in model.latents}
        self._owners = {c: s.equations for s in written for c in (s.variable.column, *s.responses)}
        # Columns that come from other rows of the cluster, with the equations that they average.
        self._from_other_rows: dict[Expr, list[Equation]] = {lag.column: [] for lag in model.lags}
        for mean, value in model.observed_means.items():
            if averaged := self._equations_in(value):
                self._from_other_rows[mean] = averaged
        self.loops = {each: loop for loop in loops_of(model) for each in loop.equations}
        parents = {
            each: [x for x in self._equations_in(*self._values(each)) if x not in self._with(each)]
            for each in equations
        }
        self.position = {e: k for k, e in enumerate(TopologicalSorter(parents).static_order())}
        self.ancestry: dict[Equation, set[Equation]] = {}  # each includes itself
        self._nonlinear: dict[Equation, set[Equation]] = {}  # what enters it, or those, nonlinearly
        self._spanning_rows: set[Equation] = set()
        for equation in self.position:
            self._add(equation, parents[equation])

    def _with(self, equation: Equation) -> list[Equation]:
        """Return the equation, with any others of its feedback loop."""
        return self.loops[equation].equations if equation in self.loops else [equation]

    def _values(self, equation: Equation) -> list[Expr]:
        return [t.value for e in self._with(equation) for t in e.terms if t.coefficient is not ZERO]

    def _equations_in(self, *values: Expr) -> list[Equation]:
        return [e for c in leaves("column", *values) for e in self._owners.get(c, ())]

    def _is_linear(self, value: Expr) -> bool:
        """A latent may have a slope that differs by row, as a growth factor has with time."""
        columns = [c for c in leaves("column", value) if c in self._owners]
        return not columns or (
            all(c in self.linear for c in columns)
            and degree(value, *columns) <= 1
            and all(c in self._latents or not derivative(value, c).by_row for c in columns)
        )

    def _add(self, equation: Equation, parents: Sequence[Equation]) -> None:
        values = self._values(equation)
        spanning = self._from_other_rows.keys() & leaves("column", *values)
        self.ancestry[equation] = {*self._with(equation)}.union(
            *(self.ancestry[each] for each in parents)
        )
        self._nonlinear[equation] = set[Equation]().union(
            self._equations_in(*(value for value in values if not self._is_linear(value))),
            *(self._from_other_rows[each] for each in spanning),
            *(self._nonlinear[each] for each in parents),
        )
        if spanning or self._spanning_rows.intersection(parents):
            self._spanning_rows.add(equation)

    def treated_as_exogenous(self, outcome: Equation) -> frozenset[Equation]:
        """Return the equations whose drawn values must stand in for their implied moments.

        With a variable go its causes and whatever their residuals correlate with, so the remaining
        residuals are independent of all that is drawn. A lag carries the cluster-level causes.
        """
        ancestry, drawn = self.ancestry[outcome], set[Equation]()
        waiting = self._nonlinear[outcome] & ancestry
        if outcome in self._spanning_rows:
            waiting |= {each for each in ancestry if each.response.level}
        while waiting:
            drawn.add(equation := waiting.pop())
            correlated = ancestry.intersection(self.residual_covariances.get(equation, ()))
            waiting |= (self.ancestry[equation] | correlated) - drawn
        return frozenset(drawn)


class Covariances:
    """Covariances over the units of one level, with the `drawn` equations taken as exogenous."""

    def __init__(self, graph: PathGraph, level: int, drawn: frozenset[Equation]) -> None:
        self._graph, self._level, self._drawn = graph, level, drawn
        self._known: dict[_Pair, Expr] = {}
        self._solutions: dict[Equation, Combination] = {}

    def combination(self, terms: Iterable[tuple[Expr, Expr]]) -> Combination:
        """Write a sum of (coefficient, value) pairs as a weighted sum of sources."""
        weights, exogenous = dict[Source, list[Expr]](), []
        for coefficient, value in (term for term in terms if term[0] is not ZERO):
            responses = [
                c
                for c in leaves("column", value)
                if c in self._graph.linear and self._graph.linear[c] not in self._drawn
            ]
            for response in responses:
                slope = derivative(value, response)
                multiplier, weight = (slope, ONE) if slope.by_row else (ONE, slope)
                source = Source(multiplier, self._graph.linear[response])
                weights.setdefault(source, []).append(coefficient * weight)
            exogenous.append(coefficient * substitute(value, dict.fromkeys(responses, ZERO)))
        found = [(shared(total(parts)), source) for source, parts in weights.items()]
        return [*found, (ONE, Source(total(exogenous)))]

    def residual(self, equation: Equation, multiplier: Expr = ONE) -> Source:
        if equation in self._drawn:
            return Source(multiplier * equation.residual)
        return Source(multiplier, equation, is_residual=True)

    def between(self, first: Combination, second: Combination) -> Expr:
        return shared(
            total(
                a * shared(total(b * self._covariance((left, right)) for b, right in second))
                for a, left in first
            )
        )

    def variance(self, value: Combination) -> Expr:
        return self.between(value, value)

    def _covariance(self, wanted: _Pair) -> Expr:
        """Return the covariance of two sources, by substituting equations until it is known.

        It uses a stack, since a long chain of waves would exceed Python's recursion limit.
        """
        stack = [wanted]
        while stack:
            pair = stack.pop()
            if pair in self._known:
                continue
            value = self._direct(*pair)
            if value is None:
                parts = list(self._substituted(*pair))
                if unknown := [each for _, each in parts if each not in self._known]:
                    stack += [pair, *unknown]
                    continue
                value = shared(total(weight * self._known[each] for weight, each in parts))
            self._known[pair] = self._known[pair[::-1]] = value
        return self._known[wanted]

    def _direct(self, a: Source, b: Source) -> Expr | None:
        """Return the covariance, or None if an equation must be substituted first."""
        if b.is_residual:
            a, b = b, a
        if a.equation and a.is_residual:
            correlated = self._graph.residual_covariances.get(a.equation, {})
            if not b.equation or self._graph.ancestry[b.equation].isdisjoint(correlated):
                return ZERO
            if not b.is_residual:
                return None
            scale = mean_scale(a.equation, b.equation)
            if (both := a.multiplier * b.multiplier) is not ONE:
                scale = exp(a.equation.log_scale + b.equation.log_scale)
                scale = sample_mean(both * scale, self._level)
            return correlated.get(b.equation, ZERO) * scale
        if any(not (each.equation or each.multiplier.by_row) for each in (a, b)):
            return ZERO
        if a.equation or b.equation:
            return None
        if a == b:
            return sample_variance(a.multiplier, self._level)
        return statistic("covariance", self._level, a.multiplier, b.multiplier)

    def _substituted(self, a: Source, b: Source) -> Iterator[tuple[Expr, _Pair]]:
        """Yield the weighted covariances that result from replacing the later response."""

        def position(source: Source) -> int:
            if source.equation is None or source.is_residual:
                return -1
            return self._graph.position[source.equation]

        other, (multiplier, equation, _) = sorted((a, b), key=position)
        assert equation is not None
        if equation not in self._solutions:
            self._solutions[equation] = self._solution(equation)
        for weight, source in self._solutions[equation]:
            yield weight, (source._replace(multiplier=multiplier * source.multiplier), other)

    def _solution(self, equation: Equation) -> Combination:
        """Write a response in its predictors and residual; in a loop, in those of all members."""
        if (loop := self._graph.loops.get(equation)) is None:
            terms = [(term.coefficient, term.value) for term in equation.terms]
            return [*self.combination(terms), (ONE, self.residual(equation))]
        row = [*zip(loop.multipliers[loop.equations.index(equation)], loop.equations, strict=True)]
        terms = [(w * t.coefficient, loop.outside(t.value)) for w, e in row for t in e.terms]
        return [*self.combination(terms), *((w, self.residual(e)) for w, e in row)]

"""Reading a model as a sequence of regressions at each level, as the predictor model is held."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    evaluate,
    exp,
    numbers,
    terms_of,
)
from facsem.arrays import Ints
from facsem.kernels import sequence
from facsem.kernels.sequence import Layer, MovePriors
from facsem.model.structure import Equation, Submodel
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.tapes import compile_tape, ints

_OVERRELAXATION = 0.7  # of an equation whose variable is unknown in every unit


class NoSequence(Exception):
    """The model has something that a sequence of regressions does not hold."""


def _require(condition: object) -> None:
    if not condition:
        raise NoSequence


def sequences(layout: Layout) -> list[RegressionSequence]:
    """The sequence of each level, from the rows up; none if the model has anything else."""
    model = layout.model
    is_plain = len(layout.space.models) == 1 and not (model.weights or model.lags or model.held)
    if not (is_plain and all(each.automatic for each in model.submodels)):
        return []
    found: list[RegressionSequence] = []
    try:
        _require(len(model.design.levels) <= 2 and not layout.storage.scattered)
        _require(not model.dataset.from_moments)
        for level in sorted({each.variable.level for each in model.submodels}, reverse=True):
            found.insert(0, RegressionSequence(layout, level, found[0] if found else None))
    except NoSequence:
        return []
    return found


class RegressionSequence:
    """The equations of one level. Each is on fixed predictors and on the variables before it.

    A variable has either a free intercept or a cluster mean, which is a variable of `upper`.
    """

    def __init__(self, layout: Layout, level: int, upper: RegressionSequence | None) -> None:
        self.layout, self.level, self.upper = layout, level, upper
        self.submodels = [each for each in layout.model.submodels if each.variable.level == level]
        self.owners = [each for each in self.submodels for _ in each.equations]
        self.equations = [equation for each in self.submodels for equation in each.equations]
        self.numbers = {each.response: e for e, each in enumerate(self.equations)}
        self.size = layout.storage.sizes[level]
        self.means = [self._mean(each) for each in self.equations]
        self.centres = np.zeros(len(self.equations))
        terms = [t for each in self.equations for t in each.terms if t.coefficient is not ONE]
        values = dict.fromkeys([ONE, *(term.value for term in terms)])
        self.fixed = [each for each in values if not layout.changes(each)]
        places = {each: k for k, each in enumerate(self.fixed)}
        places |= {x: len(self.fixed) + self._variable_in(x) for x in values if x not in places}
        self.slots = np.full((len(self.equations), len(self.fixed) + len(self.equations)), -1)
        self._coefficients = {}
        for e, equation in enumerate(self.equations):
            for term in (each for each in equation.terms if each.coefficient is not ONE):
                _require(layout.is_untransformed(term.coefficient))
                self.slots[e, places[term.value]] = self._slot(term.coefficient)
                self._coefficients[term.coefficient] = e, places[term.value]
        self.variances = [self._variance_slot(each) for each in self.equations]
        self.gap_slots = {s: self._gap_slots(s) for s in self.submodels if s in layout.thresholds}
        for e, equation in enumerate(self.equations):
            has_intercept = self.slots[e, 0] >= 0
            _require(has_intercept == (self.means[e] < 0) and equation.left is equation.response)
            if has_intercept and self.owners[e] in self.gap_slots:  # to take up a change of origin
                _require((self.slots[self.dependents(e), 0] >= 0).all())

    def _slot(self, parameter: Expr) -> int:
        return int(self.layout.coordinates.slots[parameter].key)

    def _mean(self, equation: Equation) -> int:
        """The number of the variable's cluster mean in the upper sequence, or -1."""
        means = [term.value for term in equation.terms if term.coefficient is ONE]
        known = self.upper.numbers if self.upper else {}
        _require(len(means) <= 1 and known.keys() >= set(means))
        return known[means[0]] if means else -1

    def _variable_in(self, regressor: Expr) -> int:
        """The number of the variable whose deviation this is. Notes its centre."""
        response, *rest = terms_of(regressor)
        _require(response in self.numbers)
        e = self.numbers[response]
        if self.upper and self.means[e] >= 0:
            _require(regressor is response - self.upper.equations[self.means[e]].response)
        elif rest:
            _require(len(rest) == 1 and rest[0].op == "constant")
            self.centres[e] = -rest[0].key
        return e

    def _variance_slot(self, equation: Equation) -> int:
        if equation.variance is ONE:
            return -1
        coordinates = self.layout.coordinates
        _require(coordinates.values[equation.variance] is exp(coordinates.slots[equation.variance]))
        return self._slot(equation.variance)

    def _gap_slots(self, submodel: Submodel) -> list[int]:
        slots, cuts = self.layout.coordinates.slots, self.layout.thresholds[submodel]
        gaps = [slots[each] for each in submodel.thresholds[1:]]
        _require(not cuts or cuts[0] is ZERO)
        _require(all(b is a + exp(x) for (a, b), x in zip(pairwise(cuts), gaps, strict=True)))
        return [each.key for each in gaps]

    def block(self, submodel: Submodel) -> range:
        """The numbers of a submodel's equations."""
        first = self.numbers[submodel.responses[0]]
        return range(first, first + len(submodel.equations))

    def dependents(self, e: int) -> Ints:
        """The numbers of the equations in which a variable is a regressor."""
        return np.flatnonzero(self.slots[:, len(self.fixed) + e] >= 0)

    def with_mean(self, e: int) -> list[tuple[RegressionSequence, int]]:
        """A variable's equation, and that of its cluster mean if it has one."""
        has_mean = self.upper and self.means[e] >= 0
        return [(self, e), (self.upper, self.means[e])] if self.upper and has_mean else [(self, e)]

    def unknown(self, e: int) -> np.ndarray:
        """Whether a variable is missing or latent in each unit."""
        units = self.layout.model.design.levels[self.level].first
        return np.asarray(self.owners[e].variable.unknown[units])

    @cached_property
    def layer(self) -> Layer:
        layout, (count, side) = self.layout, self.slots.shape
        levels = layout.model.design.levels
        units, deviations = levels[self.level].first, np.ones((side, self.size))
        for row, value in zip(deviations[1:], self.fixed[1:], strict=False):
            row[:] = evaluate(value, layout.model.start)[units]
        variables, correlations = np.zeros((count, 5), np.int64), np.eye(count)
        blocks = {block.equations[0]: block for block in layout.model.blocks}
        for e, equation in enumerate(self.equations):
            own, block = self.block(self.owners[e]), blocks[self.owners[e].equations[0]]
            address = layout.storage.address(equation.response, self.level)
            variables[e] = address, self.means[e], self.variances[e], own.start, own.stop
            row = (block.correlation(e - own.start, k) for k in range(len(own)))
            correlations[e, own.start : own.stop] = numbers(row, {})
        prior_means, prior_precisions = self._normal_priors()
        return Layer(
            deviations,
            ints(levels[self.upper.level].index[units] if self.upper else ()),
            variables,
            self._constants(),
            self.slots,
            prior_means,
            prior_precisions,
            np.linalg.inv(correlations).astype(np.float64),
            np.zeros((count, side)),
            np.zeros((side, side)),
            np.zeros((side, side)),
            np.zeros((side + 1, side + 1)),
            np.zeros((5, side)),
        )

    def _constants(self) -> np.ndarray:
        layout, constants = self.layout, np.zeros((5, len(self.equations)))
        wisharts = {p.parameters: p.wishart for p in layout.model.priors if p.wishart}
        constants[sequence.CENTRE] = self.centres
        for e, equation in enumerate(self.equations):
            share = 1.0 if self.owners[e] in self.gap_slots else self.unknown(e).mean()
            squares, degrees = wisharts.get((equation.variance,), (0.0, -1.0))  # flat in the SD
            constants[sequence.OFFSET, e] = layout.offsets.get(equation.response, 0.0)
            constants[sequence.OVERRELAXATION, e] = _OVERRELAXATION * share
            constants[sequence.PRIOR_SQUARES, e] = squares
            constants[sequence.DEGREES, e] = max(self.size + degrees, 1)
        return constants

    def _normal_priors(self) -> np.ndarray:
        """Each coefficient's prior mean and precision, with the others at their start values.

        One whose prior is not normal gets a weak one, which keeps its proposal proper.
        """
        found, point = np.zeros((2, *self.slots.shape)), dict(self.layout.model.start)
        spreads = [np.var(evaluate(x, point)) for x in (*self.fixed, *self.numbers)]
        found[1] = np.outer(1 / np.array(spreads[len(self.fixed) :]), spreads) / 4
        for prior in (each for each in self.layout.model.priors if each.scores):
            if (place := self._coefficients.get(value := prior.parameters[0])) and prior.scores:
                start, point[value] = point[value], np.array([0.0, 1.0])
                at_zero, at_one = np.broadcast_to(evaluate(prior.scores[0], point), 2)
                point[value], rate = start, at_one - at_zero
                found[:, *place] = -at_zero / rate if rate else 0.0, rate * rate
        return found


class PriorTape:
    """The whole log prior on one tape, of which a move evaluates only what it changes."""

    def __init__(self, layout: Layout) -> None:
        terms = [density for density, _ in layout.priors]
        self._tape, nodes = compile_tape(terms, [*layout.coordinates.slots.values()])
        self._terms = ints(nodes[each] for each in terms)

    def of_moves(self, moves: Sequence[Collection[int]]) -> MovePriors:
        """`moves` has the slots that each one changes. Negative ones are passed over."""
        slots = [ints(sorted({int(x) for x in each if x >= 0})) for each in moves]
        marks = [0] * self._tape.values.size  # for each node, a bit for each move that changes it
        for move, own in enumerate(slots):
            for each in own.tolist():
                marks[each] |= 1 << move
        program = self._tape.program
        for result, left, right in program[:, 1:].tolist():
            marks[result] = marks[left] | marks[right]
        width = len(moves) // 8 + 1
        packed = b"".join(each.to_bytes(width, "little") for each in marks)
        bits = np.frombuffer(packed, np.uint8).reshape(-1, width).T.copy()
        operations, terms = [], []
        for move in range(len(moves)):
            is_changed = (bits[move // 8] >> move % 8 & 1).astype(bool)
            operations.append(program[is_changed[program[:, 1]]])
            terms.append(self._terms[is_changed[self._terms]])
        return MovePriors(
            self._tape,
            np.column_stack([_starts(each) for each in (slots, operations, terms)]),
            _joined(slots),
            np.concatenate([program[:0], *operations]),
            _joined(terms),
        )


def _starts(parts: Iterable[np.ndarray]) -> Ints:
    """Where each part begins once they are joined, and then where the last one ends."""
    return np.cumsum([0, *map(len, parts)], dtype=np.int64)


def _joined(parts: Iterable[np.ndarray]) -> Ints:
    return np.concatenate([ints(()), *parts])

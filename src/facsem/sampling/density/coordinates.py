"""The sampler's unconstrained coordinates, or slots: one real number for each parameter.

A bounded parameter's slot is a log or a logit, and a threshold's is the log of its gap from the one
before. A block of free correlations is held as the inverse tanh of its partial correlations
(Lewandowski, Kurowicka and Joe, 2009), so that it stays positive definite. So is one with some
correlations fixed at 0: each member's partial correlations are then given those of the earlier
members with which it has none. A bound may be a function of other parameters, and so may the
shift of an intercept (see `far_means.py`). None depends on itself, so the Jacobian is triangular.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    constant,
    evaluate,
    exp,
    leaves,
    log,
    numbers,
    shared,
    slot,
    sqrt,
    substitute,
    substitute_all,
    total,
)
from facsem.algebra.matrices import cholesky
from facsem.model.simulation import covariance_matrix
from facsem.model.structure import Block, Model, Parameter, Point
from facsem.sampling.density.far_means import far_means, shifts

Encoder = Callable[[Point], float]

_LARGEST_PATTERN = 16  # members of a block with zeros, each of which may need a factorization


class Coordinates:
    """The maps between the models' parameters and their slots, with the log Jacobians."""

    def __init__(self, models: Sequence[Model]) -> None:
        parameters = {key: each for model in models for key, each in model.parameters.items()}
        blocks = [each for model in models for each in model.blocks]
        self.slots = {value: slot(place) for place, value in enumerate(parameters)}
        self.values: dict[Expr, Expr] = {}  # each parameter, in slots
        self._inverses: dict[Expr, Expr] = {}  # each parameter's slot, in parameters
        self._partial_blocks: list[Block] = []
        self.log_jacobians: list[Expr] = []
        self._encoders: dict[Expr, Encoder] = {}
        uses = Counter(value for block in blocks for value in block.covariance_parameters)
        unbounded = Parameter("correlation", -1, 1)
        for block in blocks:
            correlations = block.covariance_parameters[len(block.equations) :]
            if len(block.equations) <= _LARGEST_PATTERN:
                correlations = [each for each in correlations if each is not ZERO]
            if all(parameters.get(r) == unbounded and uses[r] == 1 for r in correlations):
                self._add_partial_correlations(block)
        for value, parameter in parameters.items():
            if parameter.floors or parameter.ceilings:
                self._add_moving_interval(value, parameter)
            elif value not in self.values and parameter != Parameter("threshold"):
                self._add_interval(value, parameter)
        for submodel in (each for model in models for each in model.submodels):
            # Thresholds below all the data are only bounded, so the next is not held as a gap.
            cuts, variable = submodel.thresholds, submodel.variable
            lowest = variable.levels.index(variable.values).min() if cuts else 0
            for k, value in enumerate(cuts):
                if value in parameters and value not in self.values:
                    is_gap = k not in (0, lowest) and _goes_with(cuts[k - 1], value, models)
                    self._add_threshold(value, cuts[k - 1] if is_gap else None)
        self.transformed = {x for value, x in self.slots.items() if self.values[value] is not x}
        self.far_means = [*map(far_means, models)]
        self.shifts = shifts(models, self.far_means)
        self.unshifted = {value: self.values[value] for value in self.shifts}
        for value, shift in self.shifts.items():
            self._add_shift(value, shift)
        self._resolve_bounds()

    def encode(self, point: Point) -> dict[Expr, float]:
        """The values of the slots of those parameters that the point has."""
        return {x: self._encoders[key](point) for key, x in self.slots.items() if key in point}

    def inverses(self) -> list[Expr]:
        """Each slot as an expression in the parameters, to encode many draws at once."""
        found = dict(self._inverses)
        for block in self._partial_blocks:
            whole = _factor(block, range(len(block.equations)), {})
            for i in range(len(block.equations)):
                order, zeros = _earlier(block, i)
                row = _factor(block, [*order, i], {})[-1] if zeros else whole[i]
                rest = row[i] * row[i]
                for k in reversed(range(zeros, i)):
                    rest = shared(rest + row[k] * row[k])
                    partial = row[k] / sqrt(rest)
                    found[block.correlation(i, order[k])] = 0.5 * log((1 + partial) / (1 - partial))
        return [found[value] for value in self.slots]

    def _add_interval(self, value: Expr, parameter: Parameter) -> None:
        x, lower, upper = self.slots[value], parameter.lower, parameter.upper
        if math.isfinite(upper - lower):
            middle, half, ratio = (lower + upper) / 2, (upper - lower) / 2, call("tanh", x)
            self.values[value] = middle + half * ratio
            self._inverses[value] = 0.5 * log((value - lower) / (upper - value))
            self.log_jacobians.append(log(1 - ratio * ratio))
            self._encoders[value] = lambda point: math.atanh((point[value] - middle) / half)
        elif math.isfinite(lower) or math.isfinite(upper):
            edge, side = (lower, 1) if math.isfinite(lower) else (upper, -1)
            self.values[value] = edge + side * exp(x)
            self._inverses[value] = log(side * shared(value - edge))
            self.log_jacobians.append(x)
            self._encoders[value] = lambda point: math.log(side * (point[value] - edge))
        else:
            self.values[value], self._inverses[value] = x, value
            self._encoders[value] = lambda point: float(point[value])

    def _add_moving_interval(self, value: Expr, parameter: Parameter) -> None:
        """As `_add_interval`, with ends that `_resolve_bounds` will write in slots."""
        x = self.slots[value]
        lower = _tightest("max", parameter.floors, parameter.lower)
        upper = _tightest("min", parameter.ceilings, parameter.upper)
        if lower and upper:
            ratio, width = call("tanh", x), shared(upper - lower)
            self.values[value] = lower + 0.5 * width * shared(1 + ratio)
            inverse = 0.5 * log((value - lower) / (upper - value))
            self.log_jacobians += [log(1 - ratio * ratio), log(width)]
        else:
            edge, side = lower or upper or ONE, 1 if lower else -1
            self.values[value], inverse = edge + side * exp(x), log(side * shared(value - edge))
            self.log_jacobians.append(x)
        self._inverses[value] = inverse
        self._encoders[value] = lambda point: float(evaluate(inverse, point))

    def _add_shift(self, value: Expr, shift: Expr) -> None:
        if self.values[value] is self.slots[value]:  # else it is a gap, which no shift changes
            self._inverses[value] = value - shift
            self._encoders[value] = lambda point: float(evaluate(value - shift, point))
        self.values[value] += shift

    def _resolve_bounds(self) -> None:
        """Replace the parameters that are left in moving bounds and shifts by their slots."""
        for _ in self.slots:  # no chain of bounds is longer
            if not leaves("parameter", *self.values.values(), *self.log_jacobians):
                break
            self.log_jacobians = substitute_all(self.log_jacobians, self.values)
            values = substitute_all(self.values.values(), self.values)
            self.values = dict(zip(self.values, values, strict=True))

    def _add_threshold(self, value: Expr, before: Expr | None) -> None:
        if before is None or any(each not in self.values for each in leaves("parameter", before)):
            self._add_interval(value, Parameter("threshold"))
            return
        self.values[value] = substitute(before, self.values) + exp(self.slots[value])
        self._inverses[value] = log(value - before)
        self.log_jacobians.append(self.slots[value])
        self._encoders[value] = lambda point: math.log(np.diff(numbers([before, value], point))[0])

    def _add_partial_correlations(self, block: Block) -> None:
        """Give each member its row of a Cholesky factor, in which its zeros come first."""
        size, factor = len(block.equations), list[list[Expr]]()
        self._partial_blocks.append(block)
        has_zeros = ZERO in block.covariance_parameters[size:]
        for i in range(size):
            order, zeros = _earlier(block, i)
            if has_zeros:
                factor = _factor(block, order, self.values)
            row, rest = [ZERO] * zeros, ONE
            for k in range(zeros, i):
                value = block.correlation(i, order[k])
                partial = call("tanh", self.slots[value])
                row.append(partial * rest)
                rest = rest * sqrt(1 - partial * partial)
                self.values[value] = total(a * b for a, b in zip(row, factor[k], strict=True))
                # Without zeros, the factor's diagonal is made of the same terms, and is merged in.
                power = (i + 1 - k) / 2 if has_zeros else (size - k) / 2
                self.log_jacobians.append(power * log(1 - partial * partial))
                self.log_jacobians += [log(factor[k][k])] if has_zeros else []
                self._encoders[value] = _partial_encoder(block, [*order, i], k)
                rest = shared(rest)
            factor.append([*row, rest])


def _earlier(block: Block, member: int) -> tuple[list[int], int]:
    """Return the members before one, first those that are uncorrelated with it; and their count."""
    are_free = [block.correlation(member, j) is not ZERO for j in range(member)]
    return sorted(range(member), key=are_free.__getitem__), are_free.count(False)


def _factor(block: Block, order: Sequence[int], values: Mapping[Expr, Expr]) -> list[list[Expr]]:
    """Return the Cholesky factor of some members' correlations, with `values` in their place."""
    cells = ([block.correlation(i, j) for j in order[: k + 1]] for k, i in enumerate(order))
    return cholesky([[values.get(each, each) for each in row] for row in cells])


def _goes_with(before: Expr, value: Expr, models: Sequence[Model]) -> bool:
    """Whether every group that has a threshold also has the one before it."""
    needed = set(leaves("parameter", before))
    return all(needed <= each.parameters.keys() for each in models if value in each.parameters)


def _tightest(op: str, moving: tuple[Expr, ...], fixed: float) -> Expr | None:
    ends = [*moving, *[constant(fixed)] * math.isfinite(fixed)]
    return reduce(lambda a, b: call(op, a, b), ends) if ends else None


def _partial_encoder(block: Block, order: Sequence[int], place: int) -> Encoder:
    def encode(point: Point) -> float:
        row = np.linalg.cholesky(covariance_matrix(block, point)[np.ix_(order, order)])[-1]
        return math.asinh(row[place] / float(np.linalg.norm(row[place + 1 :])))

    return encode

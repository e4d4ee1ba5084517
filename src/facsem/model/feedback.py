"""Linear feedback loops, and their reduced form.

A loop's members satisfy `y = B y + m + e`, where `m` holds the terms from outside the loop. So
`y = W m + W e`, with `W = (I - B)^-1`. In that reduced form no member predicts another, and the
residuals `W e` are one normal block. Its determinant holds the Jacobian `|I - B|`, so whatever
samples, integrates or simulates the reduced form needs no knowledge of loops.

Everything that is reported comes from the model as written.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from facsem.algebra import matrices
from facsem.algebra.calculus import derivative
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ONE, ZERO, Expr, shared, sqrt, substitute
from facsem.model.structure import Block, Equation, Model, Term


class Loop:
    """The equations of one feedback loop."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        by_name = {each.variable.name: each for each in model.submodels}
        self.equations = [by_name[name].equations[0] for name in names]
        self.responses = [each.response for each in self.equations]

    @property
    def paths(self) -> matrices.Rows:
        """The matrix B: each member's slope on each other."""
        return [[derivative(e.mean, y) for y in self.responses] for e in self.equations]

    @property
    def multipliers(self) -> matrices.Rows:
        """The matrix W: how far each member ends up moving, if one is pushed by a unit."""
        unit = matrices.identity(len(self.equations))
        left = [
            [a - b for a, b in zip(*rows, strict=True)]
            for rows in zip(unit, self.paths, strict=True)
        ]
        return matrices.solve(left, unit)

    def outside(self, value: Expr) -> Expr:
        """Return the part of a mean, or of a term, that comes from outside the loop."""
        return substitute(value, dict.fromkeys(self.responses, ZERO))


def loops_of(model: Model) -> list[Loop]:
    return [Loop(model, names) for names in model.loops]


def expanded_terms(model: Model, mean: Expr) -> tuple[Term, ...]:
    """Return a mean as terms, one for each column in it."""
    observed = {each.column for each in model.variables.values() if not each.is_latent}
    parts = expand(mean, observed).items()
    return tuple(Term(str(value), shared(weight), value, value) for value, weight in parts)


def reduced_form(model: Model) -> Model:
    """Return the equivalent model without loops, which has the same parameters."""
    return _reduced(model) if model.loops else model


@lru_cache(maxsize=4)  # a simulation asks at every draw
def _reduced(model: Model) -> Model:
    for names in model.loops:
        model = _solved(model, Loop(model, names))
    return replace(model, loops=())


def _solved(model: Model, loop: Loop) -> Model:
    multipliers, means = loop.multipliers, [loop.outside(each.mean) for each in loop.equations]
    blocks = [b for b in model.blocks if not set(loop.equations).isdisjoint(b.equations)]
    old = [*dict.fromkeys([*loop.equations, *(e for b in blocks for e in b.equations)])]
    weights = matrices.identity(len(old))
    for row, own in zip(weights, multipliers, strict=False):
        row[: len(own)] = own
    spread = matrices.times(weights, _covariances(blocks, old))
    spread = matrices.times(spread, matrices.transposed(weights))
    new = {
        each: replace(
            each, terms=expanded_terms(model, matrices.dot(row, means)), variance=spread[k][k]
        )
        for k, (each, row) in enumerate(zip(loop.equations, multipliers, strict=True))
    }
    equations = tuple(new.get(each, each) for each in old)
    cells = {(i, j): x for i, row in enumerate(spread) for j, x in enumerate(row[:i])}
    cells = {cell: value for cell, value in cells.items() if value is not ZERO}
    correlations = {
        (i, j): value * (ONE / sqrt(spread[i][i] * spread[j][j])) for (i, j), value in cells.items()
    }
    submodels = [
        replace(each, equations=(new[each.equations[0]],)) if each.equations[0] in new else each
        for each in model.submodels
    ]
    others = [each for each in model.blocks if each not in blocks]
    return replace(
        model, submodels=tuple(submodels), blocks=(*others, Block(equations, correlations, cells))
    )


def _covariances(blocks: Iterable[Block], equations: Sequence[Equation]) -> matrices.Rows:
    known = {
        (a, b): block.covariance(i, j)
        for block in blocks
        for i, a in enumerate(block.equations)
        for j, b in enumerate(block.equations)
    }
    return [[known.get((a, b), ZERO) for b in equations] for a in equations]

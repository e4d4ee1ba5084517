"""The categories that a latent response can give, each with the interval that gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

from facsem.algebra.expressions import ZERO, Expr, call, constant, shared, total
from facsem.kernels.normal import FAR
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response


@dataclass(frozen=True)
class Interval:
    category: Expr
    code: Expr
    lower: Expr
    upper: Expr


def select(indicators: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """In each row, the value whose indicator is 1."""
    return shared(total(call("mask", *pair) for pair in zip(indicators, values, strict=True)))


def intervals(layout: Layout, response: Response) -> list[Interval]:
    """A nominal variable's other responses are given, so only their strongest is a rival."""
    submodel = response.submodel
    codes = [constant(code) for code in submodel.variable.levels.codes]
    if submodel.variable.scale == "ordinal":
        ends = [constant(-FAR), *layout.thresholds[submodel], constant(FAR)]
        return [Interval(constant(k), code, ends[k], ends[k + 1]) for k, code in enumerate(codes)]
    own = response.number + 1
    rivals = {k: each for k, each in enumerate([ZERO, *submodel.responses]) if k != own}
    edge = reduce(partial(call, "max"), rivals.values())
    wins = [call("eq", utility, edge) for utility in rivals.values()]
    category, code = (
        select(wins, [*map(constant, rivals)]),
        select(wins, [codes[k] for k in rivals]),
    )
    return [
        Interval(category, code, constant(-FAR), edge),
        Interval(constant(own), codes[own], edge, constant(FAR)),
    ]


def bounds(layout: Layout, response: Response) -> tuple[Expr, Expr]:
    """The ends of the interval that each row's category allows."""
    category, candidates = category_column(response.submodel), intervals(layout, response)
    if response.submodel.variable.scale == "nominal":
        wins = call("eq", category, candidates[1].category)
        chosen = [shared(1 - wins), wins]
    else:
        candidates.append(Interval(constant(len(candidates)), ZERO, constant(-FAR), constant(FAR)))
        chosen = [call("eq", category, each.category) for each in candidates]
    pairs = list(zip(chosen, candidates, strict=True))
    return (
        shared(total(is_own * shared(each.lower) for is_own, each in pairs)),
        shared(total(is_own * shared(each.upper) for is_own, each in pairs)),
    )

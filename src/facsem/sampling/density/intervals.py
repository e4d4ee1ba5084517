"""The intervals of a latent response that correspond to its variable's categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

from facsem.algebra.expressions import ZERO, Expr, call, choose, constant, shared, total
from facsem.kernels.normal import FAR
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response


@dataclass(frozen=True)
class Interval:
    """A category's number, its code in the data, and the ends of its interval."""

    category: Expr
    code: Expr
    lower: Expr
    upper: Expr


def select(indicators: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """In each row, the value whose indicator is 1."""
    return shared(total(call("mask", *pair) for pair in zip(indicators, values, strict=True)))


def intervals(layout: Layout, response: Response) -> list[Interval]:
    """The intervals into which the response's range divides, each with its category.

    A nominal response has two, given the variable's other responses: below their largest, or above.
    """
    submodel = response.submodel
    codes = [constant(code) for code in submodel.variable.levels.codes]
    if submodel.family.has_thresholds:
        ends = [constant(-FAR), *layout.thresholds[submodel], constant(FAR)]
        return [Interval(constant(k), code, ends[k], ends[k + 1]) for k, code in enumerate(codes)]
    own = response.number + 1
    others = {k: each for k, each in enumerate([ZERO, *submodel.responses]) if k != own}
    largest_other = reduce(partial(call, "max"), others.values())
    wins = [call("eq", utility, largest_other) for utility in others.values()]
    category = select(wins, [*map(constant, others)])
    code = select(wins, [codes[k] for k in others])
    return [
        Interval(category, code, constant(-FAR), largest_other),
        Interval(constant(own), codes[own], largest_other, constant(FAR)),
    ]


def beyond(submodel: Submodel, limit: Expr) -> tuple[Expr, Expr]:
    """The ends of the half line from `limit` on in each censored row, and open ends in others."""
    lower, upper = (choose(call("eq", submodel.side, k), limit, -k * FAR) for k in (1.0, -1.0))
    return shared(lower), shared(upper)


def bounds(layout: Layout, response: Response) -> tuple[Expr, Expr]:
    """The ends of the interval that each row's category allows."""
    category, candidates = category_column(response.submodel), intervals(layout, response)
    if response.submodel.family.picks_largest:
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

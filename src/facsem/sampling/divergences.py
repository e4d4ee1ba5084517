"""Reporting divergent transitions.

A divergent path is rejected, so the chain stays valid. But it seldom enters or leaves a region
where paths often diverge, and a run of ordinary length may get that region's probability wrong.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Mask
from facsem.model.structure import Quantity

# The steps are tuned to be long, so up to 4% of paths diverge in sound ordinal factor models.
_HARMLESS_SHARE = 0.05
_FEWEST = 10
_IN_A_TAIL = 0.2  # how far from 0.5 the divergent draws' median quantile lies


def _matter(diverging: Mask) -> bool:
    return bool(diverging.sum() >= max(_FEWEST, _HARMLESS_SHARE * diverging.size))


def count(diverging: Mask, length: int) -> str:
    """A sentence for the report. `length` is the number of draws in each chain."""
    if not diverging.size:
        return "Divergent transitions were not counted."
    among = f" of the last {diverging.size:,}" * (diverging.shape[1] < length)
    if not (found := int(diverging.sum())):
        return f"No draw{among} had a divergent transition."
    verdict = "" if _matter(diverging) else ", too few to matter"
    share = f"{diverging.mean():.2%}"
    return (
        f"{found:,} draw{'s' * (found > 1)}{among} ({share}) had a divergent transition{verdict}."
    )


def _place(
    diverging: Mask, quantities: Sequence[Quantity], draws: Mapping[Expr, np.ndarray]
) -> str:
    """A phrase naming the quantity in whose tail the divergent draws lie furthest out, if any."""
    offsets = {}
    for quantity in (each for each in quantities if each.value in draws):
        own = draws[quantity.value][:, -diverging.shape[1] :]
        if np.ptp(own) > 0:
            offsets[quantity.name] = float(np.mean(own < np.median(own[diverging]))) - 0.5
    name = max(offsets, key=lambda each: abs(offsets[each]), default=None)
    if name is None or abs(offsets[name]) < _IN_A_TAIL:
        return ""
    return f", mostly where {name} is {'high' if offsets[name] > 0 else 'low'}"


def warnings(
    diverging: Mask, quantities: Sequence[Quantity], draws: Mapping[Expr, np.ndarray]
) -> Iterator[str]:
    if _matter(diverging):
        yield (
            f"{diverging.mean():.1%} of the draws had a divergent transition"
            f"{_place(diverging, quantities, draws)}. The sampler explores such a region poorly, "
            "so the ends of intervals may be off. The usual cause is a parameter that the data "
            "barely identify; simplify the model, give a prior, or try a longer BURN."
        )

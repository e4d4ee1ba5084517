"""Which level nests in which. No other module infers that from the levels' numbers.

A level divides the rows into units, and is known by a number. One level nests in another if each
of its units lies within one unit of the other. The numbers mean the same in every design, so an
expression can know its level without knowing the data:

    WHOLE_SAMPLE     one unit: the level of parameters and constants
     |      |   |
     2      |   |    larger clusters, which hold those of level 1
     |      |   |
     1      3   4    clusters; from 3 on, each level is crossed with all the other clusters
     |      |   |
    ROWS (0)

A design has only some of them: 0, 1 and 3 for persons crossed with items. A level's number is
lower than those of the levels in which it nests, so sorting puts the inner levels first.
"""

from collections.abc import Iterable
from functools import reduce

ROWS, CLUSTERS, LARGER_CLUSTERS, FIRST_CROSSED, WHOLE_SAMPLE = 0, 1, 2, 3, 99


def nests_in(lower: int, upper: int) -> bool:
    """Whether what is constant in the units of `upper` is so in those of `lower`.

    Every level nests in itself.
    """
    return (
        lower in (upper, ROWS)
        or upper == WHOLE_SAMPLE
        or (lower, upper) == (CLUSTERS, LARGER_CLUSTERS)
    )


def is_above(upper: int, lower: int) -> bool:
    """Whether the units of `upper` are clusters of those of `lower`."""
    return lower != upper and nests_in(lower, upper)


def are_crossed(first: int, second: int) -> bool:
    """Whether neither level nests in the other."""
    return not (nests_in(first, second) or nests_in(second, first))


def _common(first: int, second: int) -> int:
    return first if nests_in(first, second) else second if nests_in(second, first) else ROWS


def common_level(levels: Iterable[int]) -> int:
    """Return the highest level that nests in all of these: that of a function of their values."""
    return reduce(_common, levels, WHOLE_SAMPLE)


def path(lower: int, upper: int) -> list[int]:
    """Return the levels from `lower` up to the clusters `upper`, with any that lie between."""
    assert nests_in(lower, upper), f"level {lower} does not nest in level {upper}"
    return [k for k in range(lower, upper + 1) if nests_in(lower, k) and nests_in(k, upper)]

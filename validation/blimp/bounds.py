"""How far from facsem's estimate an explanation lets Blimp's lie."""

from typing import NamedTuple

from validation.agreement import Estimate, discrepancy


class Bound(NamedTuple):
    """The ranges of Blimp's median and SD that are excused, before Monte Carlo error."""

    medians: tuple[float, float]
    sds: tuple[float, float]

    def holds(self, theirs: Estimate, ours: Estimate, slack: float) -> bool:
        """Whether Blimp's estimate agrees with the nearest one that is excused."""
        median, sd = _clipped(theirs.median, self.medians), _clipped(theirs.sd, self.sds)
        return discrepancy(theirs, ours._replace(median=median, sd=sd), slack) <= 1


def _clipped(value: float, ends: tuple[float, float]) -> float:
    return min(max(value, min(ends)), max(ends))


def within(ours: Estimate, sds: float, ratio: float = 1) -> Bound:
    """The medians are so many of facsem's SDs apart, and the SDs differ by this ratio, at most."""
    gap = sds * ours.sd
    return Bound((ours.median - gap, ours.median + gap), (ours.sd / ratio, ours.sd * ratio))


def shifted(ours: Estimate, most: float, sd: float = 0) -> Bound:
    """By a quantity of at most this size, which has this posterior SD."""
    return Bound((ours.median - most, ours.median + most), (max(ours.sd - sd, 0), ours.sd + sd))


def scaled(ours: Estimate, least: float, most: float, origin: float = 0) -> Bound:
    """Blimp's distance from the origin is facsem's times a factor in this range.

    The SD may be scaled likewise, or stay as it is.
    """
    distance = ours.median - origin
    return Bound(
        (origin + least * distance, origin + most * distance),
        (min(least, 1) * ours.sd, max(most, 1) * ours.sd),
    )

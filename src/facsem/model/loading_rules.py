"""What a rule after the bar of a `->` asks for: a rotation, or a prior for cross-loadings."""

from dataclasses import dataclass
from typing import NamedTuple

from facsem.algebra.expressions import Expr
from facsem.language.text import Text


class Criterion(NamedTuple):
    """What a rotation minimizes."""

    name: str  # geomin, oblimin, varimax or target
    is_orthogonal: bool
    epsilon: float = 0.0  # geomin's
    zeros: tuple[tuple[bool, ...], ...] = ()  # by item and factor: the target's zeros

    def __str__(self) -> str:
        kind = "orthogonal" if self.is_orthogonal else "oblique"
        return f"{kind} {self.name}" + f" (epsilon {self.epsilon:g})" * bool(self.epsilon)


@dataclass(frozen=True, eq=False)
class FactorSet:
    """Exploratory factors, which are rotated together."""

    factors: tuple[Expr, ...]  # their columns
    items: tuple[str, ...]  # the equations whose loadings the criterion judges
    criterion: Criterion
    at: Text
    # The items that identify the unrotated factors: the k-th loads only on the first k.
    anchors: tuple[int, ...] = ()
    follows: bool = False  # it shares loadings with an earlier set, and so its rotation

    @property
    def names(self) -> list[str]:
        return [each.key.name for each in self.factors]


class CrossPrior(NamedTuple):
    """The prior of a standardized cross-loading: a Student t about 0, or with no `df` a normal."""

    scale: float
    df: float | None = None

    def __str__(self) -> str:
        if self.df is None:
            return f"normal(0, {self.scale**2:g}) when standardized"
        return f"student({self.df:g}, 0, {self.scale:g}) when standardized"

"""The variances and covariances that a template's equations imply, as formulas in its labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

from facsem.templates.writer import Writer


@dataclass(frozen=True)
class Term:
    """A variable with its coefficient, and how an equation spells the two."""

    source: str
    coefficient: str  # empty if it is free and has no label
    text: str

    @classmethod
    def of(cls, source: str, coefficient: str, predictor: str = "") -> "Term":
        """Make the usual term. `predictor` is what stands for the source, if not its name."""
        return cls(
            source, coefficient, (predictor or source) + f"@{coefficient}" * bool(coefficient)
        )


def _product(*factors: str) -> str:
    return "0" if "0" in factors else " * ".join(x for x in factors if x != "1") or "1"


def _sum(parts: Iterable[str]) -> str:
    return " + ".join(each for each in parts if each != "0") or "0"


class Implied:
    """A recursive system of linear equations. Its moments are those given any covariates."""

    def __init__(self, writer: Writer) -> None:
        self.terms: dict[str, Sequence[Term]] = {}
        self.variances: dict[str, str] = {}  # of the residuals; a variable may have none
        self.correlations: dict[frozenset[str], str] = {}
        self._writer = writer
        self._known: dict[frozenset[str], str] = {}
        self._depths: dict[str, int] = {}
        self._statements: list[str] = []

    def _depth(self, name: str) -> int:
        if name not in self._depths:
            earlier = (self._depth(each.source) for each in self.terms.get(name, ()))
            self._depths[name] = 1 + max(earlier, default=-1)
        return self._depths[name]

    def _residual(self, first: str, second: str) -> str:
        a, b = self.variances.get(first, "0"), self.variances.get(second, "0")
        correlation = self.correlations.get(frozenset((first, second)), "0")
        return a if first == second else _product(correlation, f"sqrt({a} * {b})")

    def explained(self, first: str, second: str) -> str:
        """Return the covariance of two variables' linear predictors."""
        ours, theirs = self.terms.get(first, ()), self.terms.get(second, ())
        pairs = combinations_with_replacement(ours, 2) if first == second else product(ours, theirs)
        return _sum(
            _product(
                "2" if first == second and a != b else "1",
                a.coefficient,
                b.coefficient,
                self.covariance(a.source, b.source),
            )
            for a, b in pairs
            if "0" not in (a.coefficient, b.coefficient)
        )

    def covariance(self, first: str, second: str) -> str:
        """Return two variables' covariance. A sum gets a name, or the text would grow too fast."""
        if (pair := frozenset((first, second))) not in self._known:
            earlier, later = sorted((first, second), key=self._depth)
            parts = (
                _product(each.coefficient, self.covariance(each.source, earlier))
                for each in self.terms.get(later, ())
            )
            paths = self.explained(first, first) if first == second else _sum(parts)
            value = _sum([paths, self._residual(first, second)])
            if " + " in value:
                name = f"var_{first}" if first == second else f"cov_{earlier}_{later}"
                self._statements.append(f"{self._writer.name(name)} = {value}")
                value = self._writer.name(name)
            self._known[pair] = value
        return self._known[pair]

    def remainders(self, names: Iterable[str]) -> list[str]:
        """Write the residual variances that give these variables a variance of 1."""
        ordered = sorted(names, key=self._depth)
        self._known |= {frozenset([each]): "1" for each in ordered}
        for name in ordered:
            rest = self.explained(name, name)
            self._statements.append(f"{self.variances[name]} = 1" + f" - ({rest})" * (rest != "0"))
        return self._statements

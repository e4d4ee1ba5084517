"""The factors of the posterior density, in the sampler's slots and columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from facsem.algebra import matrices
from facsem.algebra.calculus import degree
from facsem.algebra.expansion import Linear, expand
from facsem.algebra.expressions import ZERO, Expr, leaves, log, shared, substitute_all, total
from facsem.model.structure import Block


@dataclass(frozen=True, eq=False)
class Factor:
    """Each unit's residuals are normal. `rest` adds to its log density, or is the whole of it."""

    level: int
    residuals: tuple[Expr, ...] = ()
    covariance: matrices.Triangle = field(default_factory=list)
    rest: Expr = ZERO
    block: Block | None = None
    bundled: Collection[Expr] = ()

    @cached_property
    def linear(self) -> list[Linear]:
        return [expand(residual, self.bundled) for residual in self.residuals]

    @cached_property
    def atoms(self) -> list[Expr]:
        return list(dict.fromkeys(atom for each in self.linear for atom in each))

    @cached_property
    def columns(self) -> set[Expr]:
        return set(leaves("column", *self.atoms, self.rest))

    @cached_property
    def slots(self) -> set[Expr]:
        cells = (cell for row in self.covariance for cell in row)
        return set(leaves("slot", *self.residuals, *cells, self.rest))

    @cached_property
    def opaque(self) -> set[Expr]:
        """The slots that stand inside a column, where cross-products cannot follow them."""
        return set(leaves("slot", *self.atoms))

    @cached_property
    def log_density(self) -> Expr:
        """Of one row, up to a constant."""
        factor = matrices.cholesky(self.covariance)
        residuals = [shared(residual) for residual in self.residuals]
        scores = [
            shared(
                total(weight * residual for weight, residual in zip(row, residuals, strict=False))
            )
            for row in matrices.inverse(factor)
        ]
        squares = [-0.5 * score * score for score in scores]
        return total([*squares, *(-log(row[-1]) for row in factor), self.rest])

    def holds(self, unknowns: Collection[Expr]) -> bool:
        return not (self.slots.isdisjoint(unknowns) and self.columns.isdisjoint(unknowns))

    def is_linear(self, columns: Collection[Expr]) -> bool:
        """Whether it is a normal density of these columns."""
        outside = any(each in columns for each in leaves("column", self.rest))
        return not outside and all(degree(atom, *columns) <= 1 for atom in self.atoms)

    def substituted(self, values: Mapping[Expr, Expr]) -> Factor:
        if not self.holds(values):
            return self
        *residuals, rest = substitute_all([*self.residuals, self.rest], values)
        return replace(self, residuals=tuple(residuals), rest=rest)

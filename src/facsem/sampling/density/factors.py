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
    """One factor of the posterior, for each unit of a level: N(residuals; 0, covariance) exp(rest).

    A factor that is not normal has no residuals, and `rest` is its whole log density.
    """

    level: int
    residuals: tuple[Expr, ...] = ()
    covariance: matrices.Triangle = field(default_factory=list)
    rest: Expr = ZERO
    block: Block | None = None
    bundled: Collection[Expr] = ()  # the observed columns, as `expand` takes them

    @cached_property
    def linear(self) -> list[Linear]:
        """Each residual as a linear combination: the coefficient of each of its atoms."""
        return [expand(residual, self.bundled) for residual in self.residuals]

    @cached_property
    def atoms(self) -> list[Expr]:
        """The columns, and functions of columns, of which the residuals are linear combinations."""
        return list(dict.fromkeys(atom for each in self.linear for atom in each))

    @cached_property
    def columns(self) -> set[Expr]:
        return set(leaves("column", *self.atoms, self.rest))

    @cached_property
    def slots(self) -> set[Expr]:
        cells = (cell for row in self.covariance for cell in row)
        return set(leaves("slot", *self.residuals, *cells, self.rest))

    @cached_property
    def coefficients_with(self) -> dict[Expr, list[tuple[int, Expr]]]:
        """For each slot, the residuals and atoms whose coefficients hold it."""
        found: dict[Expr, list[tuple[int, Expr]]] = {}
        for number, linear in enumerate(self.linear):
            for atom, coefficient in linear.items():
                for each in leaves("slot", coefficient):
                    found.setdefault(each, []).append((number, atom))
        return found

    @cached_property
    def slots_in_atoms(self) -> set[Expr]:
        """The slots inside atoms, such as a knot. Moving one changes the atoms' cross-products."""
        return set(leaves("slot", *self.atoms))

    @cached_property
    def log_density(self) -> Expr:
        """The log density of one unit, up to a constant."""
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

    def involves(self, unknowns: Collection[Expr]) -> bool:
        """Whether it depends on any of these slots or columns."""
        return not (self.slots.isdisjoint(unknowns) and self.columns.isdisjoint(unknowns))

    def is_linear(self, columns: Collection[Expr]) -> bool:
        """Whether, as a function of these columns, it is proportional to a normal density."""
        outside = any(each in columns for each in leaves("column", self.rest))
        return not outside and all(degree(atom, *columns) <= 1 for atom in self.atoms if atom.args)

    def substituted(self, values: Mapping[Expr, Expr]) -> Factor:
        if not self.involves(values):
            return self
        *residuals, rest = substitute_all([*self.residuals, self.rest], values)
        return replace(self, residuals=tuple(residuals), rest=rest)

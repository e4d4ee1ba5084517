"""How each parameter turns with the exploratory factors, and the refusal of those that cannot.

With f* = M f, slopes on the factors become b M^-1, their own coefficients M g, and their
covariances M S. A model can be rotated if that breaks none of its constraints. So whatever turns
must be free for all the factors or for none, and a parameter with several uses must turn alike in
each.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product

from facsem.algebra.expressions import ONE, ZERO, Expr, leaves, shared, sqrt, substitute, total
from facsem.errors import FacsemError, listed
from facsem.model.loading_rules import FactorSet
from facsem.model.priors.joint import SUPPORTS
from facsem.model.structure import Basis, Model, Parameter, roles

Sum = Sequence[tuple[Expr, Expr]]  # the weights of some columns


def refusal(factors: FactorSet, reason: str) -> FacsemError:
    return factors.at.error(
        f"the exploratory factors {listed(factors.names)} cannot be rotated, for {reason}"
    )


def refuse_priors(model: Model, turning: Collection[Expr]) -> None:
    """Refuse a prior, a bound or an inequality on a parameter that a rotation changes."""
    stated = [p for p in model.priors if p.chosen or p.positive]
    found = leaves("parameter", *(x for p in stated for x in (*p.parameters, p.log_density)))
    for value, each in model.parameters.items():
        found += leaves("parameter", *each.floors, *each.ceilings)
        found += [value] * (each != Parameter(each.role, *SUPPORTS.get(each.role, ())))
    for value in (x for x in found if x in turning):
        raise refusal(
            model.factor_sets[0],
            f"a prior or a bound of '{value.key}' would hold under one rotation only. Remove it, "
            "or fit confirmatory factors with priors on their cross-loadings",
        )


class Turning:
    """The rotated parameters of one group's model, in terms of the same symbols unrotated."""

    def __init__(
        self, model: Model, bases: Mapping[FactorSet, Basis], zeros: Mapping[Expr, Expr]
    ) -> None:
        """`zeros` are the parameters that are 0 before the rotation."""
        self._model, self._zeros = model, zeros
        self._sets = {column: each for each in model.factor_sets for column in each.factors}
        self._rows: dict[Expr, Sum] = {}  # each rotated factor in the unrotated ones
        self._columns: dict[Expr, Sum] = {}  # the weights that turn the slopes on it
        for each in model.factor_sets:
            turn, inverse = bases[each].matrices
            for k, factor in enumerate(each.factors):
                self._rows[factor] = [*zip(turn[k], each.factors, strict=True)]
                self._columns[factor] = [*zip((x[k] for x in inverse), each.factors, strict=True)]
        self._names = {each.response: each.name for each in model.equations}
        self._covariances: dict[tuple[Expr, Expr], Expr] = {}
        self._spreads: dict[tuple[Expr, Expr], Expr] = {}  # the parameters of those
        for block in model.blocks if self._sets else ():
            for (i, a), (j, b) in product(enumerate(block.equations), repeat=2):
                pair = a.response, b.response
                given = block.covariances.get((max(i, j), min(i, j)))
                self._covariances[pair] = block.covariance(i, j)
                self._spreads[pair] = a.variance if i == j else given or block.correlation(i, j)

    @property
    def scores(self) -> dict[Expr, Expr]:
        return {column: total(w * x for w, x in row) for column, row in self._rows.items()}

    def _sum(self, table: Mapping[tuple[Expr, Expr], Expr], left: Sum, right: Sum) -> Expr:
        cells = (v * w * table.get((a, b), ZERO) for (v, a), (w, b) in product(left, right))
        return shared(substitute(total(cells), self._zeros))

    def _row(self, column: Expr) -> Sum:
        return self._rows.get(column, [(ONE, column)])

    def _are_free(self, table: Mapping[tuple[Expr, Expr], Expr], left: Sum, right: Sum) -> bool:
        cells = [table.get((a, b), ZERO) for (_, a), (_, b) in product(left, right)]
        return all(each.op == "parameter" for each in cells)

    def uses(self) -> Iterator[tuple[Expr, Expr, FactorSet]]:
        """Yield each use of a parameter that turns, with its rotated value and its factors."""
        self._check_terms()
        yield from self._coefficients()
        yield from self._variances_and_covariances()

    def _check_terms(self) -> None:
        if self._model.lags and self._sets:
            raise refusal(self._model.factor_sets[0], "the model has lags")
        for equation in self._model.equations:
            if equation.variance_terms and equation.response in self._sets:
                raise refusal(self._sets[equation.response], f"var({equation.name}) is modelled")
            for term in equation.all_terms:
                for own in (self._sets[x] for x in leaves("column", term.value) if x in self._sets):
                    where = f"the term '{term.name}' of '{equation.name}'"
                    if own is self._sets.get(equation.response):
                        raise refusal(own, f"{where} is one of them. Let them correlate")
                    if term.value not in self._sets or term not in equation.terms:
                        raise refusal(own, f"{where} is no plain slope on one of them")

    def _coefficients(self) -> Iterator[tuple[Expr, Expr, FactorSet]]:
        terms = {(e.response, t.value): t for e in self._model.equations for t in e.terms}
        table = {key: term.coefficient for key, term in terms.items()}
        for (outcome, source), term in terms.items():
            own = self._sets.get(outcome) or self._sets.get(source)
            if own and term.coefficient is not ZERO:
                left, right = self._row(outcome), self._columns.get(source, [(ONE, source)])
                if not self._are_free(table, left, right):
                    raise refusal(
                        own,
                        f"'{self._names[outcome]} ~ {term.name}' is not free for each of them. "
                        "Write that path for all of them, or for none",
                    )
                yield term.coefficient, self._sum(table, left, right), own

    def is_standard(self, factors: FactorSet) -> bool:
        """Whether the unrotated factors are uncorrelated, with variances of 1."""
        pairs = product(factors.factors, repeat=2)
        return all(
            substitute(self._spreads.get((a, b), ZERO), self._zeros) is (ONE if a is b else ZERO)
            for a, b in pairs
        )

    def _variance(self, column: Expr) -> Expr:
        if column in self._sets and self.is_standard(self._sets[column]):
            return ONE
        return self._sum(self._covariances, self._row(column), self._row(column))

    def _variances_and_covariances(self) -> Iterator[tuple[Expr, Expr, FactorSet]]:
        for own in self._model.factor_sets:
            row, is_standard = self._rows[own.factors[0]], self.is_standard(own)
            pairs = [(a, b) for a, b in product(own.factors, repeat=2) if a is not b]
            are_correlated = all(self._spreads.get(x, ZERO).op == "parameter" for x in pairs)
            if not (
                (is_standard and (are_correlated or own.criterion.is_orthogonal))
                or (own.follows and self._are_free(self._spreads, row, row))
            ):
                raise refusal(
                    own,
                    "their variances or correlations are constrained. Leave those to the rotation. "
                    "Factors with equal loadings may have all of them equal, or none",
                )
        for (a, b), value in self._spreads.items():
            if (
                (own_set := self._sets.get(a))
                and value is not ZERO
                and (a is not b or value.varies)
            ):
                left, right = self._row(a), self._row(b)
                if own_set is not self._sets.get(b) and not self._are_free(
                    self._spreads, left, right
                ):
                    raise refusal(
                        own_set,
                        f"'{self._names[a]} ~~ {self._names[b]}' is not free for each of them. "
                        "Write that correlation for all of them, or for none",
                    )
                if b in self._sets and [*self._sets].index(a) > [*self._sets].index(b):
                    continue  # it is yielded the other way round
                rotated = self._sum(self._covariances, left, right)
                if self._model.parameters[value].role == "correlation":
                    rotated = rotated / sqrt(self._variance(a) * self._variance(b))
                yield value, rotated, own_set

    def other_uses(self) -> Iterator[Expr]:
        """Yield the parameters of the places that do not turn."""
        for equation in self._model.equations:
            is_factor = equation.response in self._sets
            yield from leaves("parameter", *(term.value for term in equation.all_terms))
            for term in () if is_factor else equation.all_terms:
                yield from () if term.value in self._sets else leaves("parameter", term.coefficient)
        for pair, value in self._spreads.items():
            yield from leaves("parameter", value) if self._sets.keys().isdisjoint(pair) else ()
        found = roles(self._model.submodels, [])
        yield from leaves(
            "parameter", *(x for x, role in found if role not in ("coefficient", "variance"))
        )

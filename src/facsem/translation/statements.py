"""The MODEL statements of one group. They leave out what a facsem script assumes anyway."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from facsem.algebra.expressions import ONE, ZERO
from facsem.translation.parameters import BETWEEN, WITHIN, ParameterList, Row
from facsem.translation.script import Piece, Statement
from facsem.translation.variables import Variables

# Gives a row's `@value` or `@label`, or nothing. With True, a free row gets a label in any case.
Modifier = Callable[[Row, bool], str]


class ModelStatements:
    def __init__(self, model: ParameterList, variables: Variables, modifier: Modifier) -> None:
        self._model, self._variables, self._modifier = model, variables, modifier

    def of(self, rows: Sequence[Row]) -> Iterator[Statement]:
        """Yield the statements for the rows of one group and level."""
        modelled = {row.lhs for row in rows if row.is_variance}
        rows = [row for row in rows if not self._is_idle(row, modelled)]
        opened = {row.outcome for row in rows if row.is_path or row.op == "|"}
        opened |= {name for row in rows if row.is_covariance for name in (row.lhs, row.rhs)}
        yield from self._loadings([row for row in rows if row.op == "=~"])
        yield from self._lists(rows, lambda row: row.op == "~", "~", self._slope)
        yield from self._lists(rows, lambda row: row.is_covariance, "~~", self._covariance)
        for row in (each for each in rows if each.is_variance):
            yield from self._variance(row, row.lhs in opened)
        yield from self._intercepts([row for row in rows if row.op == "~1"])
        yield from self._lists(rows, lambda row: row.op == "|", "|", self._threshold)

    def _is_idle(self, row: Row, modelled: set[str]) -> bool:
        """Whether a row is a zero that need not be said. A given predictor stays in the model."""
        if row.value is not ZERO:
            return False
        if row.op == "~":
            return not modelled.isdisjoint(row.sources)
        return row.is_covariance or (row.op == "=~" and self._is_latent(row, row.rhs))

    def _name(self, row: Row, name: str) -> str:
        return self._variables.name(row.level, name)

    def _is_latent(self, row: Row, name: str) -> bool:
        return self._variables.is_latent(row.level, name)

    def _lists(
        self,
        rows: Sequence[Row],
        is_chosen: Callable[[Row], bool],
        operator: str,
        write: Callable[[Row, bool], str],
    ) -> Iterator[Statement]:
        """Yield a statement for each left side. `write` is told whether a term is the first."""
        by_left: dict[str, list[Row]] = defaultdict(list)
        for row in filter(is_chosen, rows):
            by_left[row.lhs].append(row)
        for first, *rest in by_left.values():
            head = f"{self._name(first, first.lhs)} {operator} {write(first, True)}"
            yield [(head, first.at), *((write(row, False), row.at) for row in rest)]

    def _loadings(self, rows: Sequence[Row]) -> Iterator[Statement]:
        """Yield each set of exploratory factors, and then the loadings that those do not say."""
        places, rotated = {(row.group, row.level) for row in rows}, set[str]()
        for each in (x for x in self._model.exploratory if (x.group, x.level) in places):
            factors, items = (
                " ".join(self._variables.name(each.level, x) for x in names)
                for names in (each.factors, each.items)
            )
            rotated.update(each.factors)
            yield [(f"{factors} -> {items} | {each.rule}", each.at)]

        def is_needed(row: Row) -> bool:
            return row.lhs not in rotated or bool(self._modifier(row, False))

        def written(row: Row, is_first: bool) -> str:
            is_marker = is_first and row.lhs not in rotated
            return self._name(row, row.rhs) + self._modifier(row, is_marker)

        yield from self._lists(rows, is_needed, "->", written)

    def _slope(self, row: Row, _: bool) -> str:
        return self._variables.term(row) + self._modifier(row, False)

    def _threshold(self, row: Row, _: bool) -> str:
        return row.rhs + self._modifier(row, False)

    def _covariance(self, row: Row, _: bool) -> str:
        modifier = self._modifier(row, False)
        is_plain = row.correlation is not None or not modifier
        return self._name(row, row.rhs) + (modifier if is_plain else f"@cov({modifier[1:]})")

    def _variance(self, row: Row, is_opened: bool) -> Iterator[Statement]:
        name, is_ordinal = self._name(row, row.lhs), row.lhs in self._model.ordinal
        modifier = "" if is_ordinal and row.value is ONE else self._modifier(row, is_ordinal)
        if modifier or not (is_opened or self._is_latent(row, row.lhs)):
            yield [(f"{name} ~~ {name}{modifier}", row.at)]

    def _intercepts(self, rows: Sequence[Row]) -> Iterator[Statement]:
        """Yield the intercepts, with those that read alike in one statement."""
        alike: dict[str, list[Piece]] = defaultdict(list)
        for row in rows:
            if text := self._intercept(row):
                alike[text].append((self._name(row, row.lhs), row.at))
        for text, (first, *rest) in alike.items():
            yield (
                [("{", None), first, *rest, (f"}} ~ {text}", None)]
                if rest
                else [
                    first,
                    (f"~ {text}", None),
                ]
            )

    def _intercept(self, row: Row) -> str:
        text, is_split = f"1{self._modifier(row, False)}", row.lhs in self._variables.split
        if self._is_latent(row, row.lhs):
            # With groups, or after an `@`, a latent's intercept may be free unless it is written.
            is_implied = row.value is ZERO and not is_split and len(self._model.groups) == 1
            return "" if is_implied else text
        if is_split:
            part = f"1@{self._variables.name(BETWEEN, row.lhs)}"
            return part if row.value is ZERO else f"{part} {text}"
        if self._model.has_levels and row.level == WITHIN:
            return f"{text} | 1@0"
        return "" if text == "1" else text

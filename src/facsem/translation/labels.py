"""The script's names for parameters, and for what is computed from them."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

from facsem.algebra.expressions import Expr, leaves, named, walk
from facsem.translation.formulas import formula
from facsem.translation.names import Names
from facsem.translation.parameters import BETWEEN, ParameterList, Row
from facsem.translation.script import Statement

_WORDS = {"=~": "by", "~": "on", "~~": "with", "~1": "intercept", "|": ""}


def modified(row: Row) -> Expr:
    """Return what follows a row's `@`."""
    return row.correlation or row.value


class Labels:
    """Names every parameter. The script shows a name only if it is the user's, or is needed."""

    def __init__(self, model: ParameterList, names: Names) -> None:
        self._model, self._names = model, names
        self._given = {named(d.name, d.value): names.new(d.name) for d in model.definitions}
        self._rows: dict[Expr, list[Row]] = defaultdict(list)
        for row in (each for each in model.rows if modified(each).varies):
            self._rows[modified(row)].append(row)
        for value, rows in sorted(self._rows.items(), key=lambda pair: not _own_label(pair[1])):
            if value.op == "parameter":
                self._given[value] = names.new(_own_label(rows) or self._description(rows))
        roots = [side for each in model.constraints for side in (each.left, each.right)]
        roots += [named(each.name, each.value) for each in model.definitions]
        roots += [value for value in self._rows if value.op != "parameter"]
        self.computed = leaves("named", *roots)
        self._shown = {*walk(roots), *(prior.parameter for prior in model.priors)}
        self._shown |= {x for x, rows in self._rows.items() if len(rows) > 1 or _own_label(rows)}
        self._copies: dict[tuple[Expr, Hashable], tuple[str, Row]] = {}
        self._unshared: dict[tuple[int, str], str] = {}

    def _description(self, rows: list[Row]) -> str:
        row = rows[0]
        words = [row.lhs, "var"] if row.is_variance else [row.lhs, _WORDS[row.op], row.rhs]
        words += ["correlation"] * (row.correlation is not None) + ["between"] * (
            row.level == BETWEEN
        )
        if len(self._model.groups) > 1 and len({each.group for each in rows}) == 1:
            words.append(f"g{row.group + 1}")
        return "_".join(filter(None, words))

    def name(self, value: Expr) -> str:
        """Return the name of a parameter, or of a named expression."""
        if value not in self._given:
            self._given[value] = self._names.new(value.key)
        return self._given[value]

    def formula(self, value: Expr) -> str:
        return formula(value, self.name)

    def _kind(self, row: Row) -> Hashable:
        """A label names one kind of parameter. On thresholds, it also pools the categories."""
        if row.op == "|":
            return self._model.ordinal[row.lhs].codes
        return "variance" if row.is_variance else "covariance" if row.op == "~~" else "coefficient"

    def modifier(self, row: Row, needs_label: bool) -> str:
        """Return a row's `@value` or `@label`, or nothing if it is free and needs no label."""
        value = modified(row)
        if value in self._shown or not value.varies:
            return f"@{self._label(row) if value.varies else self.formula(value)}"
        if needs_label and len(self._model.groups) > 1:  # it is each group's own, under one name
            if (key := (row.level, str(row))) not in self._unshared:
                self._unshared[key] = self._names.new(self.name(value).rpartition("_g")[0])
            return f"@{self._unshared[key]}"
        return f"@{self.name(value)}" if needs_label else ""

    def _label(self, row: Row) -> str:
        value = modified(row)
        first = min(self._rows[value], key=lambda each: not each.is_variance)
        if value.op != "parameter" or self._kind(row) == self._kind(first):
            return self.name(value)
        if (key := (value, self._kind(row))) not in self._copies:
            self._copies[key] = self._names.new(self.name(value)), row
        return self._copies[key][0]

    def copies(self) -> Iterator[Statement]:
        """Yield the statements that tie a parameter's labels, if it has several."""
        for (value, _), (name, row) in self._copies.items():
            yield [(f"{name} == {self.name(value)}", row.at)]

    def shared(self) -> list[str]:
        """Return the labels of the parameters that several groups have."""
        pairs = {(x, row.group): None for row in self._model.rows for x in self._parameters(row)}
        counts = Counter(value for value, _ in pairs)
        return [self.name(value) for value, count in counts.items() if count > 1]

    def _parameters(self, row: Row) -> list[Expr]:
        return leaves("parameter", modified(row))


def _own_label(rows: list[Row]) -> str:
    """Return the label that the user gave, if there is one. Those like `.p2.` are not theirs."""
    labels = (row.label for row in rows if row.correlation is None)
    return next((x for x in labels if x and not x.startswith(".") and "~" not in x), "")

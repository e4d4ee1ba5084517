"""TRANSFORM and FILTER: computed once from the data, before there is a model."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr, column, constant, evaluate
from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.data.suspects import code_warning, likely_codes
from facsem.errors import DataError, ScriptError, suggestion
from facsem.language.syntax import Call, Name, Node, Number, Operation, Script, spell
from facsem.language.tokens import is_name
from facsem.model.reading.translation import STATISTICS, Translator

MOST_TRANSFORMS = 2000


def unknown_variable(name: Name, dataset: Dataset, others: Iterable[str] = ()) -> ScriptError:
    # A wrong sheet, separator or encoding shows first as a name that is not found.
    guesses = [text for text in dataset.notes if "ENCODING" in text and not name.word.isascii()]
    doubts = "".join(f" ({text})" for text in [*guesses, *dataset.warnings][:2])
    spellable = [each for each in dataset.names if is_name(each)]
    for label in map(str, dataset.frame.columns):
        words = re.findall(r"\w+", label.lower())
        if label not in spellable and name.key in (*words, "_".join(words), "".join(words)):
            return name.at.error(
                f"unknown variable '{name.word}'; a script cannot spell the column {label!r}, "
                f"so rename it with letters, digits, '_' and '.' only{doubts}"
            )
    hint = suggestion(name.word, [*spellable, *others])
    hint = hint or "; it is neither a column of the data nor declared under LATENT"
    return name.at.error(f"unknown variable '{name.word}'{hint}{doubts}")


def column_named(name: Name, dataset: Dataset) -> str:
    found = dataset.find(name.word)
    if found is None:
        raise unknown_variable(name, dataset)
    return found


class _Calculator(Translator):
    """Evaluates each operation at once, so that a missing value survives `0 * x` and `x - x`."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self._values: dict[Expr, Vector] = {}

    def _stored(self, values: Vector) -> Expr:
        """Store the values under a new column, and return that column."""
        symbol = column(str(len(self._values)))
        self._values[symbol] = np.broadcast_to(values, len(self.dataset))
        return symbol

    def _evaluate(self, value: Expr) -> Vector:
        return np.array(np.broadcast_to(evaluate(value, self._values), len(self.dataset)))

    def name(self, name: Name) -> Expr:
        found = column_named(name, self.dataset)
        coded = self.dataset.coded(found)
        if coded.is_text:
            raise name.at.error(f"'{found}' holds text, which cannot be computed with; recode it")
        return self._stored(coded.values)

    def operands(self, node: Operation | Call) -> list[Expr]:
        """Compare a column of labels by their spelling, as floats would confuse 1.1 with 1.10."""
        if isinstance(node, Operation) and node.operator in ("==", "!="):
            name, number = sorted(node.operands, key=lambda each: isinstance(each, Number))
            if isinstance(name, Name) and isinstance(number, Number):
                coded = self.dataset.categorical(column_named(name, self.dataset))
                levels = coded.declared if coded.is_text else None
                if levels and (k := levels.find(number.at.text)) is not None:
                    return [self._stored(coded.values), constant(levels.codes[k])]
        return super().operands(node)

    def observed(self, node: Node) -> Vector:
        if isinstance(node, Name) and (found := self.dataset.find(node.word)):
            return self.dataset.coded(found).values
        return self._evaluate(self.expression(node))

    def missingness(self, node: Call) -> Expr:
        first = self.observed(node.operands[0])
        if node.function.key == "ismissing":
            return self._stored(np.isnan(first).astype(np.float64))
        return self._stored(np.where(first == 0, self.observed(node.operands[1]), np.nan))

    def apply(self, operation: Callable[..., Expr], operands: list[Expr]) -> Expr:
        symbols = [self._stored(self._evaluate(operand)) for operand in operands]
        return self._stored(self._evaluate(operation(*symbols)))

    def checked(self, node: Node, role: str) -> Vector:
        """Evaluate an expression, which must be defined wherever its variables are observed."""
        values, gaps = self._evaluate(self.expression(node)), np.zeros(len(self.dataset), bool)
        for source in _sources(node):
            gaps |= np.isnan(self.observed(source))
        if (faulty := np.flatnonzero(np.isinf(values) | (np.isnan(values) & ~gaps))).size:
            raise DataError(
                f"{role}, {spell(node)}, is undefined or infinite in {self.dataset.rows(faulty)}; "
                "shift its argument, or make those rows missing with missing()"
            )
        return values


def _sources(node: Node) -> list[Node]:
    """Return the parts of an expression that may legitimately be missing."""
    if isinstance(node, Name) or (isinstance(node, Call) and node.function.key == "missing"):
        return [node]
    return [source for operand in getattr(node, "operands", ()) for source in _sources(operand)]


def parts_of(node: Node) -> Iterator[Node]:
    yield node
    for operand in getattr(node, "operands", ()):
        yield from parts_of(operand)


def computed(node: Node, dataset: Dataset, role: str) -> Vector:
    """Evaluate an expression in a table's columns. `role` names it in errors."""
    return _Calculator(dataset).checked(node, role)


def is_statistic(node: Node) -> bool:
    return isinstance(node, Call) and len(node.operands) == 1 and node.function.key in STATISTICS


def uses_statistics(node: Node) -> bool:
    """Whether an expression's value in one row depends on other rows, as `x - mean(x)` does."""
    return any(map(is_statistic, parts_of(node)))


def _columns_with_codes(node: Node, dataset: Dataset) -> dict[str, Vector]:
    """Return the columns with likely missing codes that a transform would use as numbers."""
    parts = list(parts_of(node))
    if any(isinstance(part, Call) and part.function.key == "missing" for part in parts):
        return {}
    mentioned = {part.value for part in parts if isinstance(part, Number)}
    names = {column_named(name, dataset) for name in parts if isinstance(name, Name)}
    columns = {name: dataset.coded(name).values for name in sorted(names)}
    return {
        name: values
        for name, values in columns.items()
        if {abs(code) for code in _codes(name, values, dataset)} - mentioned
    }


def _codes(name: str, values: Vector, dataset: Dataset) -> list[float]:
    return likely_codes(values, dataset.value_labels.get(name, {}), is_count=False)


class _NewRowCalculator(_Calculator):
    """A calculator for new rows, in which a statistic such as mean(x) keeps its fitted value."""

    def __init__(self, dataset: Dataset, fitted: Dataset) -> None:
        super().__init__(dataset)
        self._fitted = _Calculator(fitted)

    def expression(self, node: Node) -> Expr:
        if is_statistic(node):
            return self._fitted.expression(node)
        return super().expression(node)


def transformed_like(script: Script, fitted: Dataset, new: Dataset) -> Dataset:
    """Apply to new rows each transform whose inputs they have. No row is filtered out."""
    for statement in script.transforms:
        name, role = statement.name.word, f"the transform '{statement.name.word}'"
        if all(new.find(part.word) for part in parts_of(statement.value) if isinstance(part, Name)):
            new = new.with_column(
                name, _NewRowCalculator(new, fitted).checked(statement.value, role)
            )
        fitted = fitted.with_column(name, _Calculator(fitted).checked(statement.value, role))
    return new


def prepare(script: Script, dataset: Dataset, notes: list[str]) -> Dataset:
    """Return the data after TRANSFORM and FILTER, and add to `notes` what they did."""
    for statement in script.transforms[MOST_TRANSFORMS:]:
        raise statement.at.error(
            f"TRANSFORM may compute up to {MOST_TRANSFORMS:,} variables; add the others to the data"
        )
    suspects: dict[str, Vector] = {}
    for statement in script.transforms:
        name = statement.name.word
        values = _Calculator(dataset).checked(statement.value, f"the transform '{name}'")
        suspects = _columns_with_codes(statement.value, dataset) | suspects
        if dataset.find(name):
            notes.append(f"TRANSFORM replaces the column '{name}'.")
        dataset = dataset.with_column(name, values)
    for condition in script.filters:
        kept = np.nan_to_num(_Calculator(dataset).checked(condition, "the filter")) != 0
        if not kept.any():
            raise condition.at.error("no row passes this filter")
        notes.append(f"FILTER keeps {kept.sum():,} of {kept.size:,} rows: {spell(condition)}.")
        dataset = dataset.with_rows(kept)
        suspects = {name: values[kept] for name, values in suspects.items()}
    warnings = [
        code_warning(name, values, codes, dataset.missing_code)
        for name, values in suspects.items()
        if (codes := _codes(name, values, dataset))
    ]
    return replace(dataset, code_warnings=tuple(warnings))

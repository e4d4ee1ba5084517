"""The rules that the user asks for, with `derived=`, `where=`, `bounds=` and `delta=`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.errors import DataError, FacsemError, listed
from facsem.model.imputation.follow_ups import FollowUp
from facsem.model.imputation.formulas import Formula
from facsem.model.imputation.rule import (
    Rule,
    codes_by_word,
    gaps_of,
    values_of,
    with_codes,
    with_series,
)
from facsem.model.reading.preparation import uses_statistics


@dataclass(frozen=True)
class Derived(Rule):
    """A column that is computed by a formula, wherever it or any of its inputs is missing."""

    formula: str
    sources: Sequence[str]

    def inputs(self) -> Sequence[str]:
        return self.sources

    def values(self, data: Dataset) -> Vector:
        return Formula(self.formula, "derived", data).values(f"the derived column '{self.name}'")

    def blank(self, data: Dataset) -> Dataset:
        if self.name not in data.names:
            data = with_series(data, self.name, pd.Series(np.full(len(data), np.nan)))
        stale = np.any([np.zeros(len(data), bool), *(gaps_of(data, x) for x in self.sources)], 0)
        if uses_statistics(Formula(self.formula, "derived", data).node):
            stale[:] = stale.any()  # a mean changes in every row
        data = with_codes(data, self.name, stale, np.nan)
        return with_codes(data, self.name, ~stale & gaps_of(data, self.name), self.values(data))

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        try:
            return with_codes(data, self.name, gaps_of(data, self.name), self.values(data))
        except DataError as fault:
            raise DataError(
                f"after imputing, {str(fault).partition(';')[0]}; give bounds= for "
                f"{listed(self.sources)} that keep it defined"
            ) from None


@dataclass(frozen=True)
class Condition(Rule):
    """A column that is imputed only in the rows where a condition holds."""

    formula: str
    sources: Sequence[str]

    def inputs(self) -> Sequence[str]:
        return self.sources

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        holds = Formula(self.formula, "where", data).values(f"the condition of '{self.name}'")
        rows = gaps_of(incomplete, self.name) & (np.nan_to_num(holds) == 0)
        return with_codes(data, self.name, rows, np.nan)


@dataclass(frozen=True)
class Bounds(Rule):
    """The least and the greatest value that may be imputed. `results/adjustments` applies them."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Delta(Rule):
    """A shift of a column's imputed values. `results/adjustments` applies it."""

    formula: str

    def values(self, data: Dataset) -> Vector:
        return Formula(self.formula, "delta", data).values(f"the delta of '{self.name}'")


def _formula(keyword: str, name: str, text: object, data: Dataset, example: str) -> Formula:
    if not isinstance(text, str):
        raise FacsemError(
            f"{keyword}= takes text for '{name}', such as \"{example}\", not {type(text).__name__}"
        )
    formula = Formula(text, keyword, data)
    formula.check_categories()
    return formula


def derived_rules(formulas: Mapping[str, object], data: Dataset) -> Iterator[Derived]:
    for name in (each for each in formulas if each not in data.names):
        data = with_series(data, name, pd.Series(np.full(len(data), np.nan)))
    for name, text in formulas.items():
        sources = _formula("derived", name, text, data, "weight / height^2").inputs()
        if name in sources:
            raise DataError(f"derived= computes '{name}' from itself; for that, use transform=")
        if data.coded(name).is_text:
            raise DataError(
                f"derived= gives numbers, but '{name}' holds text; derive a column of a new name"
            )
        yield Derived(name, str(text), sources)


def derived_warnings(rule: Derived, given: Dataset, incomplete: Dataset) -> Iterator[str]:
    """Warn if a formula contradicts the column in rows where nothing is missing."""
    if rule.name in given.names:
        seen = values_of(given, rule.name)
        errors = np.abs(rule.values(incomplete) - seen)
        if (
            np.isfinite(errors).any()
            and (rows := np.flatnonzero(errors > 0.15 * np.nanstd(seen))).size
        ):
            yield (
                f"'{rule.name}' differs from {rule.formula} in {given.rows(rows)}, where nothing "
                "is missing. Those values are kept; check the formula and its units."
            )


def where_rule(name: str, condition: object, data: Dataset, gates: Sequence[str]) -> Rule:
    """Read a condition. One on a single categorical column also tells of that column's gaps."""
    formula = _formula("where", name, condition, data, "smokes == 'yes'")
    sources, holds = formula.inputs(), formula.values(f"the condition of '{name}'")
    if name in sources:
        raise DataError(f"where= makes '{name}' depend on itself; to limit its values, use bounds=")
    if not (np.isnan(holds) | (holds != 0)).any():
        raise DataError(f"where= has a condition for '{name}' that no row meets; correct it")
    if len(sources) == 1 and sources[0] in gates and gaps_of(data, name)[holds == 0].all():
        gate = values_of(data, sources[0])
        answers = [w for w, x in codes_by_word(data, sources[0]).items() if holds[gate == x].any()]
        if np.isnan(holds[np.isnan(gate)]).all():
            return FollowUp(name, sources[0], answers)
    return Condition(name, str(condition), sources)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def bounds_rule(name: str, ends: object, data: Dataset) -> Bounds:
    pair = list(ends) if isinstance(ends, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(each is None or _is_number(each) for each in pair):
        raise FacsemError(
            f"bounds= takes a lower and an upper bound for '{name}', such as (0, 100) or "
            f"(0, None), not {ends!r}"
        )
    lower, upper = (
        float(x if x is not None else y) for x, y in zip(pair, (-np.inf, np.inf), strict=True)
    )
    if not lower < upper:
        raise FacsemError(f"bounds= needs the lower bound of '{name}' first, and below the upper")
    if data.coded(name).is_text:
        raise DataError(f"'{name}' holds text, which has no bounds; take it out of bounds=")
    values = values_of(data, name)
    if (rows := np.flatnonzero((values < lower) | (values > upper))).size:
        raise DataError(
            f"'{name}' is outside its bounds, {lower:g} to {upper:g}, in {data.rows(rows)} "
            f"({listed([f'{x:g}' for x in values[rows]])}); widen them, or correct those values"
        )
    return Bounds(name, lower, upper)


def delta_rule(name: str, shift: object, data: Dataset) -> Delta:
    if _is_number(shift) and math.isfinite(shift := float(shift)):  # type: ignore[arg-type]
        shift = repr(shift)
    elif not isinstance(shift, str):
        raise FacsemError(
            f"delta= takes a number for '{name}', or text such as \"-5 * (arm == 'drug')\", not "
            f"{type(shift).__name__ if not isinstance(shift, float) else shift}"
        )
    _formula("delta", name, shift, data, "")
    rule = Delta(name, shift)
    if (rows := np.flatnonzero(np.isnan(rule.values(data)) & gaps_of(data, name))).size:
        raise DataError(
            f"the delta of '{name}' is missing in {data.rows(rows)}; let it depend on complete "
            "columns only"
        )
    return rule

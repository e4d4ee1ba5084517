"""Totals, means and other linear functions of a table's columns.

A total is left out of the model, and computed again from its imputed items. Where it is observed
though items are not, it is one of two things. If it was computed over the answered items alone, as
pandas and SPSS do by default, it is wrong there, and is replaced. Otherwise it is known to be their
true total, and the imputed items must add up to it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from facsem.arrays import Mask, Matrix, Vector
from facsem.data.cluster_levels import last_digits
from facsem.data.collinearity import redundant
from facsem.data.dataset import Dataset
from facsem.model.imputation.rule import Rule, gaps_of, values_of, with_codes

_FEWEST_ROWS = 10  # that must bear a formula out
_AGREEING = 0.98  # the share of rows that must, as totals added by hand have slips
_SCREENED_ROWS, _SCREENED_CORRELATION = 600, 0.8
_COARSEST = 0.15  # in standard deviations; a larger error is not put down to rounding
_NAMED_AS_TOTAL = re.compile(r"total|sum|mean|avg|average|change|diff|gain", re.IGNORECASE)


@dataclass(frozen=True)
class Total(Rule):
    """A column that is `constant + sum(weights * items)`."""

    items: Sequence[str]
    weights: Sequence[float]
    constant: float = 0.0
    decimals: int | None = None  # if it is rounded
    stale_rows: int = 0  # in which it is observed, but is not the total of all the items

    def inputs(self) -> Sequence[str]:
        return self.items

    def table(self, data: Dataset) -> Matrix:
        return np.array([values_of(data, item) for item in self.items])

    def blank(self, data: Dataset) -> Dataset:
        if not self.stale_rows:
            return data
        return with_codes(data, self.name, np.isnan(self.table(data).sum(axis=0)), np.nan)

    def for_model(self, data: Dataset) -> Dataset:
        """Fill in an item that is the only one missing where the total is known."""
        table = self.table(data)
        for k, (rows, values) in enumerate(_deduced(self, values_of(data, self.name), table)):
            is_whole = (
                not (table[k] % 1 > 0).any()
                and np.abs(values - values.round())[rows].max(initial=0) < 0.5
            )
            data = with_codes(data, self.items[k], rows, values.round() if is_whole else values)
        return data

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        values = self.constant + np.array(self.weights) @ self.table(data)
        # Rounding also removes the last bits' error, which would keep a sum from being whole.
        digits = 13 - int(np.log10(np.nanmax(np.abs(values), initial=1e-280)))
        values = values.round(digits if self.decimals is None else self.decimals)
        return with_codes(data, self.name, gaps_of(data, self.name), values)

    def describe(self) -> str:
        weights, items = np.array(self.weights), self.items
        shown = ", ".join(items if len(items) <= 8 else [*items[:3], "...", items[-1]])
        if len(items) > 1 and not self.constant and (weights == weights[0]).all():
            for word, weight in (("sum", 1), ("mean", 1 / len(items))):
                if np.isclose(weights[0], weight):
                    return f"the {word} of {shown}"
        return f"a linear function of {shown}"


def _deduced(total: Total, values: Vector, table: Matrix) -> Iterator[tuple[Mask, Vector]]:
    """Yield for each item the rows in which the total determines it, and its values there."""
    gaps, weights = np.isnan(table), np.array(total.weights)
    rest = values - total.constant - weights @ np.nan_to_num(table)
    rows = (gaps.sum(axis=0) == 1) & ~np.isnan(values)
    return ((rows & own, rest / weight) for own, weight in zip(gaps, weights, strict=True))


class _Relation(NamedTuple):
    weights: dict[str, float]  # by item
    constant: float = 0.0


def find_totals(
    columns: Mapping[str, Vector],
    candidates: Sequence[str],
    categorical: Sequence[str] = (),
    plain_only: bool = False,
) -> list[Total]:
    """Return the candidates that are linear functions of other columns, in terms of base items.

    Plain sums and means are sought first, since they can be recognized in incomplete rows too.
    """
    pool, found = dict(columns), dict[str, _Relation]()

    def take(name: str, relation: _Relation) -> None:
        if not _total(name, relation, pool, categorical).stale_rows or name not in plain:
            name, relation = _oriented(name, relation, pool, candidates)
        found[name] = relation
        del pool[name]

    plain = set[str]()
    while True:  # a subscale among the items may hide their total until it is taken out
        count = len(found)
        for name in (x for x in candidates if x in pool):
            if len(pool) > 2 and (relation := _plain_score(name, pool)):
                plain.add(name)
                take(name, relation)
        if len(found) == count:
            break
    while len(pool) > 1 and not plain_only:
        order = [x for x in reversed(candidates) if x in pool]
        rows = {name: values[None] for name, values in pool.items()}
        if not (pair := next(redundant(rows, order), None) if order else None):
            break
        take(pair[0], _fitted(*pair, pool))
    return [_total(x, _in_base_items(found[x], found), columns, categorical) for x in found]


def _plain_score(name: str, pool: Mapping[str, Vector]) -> _Relation | None:
    """Return the relation if a column is the sum or the mean of some others."""
    target, others = pool[name], [each for each in pool if each != name]
    rows = np.flatnonzero(~np.isnan(target))
    if rows.size < _FEWEST_ROWS or np.unique(target[rows]).size < 3:
        return None
    rows = rows[:: 1 + rows.size // _SCREENED_ROWS]
    table = np.array([pool[each][rows] for each in others])
    gaps, zeros = np.isnan(table), np.nan_to_num(table)
    means = zeros.sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1)
    for filled in (zeros, zeros + gaps * means[:, None]):
        for chosen in _likely_items(filled, target[rows]):
            items = [others[k] for k in chosen]
            for weight in (1.0, 1 / len(items)):
                relation = _Relation(dict.fromkeys(items, weight))
                if _holds(target, relation, np.array([pool[each] for each in items])):
                    return relation
    return None


def _likely_items(table: Matrix, target: Vector) -> Iterator[list[int]]:
    """Yield sets of rows of the table whose plain sum correlates best with the target.

    First comes the best run of neighbours. Then items are added and dropped while that helps.
    """
    table, target = table - table.mean(axis=1, keepdims=True), target - target.mean()
    products, shared = table @ table.T, table @ target / (np.linalg.norm(target) or 1.0)

    def correlation(covariance: Matrix, variance: Matrix) -> Matrix:
        return np.asarray(covariance / np.sqrt(np.where(variance > 0, variance, np.inf)))

    sums, blocks = np.append(0, shared.cumsum()), np.pad(products.cumsum(0).cumsum(1), (1, 0))
    ends = np.diag(blocks)
    runs = np.triu(correlation(sums - sums[:, None], ends + ends[:, None] - 2 * blocks), 2)
    first, end = np.unravel_index(runs.argmax(), runs.shape)
    chosen, best = np.zeros(len(table)), runs.max()
    chosen[first:end] = 1
    if best > _SCREENED_CORRELATION:
        yield list(range(first, end))
    for _ in range(2 * len(table)):
        signs, inner = 1 - 2 * chosen, products @ chosen
        variances = chosen @ inner + 2 * signs * inner + np.diag(products)
        changed = correlation(chosen @ shared + signs * shared, variances)
        if changed.max() <= best:
            break
        best, chosen[changed.argmax()] = changed.max(), 1 - chosen[changed.argmax()]
    if best > _SCREENED_CORRELATION and chosen.sum() > 1:
        yield np.flatnonzero(chosen).tolist()


def _tolerance(target: Vector, weights: Vector, table: Matrix) -> float:
    """Return the error that rounding of the total and of fractional items can explain."""
    sd = float(np.nanstd(target))
    units = [np.nanmin(last_digits(each)) for each in (target, *table)]
    error = (
        units[0] + sum(abs(w) * x for w, x in zip(weights, units[1:], strict=True) if x < 1)
    ) / 2
    return float(min(error, _COARSEST * sd) + 1e-5 * sd)


def _over_answered_items(relation: _Relation, table: Matrix) -> list[Vector]:
    """Return the total with missing items counted as 0, and with them at the others' mean.

    An item with a negative weight is taken to have been reversed first.
    """
    weights, answered = np.array([*relation.weights.values()]), ~np.isnan(table)
    ends = (np.nanmin(table, axis=1) + np.nanmax(table, axis=1)) * (weights < 0)
    keyed = np.nan_to_num(ends[:, None] + np.sign(weights)[:, None] * table)
    sizes = np.abs(weights)
    constant, part, share = relation.constant - sizes @ ends, sizes @ keyed, sizes @ answered
    prorated = part * sizes.sum() / np.where(share > 0, share, np.inf)
    return [constant + part, constant + prorated]


def _holds(target: Vector, relation: _Relation, table: Matrix) -> bool:
    """Whether the complete rows bear a relation out, or all rows do by their answered items."""
    seen = ~np.isnan(target)
    whole = seen & ~np.isnan(table).any(axis=0)
    errors = [np.abs(each - target) for each in _over_answered_items(relation, table)]
    trials = [errors[0][whole], *(each[seen] for each in errors)]
    trials = [
        x
        for x in trials
        if x.size >= _FEWEST_ROWS and np.median(x) <= _COARSEST * np.nanstd(target)
    ]
    tolerance = _tolerance(target, np.array([*relation.weights.values()]), table) if trials else 0
    return any(np.mean(each <= tolerance) >= _AGREEING for each in trials)


def _fitted(name: str, items: Sequence[str], pool: Mapping[str, Vector]) -> _Relation:
    """Regress a column on those that determine it. Weights near simple fractions become those."""

    def simple(value: float, unit: float) -> float:
        near = float(Fraction(value).limit_denominator(100))
        return near if abs(near - value) < 1e-5 * unit else value

    table = np.array([pool[each] for each in (name, *items)])
    table = table[:, ~np.isnan(table).any(axis=0)]
    means, sds = table.mean(axis=1), table.std(axis=1)
    scores = (table - means[:, None]) / sds[:, None]
    slopes = np.linalg.lstsq(scores[1:].T, scores[0])[0] * sds[0] / sds[1:]
    weights = [simple(each, abs(each)) for each in slopes.tolist()]
    constant = simple(float(means[0] - weights @ means[1:]), sds[0])
    return _Relation(dict(zip(items, weights, strict=True)), constant)


def _oriented(
    name: str, relation: _Relation, pool: Mapping[str, Vector], candidates: Sequence[str]
) -> tuple[str, _Relation]:
    """Solve a relation for the member that was most likely computed from the others."""
    weights = {name: -1.0, **relation.weights}
    gaps = {each: np.isnan(pool[each]) for each in weights}
    anywhere, incomplete = np.any([*gaps.values()], axis=0), sum(x.any() for x in gaps.values())

    def likelihood(each: str) -> tuple[bool, bool, int, bool]:
        inherits_gaps = bool(incomplete > 1 and (gaps[each] == anywhere).all())
        distinct = np.unique(pool[each][~anywhere]).size
        return inherits_gaps, bool(_NAMED_AS_TOTAL.search(each)), distinct, each == name

    best = max((each for each in weights if each in candidates), key=likelihood)
    scale = -1 / weights.pop(best)
    items = {each: weights[each] * scale for each in pool if each in weights}
    return best, _Relation(items, relation.constant * scale)


def _in_base_items(relation: _Relation, found: Mapping[str, _Relation]) -> _Relation:
    weights, constant = dict[str, float](), relation.constant
    for item, weight in relation.weights.items():
        inner = _in_base_items(found[item], found) if item in found else _Relation({item: 1.0})
        constant += weight * inner.constant
        for each, own in inner.weights.items():
            weights[each] = weights.get(each, 0.0) + weight * own
    return _Relation({each: x for each, x in weights.items() if x}, constant)


def _total(
    name: str, relation: _Relation, columns: Mapping[str, Vector], categorical: Sequence[str]
) -> Total:
    """Make a relation's rule, after judging the rows that have the total but lack an item."""
    items, weights, target = [*relation.weights], [*relation.weights.values()], columns[name]
    table = np.array([columns[each] for each in items])
    tolerance = _tolerance(target, np.array(weights), table)
    errors = [np.abs(each - target) for each in _over_answered_items(relation, table)]
    partial = ~np.isnan(target) & np.isnan(table).any(axis=0)
    unit, whole = np.nanmin(last_digits(target)), errors[0][~np.isnan(target) & ~partial]
    is_rounded = (
        unit > 0 and np.mean(np.append(whole, 0) > 1e-5 * np.nanstd(target)) > 1 - _AGREEING
    )
    decimals = round(-np.log10(unit)) if is_rounded else None
    total = Total(name, items, weights, relation.constant, decimals)
    if not partial.any():
        return total
    is_stale = any(np.mean(each[partial] <= tolerance) >= _AGREEING for each in errors)
    for k, (rows, values) in enumerate(_deduced(total, target, table)):
        seen = np.unique(table[k][~np.isnan(table[k])])
        if items[k] in categorical:
            distances = np.abs(values[rows, None] - seen).min(axis=1)
            is_stale |= bool((distances > min(tolerance / abs(weights[k]), 0.49)).any())
        else:
            is_stale |= bool((np.abs(values[rows] - np.median(seen)) > 2 * np.ptp(seen)).any())
    return Total(name, items, weights, total.constant, decimals, int(partial.sum()) * is_stale)

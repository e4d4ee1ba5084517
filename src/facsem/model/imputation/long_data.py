"""Clustered and long data: the time of each row, and the columns that stand for complete ones.

A complete categorical column needs no distribution. Given one, it would predict through its latent
response, which blurs what its observed categories say. So it only predicts, and its cluster means
do the same between clusters.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Design, Level
from facsem.model.imputation.rule import Rule, is_among, values_of, with_series

_NAMED_AS_TIME = re.compile(
    r"(^|[\W_])(t|time|wave|visit|occasion|session|round|period|day|week|month|year|date)", re.I
)
_FEWEST_STEPS = 10  # from one row of a cluster to the next, for their order to be no accident
_MOST_OCCASIONS, _FEWEST_AT_AN_OCCASION = 12, 5  # for each to get a mean of its own
_SLOPES_DIFFER = 0.01  # the p-value below which a variable gets a random slope
_WITHIN_Z = 3.5


@dataclass(frozen=True)
class TimeScores(Rule):
    """A power of the time, which may be a date, as a predictor for the model."""

    source: str
    power: int

    def inputs(self) -> Sequence[str]:
        return [self.source]

    def for_model(self, data: Dataset) -> Dataset:
        times = times_of(data, self.source)
        return with_series(data, self.name, pd.Series((times - times.mean()) ** self.power))


@dataclass(frozen=True)
class ClusterMeans(Rule):
    """A complete column's cluster means, or the share of one category, as a predictor."""

    source: str
    clusters: str
    category: str | None = None

    def for_model(self, data: Dataset) -> Dataset:
        if self.category is None:
            values = times_of(data, self.source)
        else:
            values = is_among(data, self.source, [self.category])
        means = (
            pd.Series(values).groupby(pd.factorize(data.labels(self.clusters))[0]).transform("mean")
        )
        is_constant = np.ptp(means) <= 1e-9 * values.std()  # in a balanced design
        return with_series(data, self.name, means * (not is_constant))


def times_of(data: Dataset, name: str) -> Vector:
    """Return a column as numbers, and dates as days. A date that cannot be read is NaN."""
    series = data.labels(name)
    if (dates := as_dates(series)) is None:
        return values_of(data, name)
    return np.asarray((dates - dates.min()).dt.total_seconds().to_numpy(np.float64) / 86400)


def as_dates(series: pd.Series) -> pd.Series | None:
    """Return a column of dates, or of ISO 8601 text, as timestamps. Any other gives None."""
    first = series.dropna().head(1).tolist()
    if not (first and re.match(r"\d{4}-\d\d-\d\d", str(first[0]))):
        return None
    return pd.to_datetime(series.astype(str), errors="coerce", utc=True, format="ISO8601")


def find_time(columns: Mapping[str, Vector], design: Design) -> str | None:
    """Return the column that orders the rows within their clusters, if there is one.

    No cluster has one of its values twice. Beyond that, it has a few values that the clusters
    share, or rises from row to row, or is named like a time. The columns are in the design's order.
    """
    found, series = {}, design.series
    for name, values in columns.items() if design.clusters else ():
        seen = ~np.isnan(values)
        cells = pd.DataFrame({"unit": series.index[seen], "value": values[seen]})
        steps = np.diff(cells["value"])[np.diff(cells["unit"]) == 0]
        if steps.size < _FEWEST_STEPS or cells.duplicated().any():
            continue
        is_shared = cells["value"].nunique() <= min(2 * series.totals(seen).max(), seen.sum() / 3)
        is_named = bool(_NAMED_AS_TIME.search(name)) and bool(seen.all())
        signs = (
            is_shared,
            is_named and not (steps < 0).any(),
            bool((steps > 0).all() and seen.all()),
        )
        if any(signs):
            found[name] = (bool(seen.all()), is_named, *signs)
    return max(found, key=found.__getitem__, default=None)


def trend_degree(times: Vector, incomplete: Sequence[Vector]) -> int | None:
    """Return the degree of the polynomial in time that every incomplete column can support.

    None means that each occasion can have a mean of its own.
    """
    occasions, index = np.unique(times, return_inverse=True)
    counts = [np.bincount(index, ~np.isnan(each), occasions.size) for each in incomplete]
    if occasions.size <= _MOST_OCCASIONS and all(x.min() >= _FEWEST_AT_AN_OCCASION for x in counts):
        return None
    return 2 if all(np.count_nonzero(each) > 3 for each in counts) else 1


def slopes_differ(values: Vector, times: Vector, series: Level) -> bool:
    """Test by an F ratio whether the clusters' slopes on time differ, about a common curve."""
    seen = ~np.isnan(values)

    def within(each: Vector) -> Vector:
        return np.nan_to_num(np.where(seen, each - series.means(np.where(seen, each, np.nan)), 0))

    scores = (times - times.mean()) / times.std()
    curve, line = np.array([within(scores**power) for power in (1, 2, 3)]), within(scores)
    rest = within(values)
    rest = rest - np.linalg.lstsq(curve.T, rest, rcond=1e-8)[0] @ curve
    squares = series.totals(line**2)
    sloped = squares > 1e-12
    between = np.sum(series.totals(line * rest)[sloped] ** 2 / squares[sloped])
    df = sloped.sum() - 1, seen.sum() - np.count_nonzero(series.totals(seen)) - sloped.sum() - 2
    if min(df) < _FEWEST_AT_AN_OCCASION or not rest @ rest > between:
        return False
    ratio = (between / df[0]) / ((rest @ rest - between) / df[1])
    return bool(special.fdtrc(*df, ratio) < _SLOPES_DIFFER)


def rises_and_falls_with(
    values: Vector, others: Mapping[str, Vector], level: Level
) -> Iterator[str]:
    """Name the columns whose deviations from their cluster's mean go with a once-observed column.

    A constant of the cluster cannot do that, unless the row that holds it is special, as the first
    or the last is.
    """
    rows = np.flatnonzero(~np.isnan(values))
    is_first = np.isin(rows, level.first)
    is_last = np.isin(rows + 1, [*level.first, values.size])
    if (is_first | is_last).mean() > 0.9 and min(is_first.mean(), is_last.mean()) < 0.25:
        return
    for name, other in others.items():
        deviations = (other - level.means(other))[rows]
        if (seen := ~np.isnan(deviations)).sum() > _FEWEST_STEPS:
            first, second = values[rows][seen], deviations[seen]
            products = (first - first.mean()) * (second - second.mean())
            if abs(products.sum()) > _WITHIN_Z * np.linalg.norm(products):
                yield name

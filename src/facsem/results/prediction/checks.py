"""Posterior predictive checks: statistics of the data beside those of replicated data."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Matrix, Vector
from facsem.data.design import Design
from facsem.model.structure import Submodel
from facsem.results.prediction.replicates import observed_units, recorded_values, replicates
from facsem.sampling.run import Run

_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 500, 100, 10_000_000
_ORDERS = (1, 2, 3)
_SHORTEST = 5  # the fewest values, or pairs of them, that give a series a statistic of its own
_COLUMNS = ["outcome", "statistic", "observed", "median", "lower", "upper", "p"]

Statistics = Iterator[tuple[str, Vector]]  # each for the data, and then for every replicate


def _totals(values: Matrix, groups: Ints) -> tuple[Matrix, Ints]:
    """Return each group's sums and size."""
    _, index, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return np.array([np.bincount(index, each) for each in values]), sizes


class _Series:
    """An outcome's observed cells, as deviations from their series' means."""

    def __init__(self, design: Design, rows: Ints, values: Matrix) -> None:
        self.rows, self.values = rows, values
        self.index = np.unique(design.series.index[rows], return_inverse=True)[1]
        sums, self.sizes = _totals(values, self.index)
        self.means = sums / self.sizes
        self.deviations = values - self.means[:, self.index]
        self.variances = _totals(self.deviations**2, self.index)[0] / self.sizes
        self.sd = np.sqrt((self.deviations**2).mean(axis=1))


def _pairs(design: Design, later: _Series, earlier: _Series, order: int) -> tuple[Ints, Ints]:
    """Return the places of the cells of two outcomes that are `order` occasions apart."""
    assert design.times is not None
    occasions = np.rint(design.times / design.clock.step).astype(np.int64)
    keys = design.series.index * (np.ptp(occasions) + order + 1) + occasions
    _, first, second = np.intersect1d(
        keys[later.rows], keys[earlier.rows] + order, return_indices=True
    )
    return first, second


def _marginal(values: Matrix) -> Statistics:
    yield "mean", values.mean(axis=1)
    yield "sd", (sd := values.std(axis=1))
    yield "skewness", ((values - values.mean(axis=1, keepdims=True)) ** 3).mean(axis=1) / sd**3


def _by_cluster(own: _Series) -> Statistics:
    yield "sd within clusters", own.sd
    yield "sd of clusters' means", own.means.std(axis=1)
    if (is_long := own.sizes >= _SHORTEST).sum() > 1:
        yield "sd of clusters' sds", np.sqrt(own.variances[:, is_long]).std(axis=1)


def _over_time(design: Design, own: _Series, others: dict[str, _Series]) -> Statistics:
    assert design.times is not None
    times = _Series(design, own.rows, design.times[None, own.rows])
    yield "trend", (own.deviations * times.deviations).mean(axis=1) / times.sd**2
    if (is_first := design.position[own.rows] == 0).sum() > 1:
        yield "sd at the first occasion", own.values[:, is_first].std(axis=1)
    compared = [(f"autocorrelation {order}", own, order) for order in _ORDERS]
    compared += [(f"correlation with {name}", x, 0) for name, x in others.items() if x is not own]
    compared += [(f"correlation with {k}.lag", x, 1) for k, x in others.items() if x is not own]
    for name, other, order in compared:
        now, then = _pairs(design, own, other, order)
        if not now.size:
            continue
        products = own.deviations[:, now] * other.deviations[:, then]
        yield name, products.mean(axis=1) / (own.sd * other.sd)
        if other is own and order == 1:
            sums, sizes = _totals(products, own.index[now])
            variances = own.variances[:, np.unique(own.index[now])]
            by_series = np.where(variances > 1e-12 * own.sd[:, None] ** 2, sums / variances, 0)
            if (is_long := sizes >= _SHORTEST).sum() > 1:
                yield (
                    "sd of clusters' autocorrelations",
                    (by_series / sizes)[:, is_long].std(axis=1),
                )


def predictive_checks(run: Run, outcomes: Sequence[Submodel]) -> pd.DataFrame:
    model, design, variables = run.model, run.model.design, [each.variable for each in outcomes]
    model.dataset.require_rows("a predictive check")
    count = min(_DRAWS, max(_MOST_CELLS // (len(design) * len(variables)), _FEWEST_DRAWS))
    drawn = replicates(run, run.parameter_table()[run.thinned_rows(count)], variables, 0)
    found, series = dict[str, list[tuple[str, Vector]]](), dict[str, _Series]()
    with np.errstate(all="ignore"):
        for variable, table in zip(variables, drawn, strict=True):
            rows, name = observed_units(model, variable), variable.name
            values = np.vstack([recorded_values(model, variable), table])
            if variable.is_nominal:
                shares = zip(variable.levels.names, variable.levels.codes, strict=True)
                found[name] = [(f"share of {k}", (values == x).mean(axis=1)) for k, x in shares]
                continue
            found[name] = [*_marginal(values)]
            if variable.gate:
                bound = variable.bound.value
                found[name].append((f"share of {bound:g}", (values == bound).mean(axis=1)))
            if not variable.level:
                series[name] = _Series(design, rows, values)
        for name, own in series.items():
            found[name] += _by_cluster(own) if design.clusters else ()
            found[name] += _over_time(design, own, series) if design.times is not None else ()
    summaries = [
        (name, statistic, x[0], *np.quantile(others, [0.5, 0.025, 0.975]), _p(x[0], others))
        for name, statistics in found.items()
        for statistic, x in statistics
        if np.isfinite(x[0]) and (others := x[1:][np.isfinite(x[1:])]).size
    ]
    return pd.DataFrame(summaries, columns=_COLUMNS)


def _p(observed: float, replicated: Vector) -> float:
    """Return the share of replicates above the data. Ties count half."""
    return float(np.mean(replicated > observed) + np.mean(replicated == observed) / 2)

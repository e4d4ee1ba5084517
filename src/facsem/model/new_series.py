"""A fitted model with lags on other occasions. A series runs from its start to its last new row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from facsem.algebra.expressions import evaluate, leaves
from facsem.arrays import Ints, Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Design, Level
from facsem.data.occasions import read_times
from facsem.errors import DataError, FacsemError
from facsem.model.new_rows import read_sides, read_values
from facsem.model.structure import Model, Point, Variable

_MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class NewSeries:
    model: Model  # its design's `rows` are the places of the rows that were asked for, or -1
    # By level, for each series: a fitted series in the same cluster of that level, or -1.
    relatives: Mapping[int, Ints]


def series_of(model: Model, new: Dataset) -> NewSeries:
    """Place new rows in their series, after or among the fitted occasions."""
    clock = model.design.clock
    for name in (clock.name, *(each.name for each in model.design.clusters.values())):
        if new.find(name) is None:
            raise DataError(f"a model with lags predicts within series; the new data need '{name}'")
    labels = [pd.Index(new.labels(new.find(x.name) or "")) for x in model.design.clusters.values()]
    if any(each.isna().any() for each in labels):
        raise DataError("a cluster identifier is missing in the new data; give every row one")
    index, ids = pd.factorize(labels[0]) if labels else (np.zeros(len(new), np.int64), [""])
    series = Level(model.design.series.name, index.astype(np.int64), pd.Index(ids))
    times = read_times(new, clock._replace(name=new.find(clock.name) or ""), series)
    values = read_values(model, new)
    for each in (each for each in model.variables.values() if each.censoring):
        values[each.side.key.name] = read_sides(each, values[each.name], new)
    return _placed(model, labels, times, values)


def continued(model: Model, steps: int) -> tuple[NewSeries, pd.DataFrame]:
    """Add occasions after each series' last row in the data. Also return their ids and times."""
    whole, clock = model.whole, model.whole.clock
    assert whole.times is not None
    ends = whole.series.highest(np.where(whole.rows >= 0, whole.times, np.nan))
    first = np.repeat(whole.series.first, steps)
    ahead = np.tile(np.arange(1, steps + 1), len(whole.series))
    labels = {each.name: each.ids[each.index[first]] for each in whole.clusters.values()}
    times = clock.later(ends[first], ahead)
    values = {name: np.full(first.size, np.nan) for name in model.variables}
    for each in (each for each in model.variables.values() if each.level and not each.is_latent):
        values[each.name] = model.whole_data[each.column][first]
    keys = pd.DataFrame({**labels, clock.name: clock.as_recorded(times), "ahead": ahead})
    return _placed(model, [*labels.values()], times, values), keys


def _placed(
    model: Model, labels: Sequence[pd.Index], times: Vector, values: Mapping[str, Vector]
) -> NewSeries:
    fitted, clock = model.design, model.design.clock
    assert fitted.times is not None
    index = pd.factorize(labels[0])[0] if labels else np.zeros(times.size, np.int64)
    first, relatives = np.unique(index, return_index=True)[1], dict[int, Ints]()
    own = fitted.series.ids.get_indexer(labels[0][first]) if labels else np.zeros(1, np.int64)
    for (number, level), ids in zip(fitted.clusters.items(), labels, strict=True):
        units = level.ids.get_indexer(ids[first])
        members = np.where(units >= 0, fitted.series.index[level.first[units]], -1)
        relatives[number] = np.where(own >= 0, own, members)
    if (own < 0).any() and not model.has_stationary_start:
        raise FacsemError(
            f"a new {fitted.series.name} cannot be predicted, since this fit takes the first lags "
            "from each series' own mean; leave out DEFAULTS: blimp, or fit it with the others"
        )
    earliest = pd.Series(times).groupby(index).min().to_numpy()
    starts = np.where(own >= 0, fitted.times[fitted.series.first[own]], earliest)
    positions = np.rint((times - starts[index]) / clock.step).astype(np.int64)
    if (positions < 0).any():
        raise DataError(
            f"some new rows have a '{clock.name}' before the first that was fitted in their "
            "series; a series is predicted forwards only"
        )
    lengths = pd.Series(positions).groupby(index).max().to_numpy() + 1
    if lengths.sum() > max(_MOST_ROWS, len(model.whole)):
        raise DataError(
            f"reaching these values of '{clock.name}' would take {lengths.sum():,} occasions; "
            "count the time as in the fitted data"
        )
    rows = np.full(lengths.sum(), -1)
    rows[(np.cumsum(lengths) - lengths)[index] + positions] = np.arange(times.size)
    member = np.repeat(np.arange(lengths.size), lengths)
    series = Level(fitted.series.name, member, labels[0][first] if labels else pd.Index([""]))
    levels = {0: Level("", np.arange(rows.size), pd.RangeIndex(rows.size)), 1: series}
    design = Design(rows, levels, clock=clock)
    design = replace(design, times=clock.later(starts[member], design.position))
    return NewSeries(_on(model, design, {0: own, **relatives}, values), relatives)


def _on(
    model: Model, design: Design, relatives: Mapping[int, Ints], values: Mapping[str, Vector]
) -> Model:
    """Return the model on these series, with the new values laid over the fitted ones."""
    fitted, member = model.design.series, design.series.index
    sources = {k: np.where(x >= 0, fitted.first[x], -1)[member] for k, x in relatives.items()}
    is_fitted = (sources[0] >= 0) & (
        design.position < np.bincount(fitted.index)[relatives[0]][member]
    )
    sources[0] = np.where(is_fitted, sources[0] + design.position, -1)

    def placed(old: Variable) -> Variable:
        source, new = sources[old.level], design.arranged(values[old.name])
        kept = np.where(source >= 0, old.recorded[source], np.nan)
        if old.level:
            highest = design.series.highest(np.fmax(new, kept))
            if (highest > np.fmin(new, kept)).any():
                raise DataError(
                    f"'{old.name}' has one value for each {model.design.levels[old.level].name}, "
                    "but another in the new data"
                )
            new = highest
        merged = np.where(np.isnan(new), kept, new)
        if old.name == design.clock.name and design.times is not None:
            merged = design.times
        sides = np.where(source >= 0, old.sides[source], np.nan)
        if (given := values.get(old.side.key.name)) is not None:
            sides = np.where(np.isnan(given := design.arranged(given)), sides, given)
            sides = design.series.highest(sides) if old.level else sides
        own = replace(old, values=merged, gate=old.gate and placed(old.gate))
        return own.censored_at(sides, merged)

    variables = {name: placed(each) for name, each in model.variables.items()}
    for each in (each for each in model.fixed if variables[each.name].unknown.any()):
        raise DataError(
            f"'{each.name}' has no distribution in this model, so it is needed at every occasion "
            "up to the last that is predicted; give predict() those rows, or give it an equation"
        )
    submodels = tuple(replace(s, variable=variables[s.variable.name]) for s in model.submodels)
    data = {key: x for each in variables.values() for key, x in each.data.items()}
    known = _known(model, design, relatives, data)
    return replace(
        model, design=design, variables=variables, submodels=submodels, known=known, weights=()
    )


def _known(model: Model, design: Design, relatives: Mapping[int, Ints], data: Point) -> Point:
    """Carry over the series' centres and backcasts.

    A new series has its own observed means, and otherwise the average of the series that start
    nearest to it in time.
    """
    assert model.design.times is not None and design.times is not None
    first, found = model.design.series.first, Point()
    starts, places = np.unique(design.times[design.series.first], return_inverse=True)
    gaps = np.abs(starts[:, None] - model.design.times[first])
    is_nearest = gaps == gaps.min(axis=1, keepdims=True)
    for key, values in (model.known | model.first_lag_priors).items():
        typical = (is_nearest @ values[first] / is_nearest.sum(axis=1))[places][design.series.index]
        if (value := model.observed_means.get(key)) and data.keys() >= {*leaves("column", value)}:
            means = design.series.means(evaluate(value, data))
            typical = np.where(np.isnan(means), values[first].mean(), means)
        source = relatives[key.level][design.series.index]
        found[key] = np.where(source >= 0, values[first][source], typical)
    return found

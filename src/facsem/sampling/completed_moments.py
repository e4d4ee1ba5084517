"""The moments of the completed data, by which a run that only imputes is judged.

An analysis of the imputations sees the imputation model only through the completed data. So such a
run watches their means, variances, covariances and category shares, and the covariances of their
cluster means, wherever a missing value enters.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import Expr, call, evaluate, statistic
from facsem.arrays import Ints, Vector
from facsem.model.structure import Model, Quantity, Variable
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.tapes import ints
from facsem.sampling.state import State


class _Feature(NamedTuple):
    """A column of the completed data: a variable, or the dummy code of one of its categories."""

    name: str
    value: Expr
    variable: Variable


def _dummies(variable: Variable) -> list[_Feature]:
    return [
        _Feature(f"{variable.name}.{name}", call("eq", variable.column, code), variable)
        for name, code in zip(variable.levels.names, variable.levels.codes, strict=True)
    ]


def _features(model: Model) -> list[_Feature]:
    found = []
    for each in (*model.fixed, *(s.variable for s in model.submodels if s.automatic)):
        if not each.is_latent:
            found += (
                _dummies(each)[1:] if each.is_nominal else [_Feature(each.name, each.column, each)]
            )
    return found


def _is_imputed(feature: _Feature) -> bool:
    return bool(feature.variable.unknown.any())


def _ordinals(features: Sequence[_Feature]) -> list[int]:
    return [k for k, each in enumerate(features) if each.variable.is_ordinal and _is_imputed(each)]


def _pairs(features: Sequence[_Feature]) -> tuple[Ints, Ints]:
    """The features whose covariances change from one imputation to the next."""
    is_imputed = np.array([*map(_is_imputed, features)], dtype=bool)
    first, second = np.nonzero(np.tril(is_imputed[:, None] | is_imputed))
    return first, second


def moments(model: Model) -> Iterator[Quantity]:
    """Yield the moments that are watched, in the order in which `CompletedMoments` writes them."""
    features = _features(model)
    shares = [dummy for k in _ordinals(features) for dummy in _dummies(features[k].variable)]
    for each in (*filter(_is_imputed, features), *shares):
        yield Quantity(each.name, "imputed_mean", "", statistic("mean", 0, each.value))
    for number, level in model.design.levels.items():
        suffix = f".mean[{level.name}]" * bool(number)
        for a, b in ((features[i], features[j]) for i, j in zip(*_pairs(features), strict=True)):
            value = statistic("covariance", number, a.value, b.value)
            kind, other = ("variance", "") if a is b else ("covariance", b.name + suffix)
            yield Quantity(a.name + suffix, f"imputed_{kind}", other, value)


class CompletedMoments:
    """Computes the `moments` of each draw, up to a constant. `recorded` lists a draw's values."""

    def __init__(self, layout: Layout, recorded: Sequence[Expr]) -> None:
        model, features = layout.model, _features(layout.model)
        self._table = np.array([evaluate(each.value, model.start) for each in features], float)
        self._table -= [[layout.offsets.get(each.value, 0.0)] for each in features]
        imputed = [k for k, each in enumerate(features) if _is_imputed(each)]
        self._imputed, self._pairs = ints(imputed), _pairs(features)
        by_name = {each.variable.name: each for each in model.submodels}
        submodels = {k: by_name[features[k].variable.name] for k in imputed}

        def cells(k: int) -> np.ndarray:
            """For a feature's missing rows: its places in the table, then its responses' in z."""
            submodel = submodels[k]
            rows, level = np.flatnonzero(submodel.variable.unknown), submodel.variable.level
            starts = [layout.storage.address(each, level) for each in submodel.responses]
            units = model.design.levels[level].index[rows]
            return np.vstack([k * layout.size + rows, np.add.outer(starts, units)])

        def joined(numbers: Sequence[int]) -> np.ndarray:
            return np.hstack([np.empty((2, 0), np.int64), *map(cells, numbers)])

        self._continuous = joined([k for k in imputed if submodels[k].variable.is_continuous])
        firsts = [k for k in imputed if submodels[k] is not submodels.get(k - 1)]
        self._nominal = [cells(k) for k in firsts if submodels[k].variable.is_nominal]
        # The categories of all ordinal variables are numbered in one sequence. A fixed threshold is
        # 0, which is put after the draw's values, and infinity after that stands for an absent one.
        self._ordinal = joined(numbers := _ordinals(features))
        own, places = [submodels[k] for k in numbers], {x: k for k, x in enumerate(recorded)}
        self._cuts = np.full((max((len(s.thresholds) for s in own), default=0), len(own)), -1)
        for column, each in zip(self._cuts.T, own, strict=True):
            column[: len(each.thresholds)] = [places.get(x, -2) for x in each.thresholds]
        self._counts = ints(each.variable.unknown.sum() for each in own)
        self._codes = np.array([code for each in own for code in each.variable.levels.codes], float)
        ends = np.cumsum([0, *(len(each.variable.levels) for each in own)])
        self._lowest = np.repeat(ends[:-1], self._counts)
        self._clusters = [
            (
                np.argsort(x.index, kind="stable"),
                sizes := np.bincount(x.index),
                sizes.cumsum() - sizes,
            )
            for x in model.design.clusters.values()
        ]
        self.size = self._imputed.size + self._codes.size
        self.size += self._pairs[0].size * len(model.design.levels)
        self.cost = 30 + 4e-5 * self._table.size * (len(features) + 40 * len(model.design.levels))

    def of(self, state: State, recorded: Vector) -> Vector:
        table, cells = self._table, self._table.reshape(-1)
        cells[self._continuous[0]] = state.flat[self._continuous[1]]
        for own in self._nominal:
            utilities = state.flat[own[1:]]
            places = own[0] + table.shape[1] * np.arange(len(utilities))[:, None]
            cells[places] = (utilities == utilities.max(axis=0)) & (utilities > 0)
        responses, categories = state.flat[self._ordinal[1]], self._lowest.copy()
        for cuts in np.append(recorded, [0.0, np.inf])[self._cuts]:
            categories += responses > np.repeat(cuts, self._counts)
        cells[self._ordinal[0]] = self._codes[categories]
        shares = np.bincount(categories, minlength=self._codes.size) / table.shape[1]
        means = table.mean(axis=1)
        found = [means[self._imputed], shares, _covariances(table, means)[self._pairs]]
        for order, sizes, starts in self._clusters:
            own = np.add.reduceat(table.take(order, axis=1), starts, axis=1) / sizes
            found.append(_covariances(own, own.mean(axis=1))[self._pairs])
        return np.concatenate(found)


def _covariances(table: np.ndarray, means: Vector) -> np.ndarray:
    return np.asarray(table @ table.T / table.shape[1] - np.outer(means, means))

"""A fitted model on other rows, with its own categories, centres and transforms."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.data.design import Design, Level
from facsem.errors import DataError, FacsemError, listed
from facsem.model.reading.censoring import columns_in, sides_in
from facsem.model.structure import Model, Submodel, Variable


def _design(model: Model, new: Dataset) -> tuple[Design, np.ndarray]:
    """Return the design of the new rows, and for each of its rows a place in the fitted data.

    The design includes the fitted rows of the same clusters, since they inform the random effects.
    A new row with no cluster identifier is a cluster of its own.
    """
    fitted, size = model.design, len(new)
    codes = []
    for level in fitted.clusters.values():
        labels = new.labels(name) if (name := new.find(level.name)) else pd.Series([None] * size)
        known, (others, _) = level.ids.get_indexer(pd.Index(labels)), pd.factorize(labels)
        codes.append(
            np.where(
                known >= 0,
                known,
                len(level) + np.where(others >= 0, others, size + np.arange(size)),
            )
        )
    if len(codes) == 2:  # a known cluster stays within its own larger one
        lower, upper = fitted.clusters.values()
        parents = upper.index[lower.first][np.minimum(codes[0], len(lower) - 1)]
        codes[1] = np.where(
            codes[0] < len(lower), parents, pd.Series(codes[1]).groupby(codes[0]).transform("first")
        )
    old = (
        np.flatnonzero(np.isin(fitted.levels[fitted.top].index, codes[-1]))
        if codes
        else np.empty(0, np.int64)
    )
    codes = [
        np.concatenate([own, level.index[old]])
        for own, level in zip(codes, fitted.clusters.values(), strict=True)
    ]
    rows = np.lexsort(codes) if codes else np.arange(size)
    levels = [Level("", np.arange(rows.size), new.frame.index[np.minimum(rows, size - 1)])]
    for own, level in zip(codes, fitted.clusters.values(), strict=True):
        index, units = pd.factorize(own[rows])
        levels.append(Level(level.name, index.astype(np.int64), pd.Index(units)))
    return Design(
        np.where(rows < size, rows, -1), dict(zip(fitted.levels, levels, strict=True))
    ), np.concatenate([np.zeros(size, np.int64), old])[rows]


def _read(variable: Variable, new: Dataset) -> Vector:
    """Return a variable's new values in the fitted codes. An absent column is all missing."""
    if variable.is_latent or (name := new.find(variable.name)) is None:
        return np.full(len(new), np.nan)
    coded = new.categorical(name, variable.is_nominal) if variable.categories else new.coded(name)
    if variable.categories is None and coded.is_text and np.isfinite(coded.values).any():
        raise DataError(f"'{name}' holds text in the new data, but numbers in the fitted ones")
    if variable.categories is None:
        return coded.values
    own, codes = (
        coded.categories(),
        dict(zip(variable.levels.names, variable.levels.codes, strict=True)),
    )
    if unseen := [each for each in own.names if each not in codes]:
        raise DataError(
            f"'{name}' has the category {listed(unseen)} in the new data, but the fit knows only "
            f"{listed([*codes])}"
        )
    return np.array([*(codes[each] for each in own.names), np.nan])[own.index(coded.values)]


def read_values(model: Model, new: Dataset) -> dict[str, Vector]:
    """Return every variable's new values, by name."""
    values = {name: _read(each, new) for name, each in model.variables.items()}
    for variable in (each for each in model.variables.values() if each.gate):
        gate, values[variable.name] = variable.bound.split(values[variable.name])
        if (beyond := np.flatnonzero(gate < 0)).size:
            raise DataError(
                f"'{variable.name}' is beyond {variable.bound.text} in {new.rows(beyond)} of the "
                "new data; correct it"
            )
        values[variable.gate.name if variable.gate else ""] = gate
    return values


def read_sides(variable: Variable, values: Vector, new: Dataset) -> Vector:
    """Return the side on which each of a variable's new values is censored, as `Censoring` has."""
    conditions = variable.censoring.conditions if variable.censoring else ()
    needed = (each.word for _, condition in conditions for each in columns_in(condition))
    if np.isfinite(values).any() and (absent := [x for x in needed if not new.find(x)]):
        raise DataError(
            f"the new data have '{variable.name}', so they need '{absent[0]}' to say where it is "
            "censored"
        )
    return sides_in(new, variable.name, values, conditions)


def _owners(model: Model, values: Iterable[Expr]) -> set[str]:
    """Return the names of the variables that the values are computed from."""
    columns = set(leaves("column", *values))
    columns.update(
        leaves("column", *(model.observed_means[c] for c in columns & model.observed_means.keys()))
    )
    found = {v.name for v in model.variables.values() if v.column in columns}
    return found | {s.variable.name for s in model.submodels if columns.intersection(s.responses)}


def parents(model: Model, submodel: Submodel) -> set[str]:
    return _owners(model, (term.value for each in submodel.equations for term in each.all_terms))


def with_descendants(model: Model, name: str) -> set[str]:
    found = {name}
    for submodel in model.in_order:
        if found & parents(model, submodel):
            found.add(submodel.variable.name)
            found.update(*(loop for loop in model.loops if submodel.variable.name in loop))
    return found


class NewRows:
    """New data, from which it builds the part of the fitted model that a prediction needs."""

    def __init__(self, model: Model, new: Dataset) -> None:
        if model.lags:
            raise FacsemError("a model with lags has latent scores only for its fitted rows")
        model.design.require_nested("predict(), and latent_scores() with new data,")
        new.require_rows("a prediction or a score for the fitted rows")
        if not model.dataset.has_means:
            raise DataError("a prediction or a score needs the means, and the moments have none")
        self._fitted = model
        self.index = new.frame.index
        self.design, self._old = _design(model, new)
        self._new, self._values = new, read_values(model, new)
        if not any(np.isfinite(each).any() for each in self._values.values()):
            raise DataError(
                "the new data have no value of the model's variables, which are "
                f"{listed([*self._values], 12)}"
            )

    def _variable(self, old: Variable, hidden: Collection[str]) -> Variable:
        rows, level = self.design.rows, self.design.levels[old.level]
        own = np.full(len(self.index), np.nan) if old.name in hidden else self._values[old.name]
        values = np.where(rows >= 0, own[rows], old.recorded[self._old])
        if (odd := np.isfinite(values) & (level.highest(values) != values)).any():
            where = self.design.name_rows(level.totals(odd)[level.index] > 0)
            raise DataError(
                f"'{old.name}' has one value for each {level.name}, but another in {where} of the "
                "new data"
            )
        gate = old.gate and self._variable(old.gate, hidden)
        sides = np.where(rows >= 0, read_sides(old, own, self._new)[rows], old.sides[self._old])
        values = level.highest(values)
        return replace(old, values=values, gate=gate).censored_at(level.highest(sides), values)

    def _needed(self, wanted: Iterable[str]) -> set[str]:
        """Add to the variables their ancestors, and whatever shares a block with any of them."""
        model, found = self._fitted, set(wanted)
        owners = {e: s for s in model.submodels for e in s.equations}
        links = [({s.variable.name}, parents(model, s)) for s in model.submodels]
        links += [
            (names := {owners[e].variable.name for e in b.equations}, names) for b in model.blocks
        ]
        while (
            more := {name for sources, names in links if sources & found for name in names} - found
        ):
            found |= more
        return found

    def model(self, values: Sequence[Expr], hidden: Collection[str] = ()) -> Model:
        """Return the part of the model that the values need. `hidden` is missing in new rows."""
        old, size = self._fitted, len(self.design)
        variables = {name: self._variable(each, hidden) for name, each in old.variables.items()}
        needed, modelled = _owners(old, values), set[str]()
        responses = {u for s in old.submodels for u in s.responses if u is not s.variable.column}
        if any(variables[name].inexact.any() for name in needed) or responses & {
            *leaves("column", *values)
        }:
            modelled = {each.variable.name for each in old.submodels}
            needed = self._needed(
                [*needed, *(n for n in modelled if not variables[n].unknown.all())]
            )
        for name in (each for each in variables if each in needed - modelled):
            if variables[name].unknown.any():
                raise DataError(
                    f"'{name}' has no distribution in this model, so the new data need it in every "
                    "row"
                )
        variables = {name: each for name, each in variables.items() if name in needed}
        submodels = [
            replace(s, variable=variables[s.variable.name])
            for s in old.submodels
            if s.variable.name in needed & modelled
        ]
        data = {key: values for each in variables.values() for key, values in each.data.items()}
        known = {
            symbol: self._cluster_means(symbol, evaluate(value, data))
            for symbol, value in old.observed_means.items()
            if data.keys() >= set(leaves("column", value))
        }
        equations = {equation for submodel in submodels for equation in submodel.equations}
        new = replace(
            old,
            design=self.design,
            variables=variables,
            submodels=tuple(submodels),
            order=tuple(name for name in old.order if name in needed & modelled),
            blocks=tuple(block for block in old.blocks if block.equations[0] in equations),
            loops=tuple(loop for loop in old.loops if loop[0] in needed & modelled),
            weights=(),
            known=known,
            added_variances={},
        )
        start = {
            key: np.full(size, np.sort(x)[x.size // 2]) if key.by_row else x
            for key, x in old.start.items()
        }
        start |= {key: np.where(np.isnan(x), start[key], x) for key, x in new.observed.items()}
        return replace(new, start=start)

    def _cluster_means(self, symbol: Expr, values: Vector) -> Vector:
        means = self.design.levels[symbol.level].means(values)
        return np.where(np.isnan(means), self._fitted.known[symbol].mean(), means)

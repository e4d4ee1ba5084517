"""Imputed data sets, in the user's own names, codes, dtypes and row order."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd

from facsem.algebra.expressions import ONE, Expr, evaluate
from facsem.arrays import Vector
from facsem.data.aliases import under_own_labels, without_aliases
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError, warn_user
from facsem.model.recipe import Recipe
from facsem.model.recording import stated_limits
from facsem.model.structure import Model, Variable
from facsem.results import exports
from facsem.results.adjustments.stages import adjusted
from facsem.results.completion import in_data_order, with_all_rows
from facsem.results.plots.patterns import plot_patterns
from facsem.results.plots.values import plot_values
from facsem.sampling.run import Run
from facsem.sampling.snapshots import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTRA_OPTIONS = ("savelatent", "saveresidual", "savepredicted")


def extra_columns(model: Model, options: Collection[str]) -> dict[str, Expr]:
    extras = {}
    for submodel in model.submodels if "savelatent" in options else ():
        if "[" in submodel.variable.name and submodel.variable.is_latent:
            # A random effect or a cluster mean.
            extras[submodel.variable.name] = submodel.variable.column
        else:
            for name, value in submodel.family.latent_columns(submodel).items():
                extras[name] = value * model.response_scales.get(value, ONE)
    outcomes = [
        submodel for submodel in model.submodels if not (submodel.automatic or submodel.effect)
    ]
    for submodel in outcomes if "saveresidual" in options else ():
        extras |= submodel.family.residuals(submodel)
    for submodel in outcomes if "savepredicted" in options else ():
        extras |= submodel.family.predictions(submodel)
    if taken := [name for name in extras if name in model.dataset.names]:
        raise FacsemError(f"the saved column '{taken[0]}' is in the data already; rename that one")
    return extras


def padded_like(original: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    """Give the incomplete data the further columns of an imputation, with no values."""
    numbered = original.set_axis(range(original.shape[1]), axis="columns")
    padded = numbered.reindex(columns=range(completed.shape[1]))
    for place, dtype in enumerate(completed.dtypes):
        own = padded[place]
        if isinstance(dtype, pd.CategoricalDtype):  # a missing code may have been taken out of it
            padded.isetitem(place, own.astype(dtype).array)
        elif dtype.kind in "iuf" and own.dtype != dtype:  # so that the stack stays numeric
            numbers = pd.to_numeric(own.astype(object), errors="coerce")
            is_nullable = not isinstance(dtype, np.dtype)
            padded.isetitem(place, (numbers.astype(dtype) if is_nullable else numbers).array)
    return padded.set_axis(completed.columns, axis="columns")


class Imputations(Sequence[pd.DataFrame]):
    """The completed data sets of a fit, as a sequence of DataFrames. Each is built on demand.

    They keep the names, codes, index and row order of the input, and its observed cells.

    Examples
    --------
    >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
    >>> [int(frame["score"].isna().sum()) for frame in fit.imputations]
    [0, 0, 0, 0, 0]
    """

    def __init__(
        self,
        dataset: Dataset,
        count: int,
        frame: Callable[[int], pd.DataFrame],
        inputs: Sequence[Path],
    ) -> None:
        """Wrap `frame`, which builds one imputation. No export may overwrite the files `inputs`."""
        self._dataset, self._count, self._frame, self._inputs = dataset, count, frame, inputs

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<{len(self)} imputations of {len(self._dataset):,} rows>"

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self._frame, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        self._require_some()
        if isinstance(index, slice):
            return [self._frame(number) for number in range(len(self))[index]]
        return self._frame(range(len(self))[index])

    def stacked(self, *, original: bool = False) -> pd.DataFrame:
        """Return all imputations in one long table.

        Parameters
        ----------
        original : bool, default False
            Put the incomplete data first, as imputation 0.

        Returns
        -------
        DataFrame
            Its first columns are ``.imp``, the imputation's number from 1, and ``.id``, the row's
            index label.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> fit.imputations.stacked(original=True)[".imp"].unique().tolist()
        [0, 1, 2, 3, 4, 5]
        """
        dataset = self._original()
        frames = list(self)
        if original:
            frames.insert(0, padded_like(dataset.without_codes(), frames[0]))
        stacked = pd.concat(frames, ignore_index=True)
        is_replaced = np.array([str(label) in (".imp", ".id") for label in stacked.columns])
        for label in stacked.columns[is_replaced]:
            warn_user(f"The data's own column {label!r} is replaced; rename it to keep it.")
        stacked = stacked.iloc[:, ~is_replaced]
        numbers = np.repeat(np.arange(1 - original, len(self) + 1), len(dataset))
        ids = dataset.frame.index.to_flat_index()[np.tile(np.arange(len(dataset)), len(frames))]
        return pd.concat([pd.DataFrame({".imp": numbers, ".id": ids}), stacked], axis="columns")

    def export(self, path: str | os.PathLike[str], format: str | None = None) -> list[Path]:
        """Write the imputations for another program, with their labels and a script that reads
        them.

        Where the program has a limit, such as the length of a name, a warning says what was
        changed to meet it. The script says so too.

        Parameters
        ----------
        path : path
            The file to write.
        format : {"mice", "mitml", "stata", "spss", "mplus"}, optional
            The layout. A path that ends in .dta or .sav needs none.

        Returns
        -------
        list of Path
            The files written: `path`, then the script, then any others.

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> [file.name for file in fit.imputations.export("imputed.csv", format="mice")]
        ['imputed.csv', 'imputed_read.R']
        """
        return exports.export(self._original(), self, path, format, self._inputs, warn_user)

    def plot_patterns(self, variables: Hashable | Iterable[Hashable] | None = None) -> Figure:
        """Draw the most common patterns of missing values.

        Parameters
        ----------
        variables : label or list, optional
            The columns to show; by default all incomplete ones.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> figure = fit.imputations.plot_patterns()
        """
        return plot_patterns(self._original(), self, variables)

    def plot_values(self, variables: Hashable | Iterable[Hashable] | None = None) -> Figure:
        """Draw the distribution of each variable's imputed values beside that of its observed ones.

        Parameters
        ----------
        variables : label or list, optional
            The columns to show; by default all imputed ones.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = facsem.fit("score ~ hours;", "examples/data/training.csv", imputations=5, seed=1)
        >>> figure = fit.imputations.plot_values("score")
        """
        return plot_values(self._original(), self, variables)

    def _original(self) -> Dataset:
        self._require_some()
        return self._dataset

    def _require_some(self) -> None:
        if not len(self):
            raise FacsemError(
                "this fit has no imputations; ask for them with imputations=20 or NIMPS"
            )


def imputations(run: Run, snapshots: Sequence[Snapshot], recipe: Recipe) -> Imputations:
    model, rules, extras = run.model, recipe.rules, extra_columns(run.model, recipe.script.options)
    given = recipe.prepared([]) if rules else model.dataset
    dataset = rules.incomplete(given)

    @cache
    def observed(name: str) -> Vector:
        return np.where(dataset.gaps(name), np.nan, dataset.coded(name).values)

    def filled(variable: Variable, values: Vector) -> pd.Series:
        """Fill a column's gaps. The model may hold other values than the observed, if rounded."""
        name, categories = variable.name, variable.categories
        if not (categories and categories.are_positions):
            values = np.where(np.isnan(observed(name)), values, observed(name))
        return dataset.filled(name, values, categories, variable.is_count)

    def completed(number: int) -> pd.DataFrame:
        rng = run.settings.generator(2, number)
        point = with_all_rows(model, run.completed(snapshots[number], number), rng)
        if rules.adjust_draws:
            point = adjusted(model, point, rules, dataset, rng)
        frame = dataset.frame.copy()
        for name, variable in model.variables.items():
            if name in dataset.names:
                values = in_data_order(model, evaluate(variable.value, point))
                frame[name] = filled(variable, values)
        for variable in (each for each in model.variables.values() if each.censoring):
            frame[variable.name] = filled(
                variable, _recorded(replace(dataset, frame=frame), variable)
            )
        frame = rules.completed(replace(dataset, frame=frame), dataset, given).frame
        if extras:
            more = {name: in_data_order(model, evaluate(x, point)) for name, x in extras.items()}
            frame = pd.concat([frame, pd.DataFrame(more, index=frame.index)], axis=1)
        return under_own_labels(frame, dataset)

    original = without_aliases(rules.without_stand_ins(dataset))
    return Imputations(original, len(snapshots), completed, recipe.inputs)


def _recorded(imputed: Dataset, variable: Variable) -> Vector:
    """Censor the imputed values at any limits, so that the same script reads the result aright."""
    assert variable.censoring is not None
    limits = stated_limits(variable.name, variable.censoring.conditions, imputed)
    return np.clip(imputed.coded(variable.name).values, *limits)

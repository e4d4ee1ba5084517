"""STRATA and PSU: reading the sampling design that a model's intervals must respect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Vector
from facsem.data.dataset import Dataset
from facsem.data.survey import Survey
from facsem.errors import DataError, listed
from facsem.language.syntax import Script
from facsem.model.reading.preparation import column_named, prepare
from facsem.model.recipe import Recipe
from facsem.model.structure import Model
from facsem.model.weights import respects_design

_FEW_DEGREES_OF_FREEDOM = 10


def with_survey(models: Sequence[Model], whole: Recipe) -> list[Model]:
    """Add one sampling design to the models of some groups. `whole` is the full sample's recipe.

    Its units are those of each model in turn. FILTER and BYGROUP select a domain of the sample.
    """
    script = whole.script
    if not respects_design(script):
        return list(models)
    cluster, identifiers = models[0].design.levels[models[0].design.top].name, []
    for model in models:
        strata, psu = (_column(script, command, model) for command in ("strata", "psu"))
        _refuse_straddling(model, strata, psu)
        identifiers.append(
            _identifiers(model.dataset, strata, psu or cluster).iloc[_first_rows(model)]
        )
    own = pd.concat(identifiers, ignore_index=True)
    own = own if psu or cluster else own.assign(psu=own.index)
    psus = own.groupby(["stratum", "psu"], sort=False).ngroup().to_numpy()
    stratum_of, labels = pd.factorize(own.drop_duplicates()["stratum"])
    sample = prepare(replace(script, filters=[]), whole.named_dataset, [])
    counts = _identifiers(sample, strata, psu or cluster).dropna().groupby("stratum", sort=False)
    sizes = counts["psu"].nunique().loc[labels].to_numpy().astype(np.int64)

    # Only the PSUs that have some weight carry information.
    counted = np.unique(psus[top_weights(*models) > 0])
    stratum_count = np.unique(stratum_of[counted]).size
    df = counted.size - stratum_count
    units = f"PSUs ({psu})" if psu else f"clusters ({cluster})" if cluster else "rows"
    description = f"{counted.size:,} {units}" + (
        f" in {stratum_count:,} {'stratum' if stratum_count == 1 else 'strata'} ({strata})"
        if strata
        else ""
    )
    if df < 1:
        way_out = "join similar strata, or leave out STRATA" if strata else "check PSU and WEIGHT"
        raise DataError(
            f"a design needs two sampling units in some stratum to estimate its variance, and "
            f"this one has {description}; {way_out}"
        )
    warnings = []
    if strata and (lonely := labels[sizes == 1].tolist()):
        warnings.append(
            f"There is only one sampling unit where {strata} is {listed(lonely)}. Each is compared "
            "with the mean of all units, which tends to widen the intervals; to avoid that, join "
            "such a stratum with a similar one."
        )
    if df < _FEW_DEGREES_OF_FREEDOM:
        warnings.append(
            f"The design has only {df} degree{'s' * (df > 1)} of freedom, from {description}. The "
            "intervals are widened to allow for that, but their widths are themselves uncertain."
        )
    survey = Survey(description, psus.astype(np.int64), stratum_of.astype(np.int64), sizes, df)
    return [replace(x, survey=survey, warnings=(*x.warnings, *warnings)) for x in models]


def top_weights(*models: Model) -> Vector:
    """Return the weight of each top-level unit, of each model in turn."""
    found = []
    for model in models:
        first = model.design.levels[model.design.top].first
        weights = (w.values[first] for w in model.weights if w.level == model.design.top)
        found.append(next(weights, np.ones(first.size)))
    return np.concatenate(found)


def _column(script: Script, command: str, model: Model) -> str:
    """Return the complete column that the command names, or "" if it names none."""
    names = script.names(command)
    if not names:
        return ""
    if len(names) > 1:
        way_out = {"strata": "join several with TRANSFORM", "psu": "name only the first stage's"}
        raise names[1].at.error(f"{command.upper()} takes one variable; {way_out[command]}")
    name, dataset = column_named(names[0], model.dataset), model.dataset
    labels = dataset.labels(name)
    if (gaps := np.flatnonzero(labels.isna())).size:
        raise DataError(
            f"the {'stratum' if command == 'strata' else 'PSU'} '{name}' is missing in "
            f"{dataset.rows(gaps)}; fill it in, or leave those rows out with FILTER"
        )
    try:
        labels.unique()
    except TypeError:
        raise DataError(
            f"'{name}' holds values that cannot name a sampling unit; use numbers or text"
        ) from None
    return name


def _identifiers(dataset: Dataset, strata: str, psu: str) -> pd.DataFrame:
    """Return each row's stratum and PSU. A PSU's number may be reused in another stratum."""
    return pd.DataFrame(
        {
            "stratum": dataset.labels(strata).to_numpy(object) if strata else 0,
            "psu": dataset.labels(psu).to_numpy(object) if psu else np.arange(len(dataset)),
        }
    )


def _first_rows(model: Model) -> Ints:
    """Return one row of the data for each top-level unit."""
    design = model.design
    top = design.levels[design.top]
    # An occasion that was filled in has no row of its own, and takes the last one before it.
    places = np.maximum.accumulate(np.where(design.rows >= 0, np.arange(len(design)), 0))
    return np.asarray(design.rows[places[top.first]])


def _refuse_straddling(model: Model, strata: str, psu: str) -> None:
    design = model.design
    top, is_real = design.levels[design.top], design.rows >= 0
    for name, what in ((strata, "stratum"), (psu, "PSU")):
        if not (name and top.name):
            continue
        labels = pd.Series(model.dataset.labels(name).to_numpy(object)[design.rows[is_real]])
        counts = labels.groupby(top.index[is_real]).nunique()
        if straddling := top.ids[counts.index[counts > 1]].tolist():
            raise DataError(
                f"each cluster of the model must lie within one {what}, but '{name}' varies where "
                f"{top.name} is {listed(straddling)}; if the clusters' numbers start again in each "
                f"{what}, make them unique, and otherwise name larger units"
            )

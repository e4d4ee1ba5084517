"""WEIGHT: each unit's log likelihood is multiplied by its weight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import leaves
from facsem.arrays import Ints
from facsem.data.design import Design, Level
from facsem.errors import DataError, listed
from facsem.language.syntax import Script
from facsem.model.families import NormalFamily
from facsem.model.reading.catalog import Catalog, Remarks
from facsem.model.structure import Model, Variable

_NOTABLE_SHARE_BETWEEN = 0.25


def _scaled(variable: Variable, design: Design, lagged: bool, is_blimps: bool) -> Variable:
    """Scale top-level weights to a mean of 1, and others to sum to each cluster's effective size.

    A cluster's weighted mean is then as noisy as the likelihood takes it to be, so that noise does
    not pass for variance between clusters (Pfeffermann and others, 1998, method 1). Blimp scales
    them to sum to the cluster's actual size.
    """
    level = design.levels[variable.level]
    above = [design.levels[each] for each in design.parents(variable.level)]
    by_unit = np.full(len(design), np.nan)
    by_unit[level.first] = variable.values[level.first]
    means = above[0].means(by_unit) if above else np.mean(by_unit[level.first])
    if (faulty := ~(variable.values >= 0) | (means == 0)).any():
        if (design.rows[faulty] < 0).all():
            raise DataError(
                f"lags and DROPOUT make a row of each absent occasion, and {faulty.sum():,} such "
                f"rows have no weight '{variable.name}'; add them to the data with their time and "
                "a weight, or give each cluster one weight"
            )
        raise DataError(
            f"the weight '{variable.name}' is missing, negative or all zero in "
            f"{design.name_rows(faulty)}; correct it"
            + ", or leave those rows out with FILTER"
            * (not lagged)
        )
    values = variable.values / means
    if above and not is_blimps:
        values = values / above[0].means((by_unit / means) ** 2)
    return replace(variable, values=values)


def read_weights(
    script: Script, catalog: Catalog, kept: Ints, design: Design
) -> tuple[Variable, ...]:
    given: dict[int, Variable] = {}
    for name in script.names("weight"):
        catalog.column_name(name)
        variable = catalog.variable(name)
        if variable.level in given:
            raise name.at.error("each level takes one weight, and these two vary at the same level")
        given[variable.level] = variable.in_rows(kept)
    lagged, is_blimps = bool(catalog.lags), script.has_blimp_defaults
    found = tuple(_scaled(each, design, lagged, is_blimps) for each in given.values())
    if found and not respects_design(script):
        catalog.remarks.warn(ignored_design(found))
    for level, weight in given.items():
        for above in (design.levels[k] for k in design.parents(level) if k not in given):
            if _differs_by_cluster(weight, design.levels[level], above):
                catalog.remarks.warn(
                    f"The weight '{weight.name}' differs between the clusters of {above.name}, but "
                    "is scaled within each, so it does not correct for their selection. "
                    "If it is an overall weight, also give the clusters' own weight in WEIGHT."
                )
    return found


def _differs_by_cluster(weight: Variable, level: Level, above: Level) -> bool:
    """Whether much of its variance lies between the clusters just above it."""
    values, clusters = weight.values[level.first], above.index[level.first]
    means = np.bincount(clusters, values) / np.bincount(clusters)
    within = np.sum((values - means[clusters]) ** 2) / max(len(level) - len(above), 1)
    return bool(within < (1 - _NOTABLE_SHARE_BETWEEN) * values.var())


def respects_design(script: Script) -> bool:
    """Whether the sandwich adjustment applies. WEIGHT alone gets none under Blimp's defaults."""
    if script.names("strata") or script.names("psu"):
        return True
    return bool(script.names("weight")) and not script.has_blimp_defaults


def ignored_design(weights: Sequence[Variable]) -> str:
    """Return the warning for intervals that ignore the sampling design."""
    text = "The intervals ignore the sampling design, and are usually too narrow."
    if not weights:
        return text
    product = np.prod([each.values for each in weights], axis=0)
    return (
        f"{text} The unequal weights alone would widen them by a factor of about "
        f"{np.sqrt(np.mean(product**2)) / product.mean():.2f}."
    )


def warn_of_weighted_noise(model: Model, remarks: Remarks) -> None:
    """Warn that under Blimp's scaling, row weights overstate the variances between clusters.

    A row's unknowns are drawn once and then weighted, so their noise counts w^2 times, not w. Under
    facsem's scaling w^2 and w have the same sum in each cluster.
    """
    if not model.has_blimp_defaults or all(each.level for each in model.weights):
        return
    effects = {each.column for each in model.latents if each.level}
    rows = [each for each in model.submodels if not each.variable.level]
    drawn = {lag.column for lag in model.lags}
    drawn.update(each.variable.column for each in rows if each.variable.unknown.any())
    drawn.update(
        response
        for each in rows
        if isinstance(each.family, NormalFamily)
        and (each.family.has_latent_responses or each.variable.unknown.any())
        for response in each.responses
    )
    # A missing count or logit outcome is drawn only if it predicts something.
    terms = [term.value for each in model.equations for term in each.all_terms]
    drawn &= {*leaves("column", *terms), *(each.response for each in model.equations)}
    names = []
    for submodel in rows:
        own = [term.value for each in submodel.equations for term in each.all_terms]
        held = {*leaves("column", *own), *submodel.responses, submodel.variable.column}
        if held & effects and held & drawn:
            names.append(repr(submodel.variable.name))
    if names:
        remarks.warn(
            "With weights on the rows, the variances between clusters are overstated for "
            f"{listed(names)}: latent responses, missing values and latents are drawn once for "
            "each row, and the weights magnify their noise. Compare with a fit that has no weights "
            "on the rows."
        )

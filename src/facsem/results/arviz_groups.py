"""ArviZ's groups beside the posterior: data, log likelihood, and predictive draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from facsem.model.structure import Model, Point, Variable
from facsem.results.arviz_export import container, posterior, sample_stats
from facsem.results.assessment.series_likelihood import pointwise_likelihood
from facsem.results.prediction.expectations import outcomes_named
from facsem.results.prediction.replicates import observed_units, recorded_values, replicates
from facsem.sampling.integrals.likelihood import informative_units
from facsem.sampling.prior import prior_draws
from facsem.sampling.run import Run


class ExtraGroups(NamedTuple):
    log_likelihood: bool
    posterior_predictive: bool
    prior_predictive: bool
    observed_data: bool
    draws: int


def _labels(ids: pd.Index) -> np.ndarray:
    """Return the user's ids as coordinates if xarray can index by them, or else positions."""
    is_plain = ids.is_unique and ids.nlevels == 1
    return ids.to_numpy() if is_plain else np.arange(len(ids))


def _unreserved(name: str) -> str:
    return name + "_" * (name in ("chain", "draw"))


def _axis(model: Model, variable: Variable) -> tuple[str, np.ndarray]:
    level = model.design.levels[variable.level]
    units = level.index[observed_units(model, variable)]
    return f"{variable.name}_{level.name or 'row'}", _labels(level.ids[units])


def _by_variable(
    model: Model, variables: Sequence[Variable], tables: Sequence[np.ndarray], chains: int
) -> Any:
    """Make a group with one array for each variable. With 0 chains, it holds the data.

    Categories and counts are stored as integers, by which ArviZ recognizes them.
    """
    import xarray

    arrays, coordinates = {}, {}
    for variable, table in zip(variables, tables, strict=True):
        name, coordinates[name] = _axis(model, variable)
        is_whole = not variable.is_continuous and (table % 1 == 0).all()
        table = table.astype(np.int64) if is_whole else table
        shaped = table.reshape(chains, -1, table.shape[-1]) if chains else table
        arrays[_unreserved(variable.name)] = (("chain", "draw", name)[-shaped.ndim :], shaped)
    return _numbered(xarray.Dataset(arrays, coordinates))


def _numbered(group: Any) -> Any:
    return group.assign_coords(
        {k: np.arange(group.sizes[k]) for k in ("chain", "draw") if k in group.sizes}
    )


def _pointwise(run: Run, variables: Sequence[Variable], draws: int) -> Any:
    """Make the group of each unit's log likelihood, over all outcomes together.

    With a single outcome it takes that outcome's name, so that LOO's predictive plots find it.
    """
    import xarray

    pointwise = pointwise_likelihood(run, draws, draws).pointwise
    model, top = run.model, run.model.design.levels[run.model.design.top]
    name, axis = "outcomes", _unreserved(top.name or "row")
    labels = _labels(top.ids[informative_units(model)])
    if len(variables) == 1 and np.array_equal(_axis(model, variables[0])[1], labels):
        name, axis = _unreserved(variables[0].name), _axis(model, variables[0])[0]
    values = pointwise.reshape(run.settings.chains, -1, labels.size)
    return _numbered(xarray.Dataset({name: (("chain", "draw", axis), values)}, {axis: labels}))


def to_arviz(shown: Sequence[Run], runs: Sequence[Run], wanted: ExtraGroups) -> Any:
    """Build the container, from the runs of all the groups that were sampled together.

    The posterior is from `shown`, and the rest from `runs`.
    """
    for name in (name for name, flag in zip(wanted._fields[:-1], wanted, strict=False) if flag):
        runs[0].model.dataset.require_rows(name)
    with threadpool_limits(1):
        prior = prior_draws(runs[0], wanted.draws) if wanted.prior_predictive else {}
        found = [_datasets(*each, wanted, prior) for each in zip(shown, runs, strict=True)]
    return container(**{name: _joined([x[name] for x in found]) for name in found[0]})


def _joined(datasets: Sequence[Any]) -> Any:
    """Join the groups' arrays, each along its own last axis. What has the same name counts once."""
    import xarray

    arrays: dict[str, list[Any]] = {}
    for name, array in (pair for each in datasets for pair in each.data_vars.items()):
        arrays.setdefault(name, []).append(array)
    joined = {}
    for name, own in arrays.items():
        axis = own[0].dims[-1]
        joined[name] = own[0] if axis == "draw" else xarray.concat(own, axis)
        if axis == f"{name}_name":
            joined[name] = joined[name].drop_duplicates(axis)
    return xarray.Dataset(joined, attrs=datasets[0].attrs)


def _datasets(shown: Run, run: Run, wanted: ExtraGroups, prior: Point) -> dict[str, Any]:
    """Return ArviZ's groups of one group of the rows, by name."""
    model, chains = run.model, run.settings.chains
    groups = {"posterior": posterior(shown), **sample_stats(run)}
    if not any(wanted[:-1]):
        return groups
    variables, chosen = (
        [s.variable for s in outcomes_named(model, None)],
        run.thinned_rows(wanted.draws),
    )
    if wanted.log_likelihood or wanted.posterior_predictive:
        kept = chosen[: chosen.size // chains]
        groups = {name: _numbered(group.isel(draw=kept)) for name, group in groups.items()}
    data = [recorded_values(model, each) for each in variables]
    groups["observed_data"] = _by_variable(model, variables, data, 0)
    if wanted.prior_predictive:
        groups["prior"] = posterior(run, {x: draws[None] for x, draws in prior.items()})
        draws = np.transpose([prior[each] for each in model.parameters])
        groups["prior_predictive"] = _by_variable(
            model, variables, replicates(run, draws, variables, 1), 1
        )
    if wanted.log_likelihood:
        groups["log_likelihood"] = _pointwise(run, variables, wanted.draws)
    if wanted.posterior_predictive:
        tables = replicates(run, run.parameter_table()[chosen], variables, 0)
        groups["posterior_predictive"] = _by_variable(model, variables, tables, chains)
    return groups

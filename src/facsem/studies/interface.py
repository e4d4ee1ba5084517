"""`facsem.study`: turning its arguments into conditions, and running their replications."""

from __future__ import annotations

import sys
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import pandas as pd
from tqdm import tqdm

from facsem.api import Model, Values
from facsem.controls import Controls, PathLike, given_seed, new_seed, optional_path
from facsem.docstrings import share_parameters
from facsem.errors import DataError, FacsemError, require_count, suggestion, warn_user
from facsem.processes import DaskClient, as_executor
from facsem.results.archive.migrations import with_former_defaults
from facsem.studies.dispatch import LOST, Task, run_tasks
from facsem.studies.folder import Folder, has_former_defaults
from facsem.studies.replication import Condition, Record
from facsem.studies.tables import Study

_MOST_REPLICATIONS = 1_000_000
_NOT_FITTED = ("data", "simulate", "variables", "missing", "seed", "save", "nimps", "thin")
_ALREADY_APPLIED = ("transform", "filter")  # to the data that the model itself draws


def study(
    model: Model,
    values: Values,
    n: int | Sequence[int] | Mapping[Any, int | Sequence[int]] | None = None,
    *,
    replications: int,
    conditions: Mapping[Any, Mapping[str, object]] | None = None,
    analysis: Model | None = None,
    missing: Mapping[str, float | str] | None = None,
    design: str | pd.DataFrame | None = None,
    categories: Mapping[str, int | Sequence[object]] | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    folder: PathLike | None = None,
    jobs: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool = True,
) -> Study:
    """Run a simulation study: draw data sets from a model, fit each, and summarize the estimates.

    `values`, `n`, `missing`, `design` and `categories` are those of `Model.simulate`.

    Parameters
    ----------
    model : Model
        The model that the data are drawn from, as by `Model.simulate`.
    replications : int
        The number of data sets in each condition.
    conditions : dict, optional
        Each condition's name, and a dict of the arguments that it changes. Its `values` go on top
        of the study's, unless it changes `model` too.
    analysis : Model, optional
        The model to fit, if it is not `model`.
    seed : int, optional
        The seed of the whole study; by default the script's, the folder's, or a new one.
    chains, burn, iterations : int, optional
        For each fit, as in `facsem.fit`. By default each stops at convergence.
    folder : path, optional
        Where to keep finished replications. A later call runs only those that are not there.
    jobs : int, optional
        The most local processes to use; by default one for each core.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run the replications, in place of `jobs`.
    progress : bool, default True
        Show a progress bar on standard error.

    Returns
    -------
    Study
        Bias, coverage, power and convergence. Printing it gives the summary.

    Examples
    --------
    >>> study = facsem.study(
    ...     facsem.Model("y ~ x@b;"),
    ...     {"b": 0.5, "y ~ 1": 0, "variance(y)": 1},
    ...     n=50,
    ...     design="x = normal(0, 1);",
    ...     conditions={"effect": {}, "null": {"values": {"b": 0}}},
    ...     replications=2,  # a real study needs hundreds
    ...     seed=1,
    ...     jobs=1,
    ... )
    >>> study.summary().query("parameter == 'y ~ x'")["truth"].tolist()
    [0.5, 0.0]
    """
    require_count("replications", 0 if replications is None else replications)
    require_count("jobs", jobs)
    pool, path = as_executor(executor, jobs), optional_path("folder", folder)
    drawing = {
        "values": values,
        "n": n,
        "missing": missing,
        "design": design,
        "categories": categories,
    }
    fitting = {"analysis": analysis, "chains": chains, "burn": burn, "iterations": iterations}
    is_older = path is not None and has_former_defaults(path)
    planned = _conditions({"model": model, **drawing, **fitting}, conditions, is_older)
    if replications * len(planned) > _MOST_REPLICATIONS:
        raise FacsemError(f"a study may have up to {_MOST_REPLICATIONS:,} replications in all")
    seed = given_seed(seed, planned[0].scenario.commands)
    store = Folder(path, planned, seed, warn_user) if path else None
    seed = store.seed if store else new_seed() if seed is None else seed
    tasks = [Task(c, k, c.seed(seed, k)) for c in planned for k in range(1, replications + 1)]
    found = [r for c in planned for r in store.finished(c, replications)] if store else []
    done = {(each.condition, each.number): each for each in found}
    left = [task for task in tasks if (task.condition.name, task.number) not in done]
    # By number, so that a study which is cut short has something to say of every condition.
    left.sort(key=lambda task: task.number)
    _gather(run_tasks(left, pool, jobs, warn_user), done, len(tasks), store, progress)
    records = [done[key] for task in tasks if (key := (task.condition.name, task.number)) in done]
    _warn_of_shortfalls(records, len(tasks))
    return Study(records, seed)


share_parameters(Model.simulate, study)


def _conditions(
    arguments: Mapping[str, Any], conditions: object, is_older: bool
) -> list[Condition]:
    """Build each condition. `is_older` says that the study began under Blimp's defaults."""
    if conditions is None:
        return [_condition("", arguments, is_older)]
    if not (
        isinstance(conditions, Mapping)
        and all(isinstance(each, Mapping) for each in conditions.values())
        and 0 < len(conditions) == len({*map(str, conditions)})
    ):
        raise FacsemError(
            "conditions gives each condition's own name and changes, as in "
            "{'small': {'n': 50}, 'large': {'n': 500}}"
        )
    found = []
    for name, changes in conditions.items():
        try:
            found.append(_condition(str(name), _changed(arguments, changes), is_older))
        except FacsemError as fault:
            raise type(fault)(f"in the condition '{name}': {fault}") from None
    return found


def _changed(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply a condition's changes. Its values go on top of the study's, unless it has a model."""
    for key in (each for each in changes if each not in arguments):
        hint = suggestion(str(key), arguments, 0.8) or f"; it may change {', '.join(arguments)}"
        raise FacsemError(f"a condition cannot change '{key}'{hint}")
    new = {**arguments, **changes}
    if "values" in changes and "model" not in changes:
        layers = (arguments["values"], changes["values"])
        new["values"] = [
            x for each in layers for x in (each if isinstance(each, list | tuple) else [each])
        ]
    return new


def _condition(name: str, arguments: Mapping[str, Any], is_older: bool) -> Condition:
    model, analysis = arguments["model"], arguments["analysis"]
    for role, each in (("model", model), ("analysis", model if analysis is None else analysis)):
        if not isinstance(each, Model):
            raise FacsemError(f"{role} is a facsem.Model, such as facsem.Model('y ~ x;')")
        for command in (c for c in each._commands if c.name == "bygroup"):
            raise command.at.error(
                "a study takes no BYGROUP; use GROUP, or make each group a condition"
            )
    scenario = model._scenario(
        *(arguments[key] for key in ("values", "n", "missing", "design", "categories"))
    )
    dropped = _NOT_FITTED + _ALREADY_APPLIED * (analysis in (None, model))
    commands = [c for c in (analysis or model)._commands if c.name not in dropped]
    if is_older:
        scenario = replace(scenario, commands=with_former_defaults(scenario.commands))
        commands = with_former_defaults(commands)
    numbers = {key: arguments[key] for key in ("chains", "burn", "iterations")}
    condition = Condition(name, scenario, commands, numbers)
    _check_once(condition)
    return condition


def _check_once(condition: Condition) -> None:
    """Draw one data set and build its model, so that what would always fail fails now.

    A DataError is let through, since another sample may not raise it.
    """
    controls = Controls(condition.numbers)
    frame = condition.scenario.draw(0, warn_user).frame
    with suppress(DataError):
        analysis = condition.analysis(frame)
        controls.settings(analysis.recipe.script, analysis.model)


def _gather(
    records: Generator[Record, None, None],
    done: dict[tuple[str, int], Record],
    total: int,
    store: Folder | None,
    progress: bool,
) -> None:
    """Store each record as it arrives, and show progress. Ctrl-C keeps what is finished."""
    bar = tqdm(
        total=total,
        initial=len(done),
        unit=" fits",
        file=sys.stderr,
        leave=False,
        disable=not progress,
    )
    try:
        with bar, closing(records):
            for record in records:
                if store and record.error != LOST:  # which another machine may yet finish
                    store.keep(record)
                done[record.condition, record.number] = record
                bar.update()
    except KeyboardInterrupt:
        if not done:
            raise


def _warn_of_shortfalls(records: Sequence[Record], total: int) -> None:
    if len(records) < total:
        warn_user(f"The study was interrupted after {len(records):,} of {total:,} replications.")
    if failed := [each for each in records if each.error]:
        warn_user(
            f"{len(failed):,} of {len(records):,} replications failed, and replications() lists "
            f"them. The first: {failed[0].error}"
        )

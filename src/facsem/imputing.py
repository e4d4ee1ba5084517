"""Imputation with no script: an FCS analysis whose commands are inferred from the data."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from facsem import api
from facsem.analysis import Analysis, read_recipe
from facsem.controls import Controls, PathLike, Sampler, split_controls
from facsem.data.aliases import under_own_labels, with_aliases
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.errors import DataError, FacsemError, ScriptError, listed, suggestion, warn_user
from facsem.language import statements
from facsem.language.commands import READERS, parse
from facsem.language.keywords import (
    Codes,
    Defaults,
    Names,
    Statements,
    checks_keywords,
    given_keywords,
    override,
)
from facsem.language.syntax import CENSORED, Listed, Name, Script
from facsem.language.text import Text
from facsem.model.imputation import remarks
from facsem.model.imputation.inferred import INFLATED, Inferred
from facsem.model.imputation.roles import DESIGN, REQUESTS, TYPES, Roles
from facsem.model.reading.censoring import columns_in, conditions_of, limit_of
from facsem.model.reading.preparation import column_named, prepare
from facsem.model.reading.rows import whole_design
from facsem.processes import DaskClient
from facsem.results.fit import Fit
from facsem.results.text_layout import paragraph

Columns = Hashable | Iterable[Hashable]  # a label, a list of them, or a script's list

_COLUMN_LISTS = (*TYPES, *DESIGN, "twopart", INFLATED, "fixed", "exclude", "within")
_FUNCTIONS = ("beta", "student", "logit", "yjt", "ln", "log1p", "sqrt")
_REFUSALS = {
    **dict.fromkeys(("imputations", "nimps"), "the number of imputations is m="),
    **dict.fromkeys(("save", "outfile"), "write files with fit.imputations.export"),
    "weights": "did you mean 'weight'?",
    "fcs": "it uses every column; leave some out with exclude=",
    "model": "to impute under a model, call facsem.fit(model, data, imputations=20)",
}


@checks_keywords(_REFUSALS)
def impute(
    data: Source,
    m: int = 20,
    *,
    continuous: Columns | None = None,
    ordinal: Columns | None = None,
    nominal: Columns | Mapping[Any, object] | None = None,
    count: Columns | None = None,
    twopart: Columns | Mapping[Any, object] | None = None,
    inflated: Columns | None = None,
    fixed: Columns | None = None,
    clusterid: Columns | None = None,
    exclude: Columns | None = None,
    within: Columns | None = None,
    family: Mapping[Any, str] | None = None,
    derived: Mapping[Any, str] | None = None,
    where: Mapping[Any, str | Literal[True]] | None = None,
    bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
    delta: Mapping[Any, float | str] | None = None,
    censored: Statements | None = None,
    variables: Names | None = None,
    missing: Codes | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    simulate: Statements | None = None,
    transform: Statements | None = None,
    filter: Statements | None = None,
    latent: Statements | None = None,
    center: Statements | None = None,
    randomeffect: Statements | None = None,
    timeid: Names | None = None,
    dropout: Statements | None = None,
    weight: Names | None = None,
    strata: Names | None = None,
    psu: Names | None = None,
    bygroup: Names | None = None,
    scaling: Names | None = None,
    parameters: Statements | None = None,
    defaults: Defaults | None = None,
    simple: Statements | None = None,
    waldtest: Statements | None = None,
    options: Names | None = None,
    output: Names | None = None,
    thin: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    burn: int | None = None,
    iterations: int | None = None,
    auto: bool = False,
    jobs: int | None = None,
    progress: bool = True,
    sampler: Sampler = "auto",
    output_dir: PathLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | DaskClient | None = None,
) -> Fit:
    """Impute the missing values of a table, with no model to write.

    Every column is imputed from the others. Their types are inferred, and so are dummy codes,
    totals, follow-up questions and the time in long data. The report says what was assumed.

    The keywords from `continuous` to `within` each take a column's label, a list of labels, or a
    script's list such as ``"q1:q9 age"``. Those from `family` to `delta` take a dict by column.
    Their formulas are those of TRANSFORM, with backticks around a label that has blanks or symbols,
    and quotes around text. The other keywords are those of `facsem.fit`, but commands that need a
    model's equations, such as `latent`, are refused. `bygroup` imputes each group apart.

    Parameters
    ----------
    data : DataFrame or path
        The incomplete data, or a file of them.
    m : int, default 20
        The number of imputations.
    continuous, ordinal, count : label or list, optional
        Columns to treat as normal, as binary or ordered, and as negative binomial.
    nominal : label, list or dict, optional
        Unordered categorical columns. ``{"site": 2}`` also sets the reference category.
    twopart : label, list or dict, optional
        Columns with a mass at zero. ``{"a": "floor", "b": "ceiling(100)"}`` names other bounds.
    inflated : label or list, optional
        Counts with more zeros than a negative binomial has.
    fixed : label or list, optional
        Complete columns that only predict.
    clusterid : label or list, optional
        The columns that identify the clusters, which may be nested or crossed.
    exclude : label or list, optional
        Columns to carry along unchanged, neither imputed nor used as predictors.
    within : label or list, optional
        Columns that vary within clusters, though no cluster has two different values observed.
    family : dict, optional
        A function that a model could put around a column, as in ``{"share": "beta"}``. Others are
        ``"student"``, ``"logit"`` for an ordinal column, ``"yjt"`` and ``"ln"``.
    derived : dict, optional
        Columns to compute after imputing, as in ``{"bmi": "weight / height^2"}``. They predict
        nothing. An existing one is computed again wherever it or any of its inputs is missing.
    where : dict, optional
        The rows in which a column is imputed, as in ``{"cigarettes": "smokes == 'yes'"}``. In the
        others it stays missing. The condition is judged after imputing. True means every row, even
        if the column looks like a follow-up question.
    bounds : dict, optional
        The least and the greatest value to impute, as in ``{"hours": (0, None)}``. Values come
        from a truncated normal distribution, which is moved so as to keep the column's mean.
    delta : dict, optional
        A shift of the imputed values, for a sensitivity analysis, as in ``{"score": -5}`` or
        ``{"score": "-5 * (arm == 'drug')"}``. It is in the column's own unit, or for a binary or
        ordinal one in residual standard deviations of its latent response.

    Returns
    -------
    Fit
        Its `imputations` are the completed DataFrames.

    See Also
    --------
    pool : Combine the analyses of the completed data sets.
    fit : Impute under an analysis model, with ``imputations=``.

    Examples
    --------
    >>> fit = facsem.impute("examples/data/growth.csv", m=5, seed=1)
    >>> len(fit.imputations), int(fit.imputations[0].isna().sum().sum())
    (5, 0)
    >>> fit = facsem.impute(
    ...     "examples/data/training.csv",
    ...     m=5,
    ...     derived={"gain": "score - before"},
    ...     delta={"score": "-2 * treated"},
    ...     seed=1,
    ... )
    >>> bool(fit.imputations[0]["gain"].notna().all())
    True
    """
    commands, controls = split_controls(given_keywords(locals(), "data", "m"))
    if isinstance(m, bool) or not isinstance(m, Integral) or int(m) < 1:
        raise FacsemError(f"m is the number of imputations, 1 or more, not {m!r}")
    analysis, assumptions = analyse_table(data, commands)
    if progress:
        for text in assumptions:
            print(paragraph(text, first=""), file=sys.stderr)
    return Fit(analysis.fit(Controls.from_keywords({**controls, "imputations": m}), warn_user))


share_parameters(api.fit, impute)


def analyse_table(data: Source, keywords: Mapping[str, object]) -> tuple[Analysis, list[str]]:
    """Infer the FCS analysis of a table. Also return the report's notes on what was assumed."""
    commands = override(
        [], {k: v for k, v in keywords.items() if k not in (*_COLUMN_LISTS, *REQUESTS)}
    )
    named = {k: [*_loosely(k, keywords.get(k))] for k in _COLUMN_LISTS}
    recipe = read_recipe(commands, data, lists={k: each for k, each in named.items() if each})
    recipe.dataset.require_rows("an imputation")
    script = parse(commands)
    prepared = prepare(script, with_aliases(recipe.dataset), [])
    lists = {k: list(_members(k, keywords.get(k), prepared)) for k in _COLUMN_LISTS}
    asked = {k: dict(_by_column(k, keywords.get(k), prepared)) for k in REQUESTS}
    functions = {name: str(each).lower() for name, each in asked["family"].items()}
    for keyword, column in _implied_roles(script, lists, functions, prepared):
        if all(each.name.word != column for each in lists[keyword]):
            lists[keyword].append(Listed(_name(column, keyword)))
    script.lists |= {keyword: each for keyword, each in lists.items() if keyword in READERS}
    declared = {keyword: [member.name.word for member in each] for keyword, each in lists.items()}
    script.lists["within"], script.commands["fcs"] = lists["within"], Text.of("FCS", "impute")
    declared[CENSORED] = [column_named(each.name, prepared) for each in script.declarations]
    roles = Roles(script, prepared, whole_design(script, prepared), declared, asked)
    members = {
        keyword: [(each.name.word, each.reference.text if each.reference else None) for each in own]
        for keyword, own in lists.items()
        if keyword in READERS
    }
    for command, columns in roles.additions().items():
        members.setdefault(command, []).extend(columns)
    members["fcs"] = [(name, functions.get(name)) for name in roles.kinds]
    inferred = Inferred(members, [*remarks.notes(roles)], [*remarks.warnings(roles)], roles.rules)
    return Analysis.of(replace(recipe, inferred=inferred), Path()), list(inferred.notes)


def _implied_roles(
    script: Script,
    lists: Mapping[str, list[Listed]],
    functions: Mapping[str, str],
    dataset: Dataset,
) -> Iterator[tuple[str, str]]:
    """Yield each keyword that a column's family implies, with the column.

    A flag such as `event` is excluded, since it is a part of the censored column's record.
    """
    yield from (("count", each.name.word) for each in lists[INFLATED])
    for name, function in functions.items():
        if function not in _FUNCTIONS:
            raise FacsemError(f"family= takes one of {listed(_FUNCTIONS, 12)}, not {function!r}")
        yield "ordinal" if function == "logit" else "continuous", name
    for each in script.declarations:
        yield "continuous", (name := column_named(each.name, dataset))
        for side, condition in conditions_of([each]):
            if limit_of(name, side, condition, dataset) is None:
                flags = {column_named(x, dataset) for x in columns_in(condition)} - {name}
                yield from (("exclude", flag) for flag in sorted(flags))


def _name(column: str, keyword: str) -> Name:
    """Make a name without the parser, so that the column may be called anything."""
    return Name(Text.of(column, f"{keyword}="), column)


def _loosely(keyword: str, value: object) -> Iterator[Listed]:
    """Yield whatever may be a column's name in a keyword's value, before the data are read."""
    if isinstance(value, str):
        yield from (Listed(_name(word, keyword)) for word in (value, *re.split(r"[\s,(]+", value)))
    elif isinstance(value, Iterable):
        yield from (member for each in value for member in _loosely(keyword, each))


def _members(keyword: str, value: object, dataset: Dataset) -> Iterator[Listed]:
    """Resolve a keyword's value to columns. Text that is no column's label is read as a list."""
    labels = under_own_labels(dataset.frame, dataset).columns
    if value is None:
        return
    if isinstance(value, Mapping):
        if keyword not in ("nominal", "twopart"):
            raise FacsemError(f"{keyword}= takes a column's label or a list of them, not a dict")
        for label, code in value.items():
            word = spell_number(code) if isinstance(code, float) else str(code)
            reference = None if code is None else replace(Text.of(word, f"{keyword}="), text=word)
            members = _members(keyword, label, dataset)
            yield from (replace(member, reference=reference) for member in members)
    elif isinstance(value, str | tuple) or not isinstance(value, Iterable):
        pairs = zip(dataset.names, labels, strict=True)
        if found := [name for name, label in pairs if value in (name, label)]:
            yield from (Listed(_name(name, keyword)) for name in found)
        elif isinstance(value, tuple):
            yield from _members(keyword, list(value), dataset)
        else:
            yield from _from_script_list(keyword, value, dataset)
    else:
        yield from (member for each in value for member in _members(keyword, each, dataset))


def _by_column(keyword: str, value: object, dataset: Dataset) -> Iterator[tuple[str, object]]:
    """Resolve the keys of a dict to columns. Those of `derived` may also name new ones."""
    if value is not None and not isinstance(value, Mapping):
        raise FacsemError(f"{keyword}= takes a dict by column, not {type(value).__name__}")
    for label, own in value.items() if value else ():
        if keyword == "derived" and isinstance(label, str) and label not in dataset.names:
            yield dataset.find(label) or label, own
        else:
            yield from ((member.name.word, own) for member in _members(keyword, label, dataset))


def _from_script_list(keyword: str, value: object, dataset: Dataset) -> Iterator[Listed]:
    """Resolve text such as `"q1:q9 age"` to columns."""

    def unknown(word: object) -> DataError:
        hint = suggestion(str(value), dataset.names, 0.8) or suggestion(str(word), dataset.names)
        hint = hint or f"; they are {listed(dataset.names, 12)}"
        return DataError(f"{keyword}= names {word!r}, which is none of the columns{hint}")

    if not isinstance(value, str) or "#" in value:  # the rest would pass for a comment
        raise unknown(value)
    try:
        texts = Text.of(value, f"{keyword}=").split(";")
        members = [member for text in texts for member in statements.list_statement(text)]
    except ScriptError:
        raise unknown(value) from None
    for member in members:
        found = dataset.find(member.name.word)
        if member.group or member.name.level or (member.reference and keyword != "nominal"):
            raise unknown(value)
        if found is None:
            raise unknown(member.name.word)
        yield replace(member, name=replace(member.name, word=found))

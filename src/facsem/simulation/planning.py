"""Building a model that has no data yet, from its design and placeholders for the drawn columns.

Each placeholder has one missing value in each group. So it gets a distribution in the model, and no
centre is taken from it as a constant.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from facsem.arrays import Ints
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.errors import FacsemError, suggestion
from facsem.language import syntax
from facsem.language.commands import Command, parse, split_commands
from facsem.language.keywords import listed_names, override
from facsem.language.syntax import CENSORED, Name, Node, Script, names_in, outcomes_of
from facsem.model.families.registry import shape_operand
from facsem.model.reading.catalog import MOST_CATEGORIES
from facsem.model.reading.rows import whole_design
from facsem.model.reading.two_part import declared_bound
from facsem.model.recipe import Recipe
from facsem.simulation.command import draw_table
from facsem.simulation.formulas import statistics_in, variables_in
from facsem.simulation.sizes import Size, Sizes, size_of_each_group, size_of_each_level

Plan = str | pd.DataFrame | None
Labels = Mapping[str, Sequence[object]]
_ROW = "row"
_DISCRETE = ("ordinal", "nominal", "count", "twopart")
_DECLARING = (*_DISCRETE, "fcs", "fixed", "center", "dropout")
_SUFFIXES = re.compile(r"(\.(latent|mean|lag[0-9]*|missing|nonzero|above|below))+$", re.IGNORECASE)


def read_categories(categories: object) -> dict[str, list[object]]:
    if categories is not None and not isinstance(categories, Mapping):
        raise FacsemError(f"categories is a dict, such as {{'o': [1, 2, 3]}}, not {categories!r}")
    found: dict[str, list[object]] = {}
    for names, given in (categories or {}).items():
        labels = range(1, int(given) + 1) if isinstance(given, Integral) else given
        is_list = isinstance(labels, list | tuple | range) and 2 <= len(labels) <= MOST_CATEGORIES
        if not (is_list and _are_labels(labels)):
            raise FacsemError(
                f"the categories of {names!r} are a count from 2 to {MOST_CATEGORIES}, or a list "
                f"of different texts or of increasing numbers, not {given!r}"
            )
        found |= {name.lower(): list(labels) for name in listed_names(names)}
    return found


def _are_labels(labels: Sequence[object]) -> bool:
    if all(isinstance(each, str) for each in labels):
        return len(set(labels)) == len(labels)
    are_numbers = all(isinstance(each, float | Integral) for each in labels)
    return are_numbers and bool((np.diff(np.array(labels, float)) > 0).all())


def grouped_table(script: Script, n: Sizes, design: Plan, rng: np.random.Generator) -> pd.DataFrame:
    """Return the design of all groups. A dict as `n` names them, or else a column of `design`."""
    if not (isinstance(n, dict) and script.names("group")):
        table = design_table(script, size_of_each_group(n, [None])[0], design, rng)
        for name in (x for x in script.names("group") if not Dataset(table).find(x.word)):
            raise name.at.error("give each group's size, as in n={'boys': 100, 'girls': 120}")
        return table
    tables = [design_table(script, size, design, rng) for size in n.values()]
    return stacked(script, script.names("group")[0].word, [*n], tables)


def stacked(
    script: Script, name: str, labels: Sequence[object], tables: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Put the groups' rows together. Under GROUP, no two groups' clusters get the same id."""
    own = [each.assign(**{name: label}) for label, each in zip(labels, tables, strict=True)]  # type: ignore[arg-type]
    table = pd.concat(own, ignore_index=True)
    for identifier in script.names("clusterid") if script.names("group") else ():
        column = Dataset(table).find(identifier.word) or identifier.word
        if table.groupby(column)[name].nunique().max() > 1:
            table[column] = table.groupby([name, column], sort=False).ngroup() + 1
    return table


def design_table(script: Script, n: Size, design: Plan, rng: np.random.Generator) -> pd.DataFrame:
    """Return the cluster identifiers, times and predictors that `n` and `design` give."""
    if isinstance(design, pd.DataFrame):
        if n is not None or design.empty:
            raise FacsemError("a DataFrame as design= gives the rows; give it some, and omit n")
        return design
    identifiers = [name.word for name in script.names("clusterid")]
    totals = np.cumprod(size_of_each_level(n, identifiers))[::-1]
    levels = [_ROW, *reversed(identifiers)]
    own = parse(split_commands(design or "", "design=", "simulate"))
    for at in (at for name, at in own.commands.items() if name != "simulate"):
        raise at.error("design= holds statements as in SIMULATE, and no other command")
    written = [replace(each, heading=each.heading or _ROW) for each in own.simulation]
    named = [each for each in written if isinstance(each, syntax.Assignment)]
    step, _ = script.time_step
    unit = f"{step} * " if step else ""
    times = [t for t in script.names("timeid") if all(t.key != each.name.key for each in named)]
    text = "".join(f"{name}({k + 1}) = {totals[k]};" for k, name in enumerate(levels))
    text += f"{_ROW}: {_ROW}.number = {_ROW};" + "".join(
        f"{t.word} = {unit}{_ROW}.time;" for t in times
    )
    opening = parse(split_commands(text, "n=", "simulate"))
    table = draw_table([*opening.simulation, *written], opening.commands["simulate"], [], rng)
    return table.drop(columns=f"{_ROW}.number").reset_index(drop=True)


def _expressions(script: Script) -> Iterator[Node]:
    for each in script.model:
        yield from outcomes_of(each)
        if isinstance(each, syntax.Regression):
            yield from (term.value for term in (*each.terms, *(each.random or ())))
        elif isinstance(each, syntax.Loadings):
            yield from (term.value for term in each.sources)
        elif isinstance(each, syntax.Assignment):
            yield each.value
    yield from (each.value for each in script.transforms)


def _modifiers(script: Script) -> Iterator[Name]:
    """Yield the names after `@`, and shapes, as in `yjt()`. These may be labels, not columns."""
    for each in script.model:
        groups = (getattr(each, part, None) or () for part in ("terms", "sources", "targets"))
        terms = [term for group in (*groups, getattr(each, "random", None) or ()) for term in group]
        yield from names_in([getattr(holder, "modifier", None) for holder in (each, *terms)])
        yield from names_in([shape_operand(outcome) for outcome in outcomes_of(each)])


def _no_columns(script: Script) -> Iterator[Name]:
    """Yield the names that the script itself defines, which are therefore no data columns."""
    for each in (*script.model, *script.parameters):
        if isinstance(each, syntax.Assignment):
            yield each.name
        elif isinstance(each, syntax.PriorStatement) and len(each.names) == 1:
            yield from each.names
    for transform in script.transforms:
        if all(name.key != transform.name.key for name in variables_in(transform.value)):
            yield transform.name
    yield from script.names("latent")
    yield from (name for name, _ in script.random_effects)
    yield from (member.group for member in script.lists.get("dropout", []) if member.group)


def _stem(script: Script, name: Name) -> str:
    """Return the column behind a name such as `x.lag`, `o.latent` or `g.2`."""
    word = _SUFFIXES.sub("", name.word)
    owner = word.rpartition(".")[0]
    has_family = any(each.name.key == owner.lower() for each in script.declarations)
    return owner if has_family or _is_declared(script, owner.lower(), "nominal") else word


def _is_declared(script: Script, key: str, *commands: str) -> bool:
    return any(name.key == key for command in commands for name in script.names(command))


def _outcomes(script: Script) -> set[str]:
    sides = [variables_in(node)[:1] for each in script.model for node in outcomes_of(each)]
    names = (name for side in sides for name in side if not name.key.endswith(".missing"))
    return {_stem(script, name).lower() for name in names}


def _columns(script: Script) -> dict[str, str]:
    """Return the columns that the script would look for in its data, by lower-case name."""
    labels = {name.key for name in _modifiers(script)} - _outcomes(script)
    others = labels | {name.key for name in _no_columns(script)}
    used = [name for node in _expressions(script) for name in variables_in(node)]
    declared = [name for command in _DECLARING for name in script.names(command)]
    found: dict[str, str] = {}
    for word in (_stem(script, name) for name in (*used, *declared)):
        if word.lower() not in others:
            found.setdefault(word.lower(), word)
    return found


def _placeholder(
    script: Script, key: str, labels: Sequence[object] | None, size: int, rng: np.random.Generator
) -> pd.Series:
    """Make arbitrary values of the right type, for a column that the model will draw."""
    turns = rng.permutation(size)
    if _is_declared(script, key, "ordinal", "nominal"):
        labels = list(labels or [0, 1])
        if size < 2 * len(labels):
            raise FacsemError(f"{size} units are too few for the categories of '{key}'; raise n")
        cells = pd.Series(np.array(labels)[turns % len(labels)])
        return (
            cells.astype(pd.CategoricalDtype(labels, True)) if isinstance(labels[0], str) else cells
        )
    if _is_declared(script, key, "count"):
        return pd.Series(turns % 5)
    amounts = rng.uniform(0.1, 0.9, size)  # where nearly every transformation is defined
    for member in (x for x in script.lists.get("twopart", []) if x.name.key == key):
        if np.isnan((bound := declared_bound(member)).value):
            raise member.name.at.error("with no data, give the bound's value, as in 'floor(1)'")
        return pd.Series(bound.value + bound.side * amounts * (turns % 3 > 0))
    return pd.Series(amounts)


def _check_plan(script: Script, drawn: Mapping[str, str], categories: Labels) -> None:
    categorical = {name.key for name in (*script.names("ordinal"), *script.names("nominal"))}
    for key in sorted(categories.keys() - (categorical & drawn.keys())):
        raise FacsemError(
            f"categories names '{key}', which is no ORDINAL or NOMINAL variable that the model "
            f"draws{suggestion(key, categorical & drawn.keys())}"
        )
    for name in (each for each in script.names("fixed") if each.key in drawn):
        raise name.at.error(f"'{name.word}' is FIXED, so the model cannot draw it; give design=")
    for node in (
        each for command in ("filter", "bygroup") if (each := script.commands.get(command))
    ):
        raise node.error("this command needs data; without any, design= gives the rows")
    for name in (x for x in script.names("center") if x.key in drawn and script.names("group")):
        raise name.at.error(
            "groups are centred at the data's mean, not drawn yet; subtract a number"
        )
    for call in (each for node in _expressions(script) for each in statistics_in(node)):
        if any(name.key in drawn for name in variables_in(call)):
            raise call.at.error("this needs data that are not drawn yet; write a number, or CENTER")


def _units(design: Design, given: Dataset, name: str | None) -> Ints:
    """Return each row's unit at the level of the column `name`, or else of the rows."""
    level = design.level_of(design.arranged(given.coded(name).values)) if name else 0
    units, present = np.empty(len(given), np.int64), design.rows >= 0
    units[design.rows[present]] = pd.factorize(design.levels[level].index[present])[0]
    return units


def planned_recipe(
    commands: Sequence[Command], table: pd.DataFrame, categories: Labels
) -> tuple[Recipe, list[str]]:
    """Return the recipe, and the names of its columns that are only placeholders."""
    script, given, rng = parse(commands), Dataset(table), np.random.default_rng(0)
    script.model += [each for _, statements in script.sections for each in statements]
    groups = [given.labels(given.find(each.word) or "") for each in script.names("group")]
    group_of_row = pd.factorize(groups[0])[0] if groups else np.zeros(len(table), np.int64)
    columns, outcomes, design = _columns(script), _outcomes(script), whole_design(script, given)
    drawn = {k: word for k, word in columns.items() if k in outcomes or not given.find(word)}
    _check_plan(script, drawn, categories)
    placeholders = {}
    for place, (key, word) in enumerate(drawn.items()):
        units = _units(design, given, name := given.find(word))
        count = int(units.max()) + 1
        if name and not _is_declared(script, key, *_DISCRETE):
            cells = table[name]
        else:
            cells = _placeholder(script, key, categories.get(key), count, rng).iloc[units]
        by_group = [np.unique(units[group_of_row == k]) for k in range(group_of_row.max() + 1)]
        turn = -1 if _is_declared(script, key, "dropout") else place
        gaps = [each[turn % each.size] for each in by_group]
        placeholders[name or word] = cells.set_axis(table.index).mask(np.isin(units, gaps))
    frame = pd.concat(
        [
            table.drop(columns=[*placeholders], errors="ignore"),
            *(cells.rename(name) for name, cells in placeholders.items()),
        ],
        axis=1,
    )
    fixed = [word for key, word in columns.items() if key not in drawn]
    kept = [each for each in commands if each.name != CENSORED]  # placeholders are not censored
    recipe = Recipe([*kept, *override([], {"fixed": fixed or None})], Dataset(frame))
    return recipe, [*placeholders]

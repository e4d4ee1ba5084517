"""Imputation with no script: an FCS analysis whose commands are inferred from the data."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from inspect import signature
from numbers import Integral
from pathlib import Path
from typing import Any

from facsem.analysis import Analysis, read_recipe
from facsem.api import Model
from facsem.data.aliases import under_own_labels, with_aliases
from facsem.data.categories import spell_number
from facsem.data.dataset import Dataset
from facsem.data.sources import Source
from facsem.errors import DataError, FacsemError, ScriptError, listed, suggestion
from facsem.language import statements
from facsem.language.commands import READERS, parse
from facsem.language.keywords import override
from facsem.language.syntax import Listed, Name
from facsem.language.text import Text
from facsem.model.reading.preparation import prepare
from facsem.model.reading.rows import whole_design
from facsem.model.recipe import Inferred
from facsem.model.roles import DESIGN, TYPES, Roles
from facsem.results.fit import Fit
from facsem.results.text_layout import paragraph

_COLUMN_LISTS = (*TYPES, *DESIGN, "twopart", "fixed", "exclude")
_ELSEWHERE = {
    **dict.fromkeys(("imputations", "nimps"), "the number of imputations is m="),
    **dict.fromkeys(("save", "outfile"), "write files with fit.imputations.export"),
    "fcs": "it uses every column; leave some out with exclude=",
    "model": "to impute under a model, call facsem.fit(model, data, imputations=20)",
}


def impute(data: Source, m: int = 20, **keywords: Any) -> Fit:
    """Impute a DataFrame or a file `m` times. The completed data sets are in `.imputations`.

    The type of each column is inferred, and the report says what was assumed. `continuous`,
    `ordinal`, `nominal`, `count`, `twopart`, `fixed`, `clusterid` and `exclude` override that: each
    takes a column's label, a list of labels, or a script's list. Other keywords are those of `fit`.
    """
    if isinstance(m, bool) or not isinstance(m, Integral) or int(m) < 1:
        raise FacsemError(f"m is the number of imputations, 1 or more, not {m!r}")
    for keyword in (each for each in _ELSEWHERE if each in keywords):
        raise FacsemError(f"impute takes no {keyword}=; {_ELSEWHERE[keyword]}")
    names = signature(Model.fit).parameters
    controls = {name: keywords.pop(name) for name in names if name in keywords}
    for keyword in keywords:
        if keyword not in (*READERS, *_COLUMN_LISTS) and (
            hint := suggestion(keyword, [*_COLUMN_LISTS, *names], 0.75)
        ):
            raise ScriptError(f"unknown keyword '{keyword}'{hint}")
    analysis, assumptions = analyse_table(data, keywords)
    if controls.get("progress", True):
        for text in assumptions:
            print(paragraph(text, first=""), file=sys.stderr)
    return Model._of(analysis).fit(imputations=m, **controls)


def analyse_table(data: Source, keywords: Mapping[str, object]) -> tuple[Analysis, list[str]]:
    """The analysis, and what it assumed."""
    commands = override([], {k: v for k, v in keywords.items() if k not in _COLUMN_LISTS})
    recipe = read_recipe(commands, data)
    script = parse(commands)
    prepared = prepare(script, with_aliases(recipe.dataset), [])
    lists = {k: list(_members(k, keywords.get(k), prepared)) for k in _COLUMN_LISTS}
    script.lists |= {keyword: each for keyword, each in lists.items() if keyword in READERS}
    declared = {keyword: [member.name.word for member in each] for keyword, each in lists.items()}
    roles = Roles(prepared, whole_design(script, prepared), declared)
    members = {
        keyword: [(each.name.word, each.reference.text if each.reference else None) for each in own]
        for keyword, own in lists.items()
        if keyword in READERS
    }
    for command, columns in roles.additions().items():
        members.setdefault(command, []).extend((each, None) for each in columns)
    inferred = Inferred(members, list(roles.notes()), list(roles.warnings()))
    return Analysis.of(replace(recipe, inferred=inferred), Path()), list(inferred.notes)


def _name(column: str, keyword: str) -> Name:
    """Made without the parser, so the column may be called anything."""
    return Name(Text.of(column, f"{keyword}="), column)


def _members(keyword: str, value: object, dataset: Dataset) -> Iterator[Listed]:
    """A column's own label comes first; only other text is read as a script's list."""
    labels = under_own_labels(dataset.frame, dataset).columns
    if value is None:
        return
    if isinstance(value, Mapping):
        if keyword != "nominal":
            raise FacsemError(f"{keyword}= takes a column's label or a list of them, not a dict")
        for label, code in value.items():
            word = spell_number(code) if isinstance(code, float) else str(code)
            reference = None if code is None else replace(Text.of(word, "nominal="), text=word)
            members = _members(keyword, label, dataset)
            yield from (replace(member, reference=reference) for member in members)
    elif isinstance(value, str | tuple) or not isinstance(value, Iterable):
        pairs = zip(dataset.names, labels, strict=True)
        if found := [name for name, label in pairs if value in (name, label)]:
            yield from (Listed(_name(name, keyword)) for name in found)
        elif isinstance(value, tuple):
            yield from _members(keyword, list(value), dataset)
        else:
            yield from _spelled(keyword, value, dataset)
    else:
        yield from (member for each in value for member in _members(keyword, each, dataset))


def _spelled(keyword: str, value: object, dataset: Dataset) -> Iterator[Listed]:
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

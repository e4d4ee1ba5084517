"""Matching a model's blocks and variables to the data's groups, levels and columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from facsem.data.categories import Categories
from facsem.data.dataset import Dataset
from facsem.errors import DataError, FacsemError, listed, suggestion
from facsem.model.graphs import connected
from facsem.model.notation import group_name
from facsem.translation.lavaan.defaults import Roles
from facsem.translation.lavaan.grammar import Syntax, Written
from facsem.translation.lavaan.options import Options
from facsem.translation.parameters import BETWEEN, WITHIN

_LEVELS = {"1": WITHIN, "within": WITHIN, "2": BETWEEN, "between": BETWEEN}


@dataclass(frozen=True)
class Block:
    """What the text says of one level of one group."""

    group: int
    level: int
    level_name: str  # as it is written
    written: Sequence[Written]
    roles: Roles
    is_own: bool  # the text has a block for this very group


def require_column(argument: str, name: str, dataset: Dataset) -> None:
    if name not in dataset.names:
        hint = suggestion(name, dataset.names)
        raise DataError(f"{argument} names '{name}', which is no column of the data{hint}")


def group_values(group: str | None, dataset: Dataset) -> list[object]:
    """Return the groups in order of appearance."""
    if group is None:
        return [None]
    require_column("group", group, dataset)
    return list(pd.factorize(dataset.labels(group))[1].tolist())


def _headings(syntax: Syntax, kind: str) -> list[str]:
    return [value for own, value in syntax.headings if own == kind]


def _group_headings(syntax: Syntax, groups: Sequence[object]) -> list[str]:
    """Return each group's heading: the one with its name, or else the one in its position."""
    if not (headings := _headings(syntax, "group")):
        return [""] * len(groups)
    if len(headings) != len(groups):
        found = f"the data have {len(groups)}: {listed(groups)}" if groups[0] is not None else ""
        raise syntax.headings["group", headings[-1]].error(
            f"the model has blocks for {len(headings)} groups, but {found or 'group= is not given'}"
        )
    names = [*map(group_name, groups)]
    are_positions = headings == [str(k + 1) for k in range(len(groups))]
    return names if sorted(names) == sorted(headings) and not are_positions else headings


def _level_headings(syntax: Syntax, options: Options) -> list[str]:
    if not (headings := _headings(syntax, "level")):
        return [""]
    at = syntax.headings["level", headings[-1]]
    if len(headings) != 2:
        raise at.error(
            f"a model with levels has two, 'level: 1' and 'level: 2', not {len(headings)}"
        )
    if options.cluster is None:
        raise at.error("a model with levels needs cluster=, the column that identifies clusters")
    return sorted(headings, key=lambda each: _LEVELS.get(each.lower(), headings.index(each)))


def blocks_of(syntax: Syntax, options: Options, groups: Sequence[object]) -> Iterator[Block]:
    levels = _level_headings(syntax, options)
    for g, group in enumerate(_group_headings(syntax, groups)):
        for k, level in enumerate(levels):
            if not (written := [*syntax.blocks.get((group, level), {}).values()]):
                at = syntax.headings[("level", level) if level else ("group", group)]
                raise at.error("this block is empty; give it at least a variance, as in 'y ~~ y'")
            roles = Roles(written)
            yield Block(g, k, level, [_in_order(x, roles) for x in written], roles, bool(group))


def _in_order(row: Written, roles: Roles) -> Written:
    """Turn a covariance the way round that lavaan prints it."""
    if row.op == "~~" and roles.order.index(row.lhs) > roles.order.index(row.rhs):
        return replace(row, lhs=row.rhs, rhs=row.lhs)
    return row


def check_variables(blocks: Sequence[Block], dataset: Dataset) -> None:
    """Refuse a name that is neither a column nor a factor, and a column that holds no numbers."""
    for block in blocks:
        roles = block.roles
        for term in roles.observed:
            at = roles.places[term]
            for name in (each for each in term.split(":") if each not in roles.latents):
                if name not in dataset.names:
                    hint = suggestion(name, [*dataset.names, *roles.latents])
                    hint = hint or "; it is no column of the data, and no '=~' defines it"
                    raise at.error(f"unknown variable '{name}'{hint}")
                if dataset.names.count(name) > 1:
                    raise DataError(f"the data have several columns '{name}'; rename all but one")
        for row in block.written:
            if row.op in ("|", "~*~") and row.lhs not in roles.observed:
                raise row.lhs_at.error(f"'{row.op}' is for an observed variable that is ordered")


def check_levels(blocks: Sequence[Block], cluster: str, dataset: Dataset) -> None:
    """Refuse a variable that does not vary at the level at which the model has it."""
    clusters = pd.factorize(dataset.labels(cluster))[0]
    for within, between in zip(blocks[::2], blocks[1::2], strict=True):
        for name in between.roles.observed:
            if ":" in name and name in within.roles.observed:
                raise between.roles.places[name].error(
                    "a product cannot be split between the levels; add it to the data as a column"
                )
        for block in (within, between):
            for name in (each for each in block.roles.observed if ":" not in each):
                counts = pd.Series(dataset.coded(name).values).groupby(clusters).nunique()
                varies, at = bool((counts > 1).any()), block.roles.places[name]
                if varies and name not in within.roles.observed:
                    raise at.error(f"'{name}' varies within clusters, so name it at level 1 too")
                is_modelled = name in block.roles.endogenous or name in between.roles.observed
                if block is within and is_modelled and not varies:
                    raise at.error(f"'{name}' is constant within clusters; name it at level 2 only")


def ordinal_variables(
    blocks: Sequence[Block], options: Options, dataset: Dataset
) -> dict[str, Categories]:
    """Return the categories of what is declared ordered, has thresholds, or is so in the data."""
    for name in options.ordered if isinstance(options.ordered, tuple) else ():
        require_column("ordered", name, dataset)
    outcomes = {name for block in blocks for name in block.roles.endogenous}
    declared = {*(options.ordered if isinstance(options.ordered, tuple) else ())}
    declared |= outcomes if options.ordered is True else set()
    declared |= {row.lhs for block in blocks for row in block.written if row.op == "|"}
    found = {}
    for block in blocks:
        parts = (x for term in block.roles.observed for x in term.split(":"))
        for name in (each for each in parts if each not in block.roles.latents):
            coded, dtype = dataset.coded(name), dataset.frame[name].dtype
            is_binary = dataset.is_boolean(name) and np.isnan(coded.values).any()
            if name in declared or coded.is_text or is_binary or getattr(dtype, "ordered", False):
                found[name] = coded.categories()
                if not coded.ordered and len(found[name]) > 2:
                    raise DataError(
                        f"'{name}' holds text with no order ({listed(found[name].names)}); make "
                        "it an ordered Categorical, or replace it with dummy codes"
                    )
    if blocks[-1].level == BETWEEN and (names := sorted(outcomes & found.keys())):
        raise FacsemError(
            f"as in lavaan, a model with levels takes no ordered outcomes ({listed(names)}); "
            "facsem.fit does, with ordinal= and clusterid="
        )
    return _with_absent_categories(found, blocks)


def _with_absent_categories(
    found: Mapping[str, Categories], blocks: Sequence[Block]
) -> dict[str, Categories]:
    """Pool the categories of variables with shared thresholds, where one lacks a category."""
    rows = [row for block in blocks for row in block.written if row.op == "|"]
    sharing: dict[object, list[str]] = {}
    for row in (each for each in rows if "label" in each.modifiers):
        for label in filter(None, row.modifiers["label"].values):
            sharing.setdefault(label, []).append(row.lhs)
    short = {row.lhs for row in rows if int(row.rhs[1:]) >= len(found[row.lhs])}
    found = dict(found)
    for names in (each for each in connected(sharing.values()) if short.intersection(each)):
        found |= dict.fromkeys(names, reduce(Categories.joined, (found[x] for x in names)))
    for row in (each for each in rows if int(each.rhs[1:]) >= len(found[each.lhs])):
        count = len(found[row.lhs])
        raise row.at.error(
            f"'{row.lhs}' has {count} categories, so its last threshold is t{count - 1}"
        )
    return found

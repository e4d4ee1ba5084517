"""Comparisons such as `g == 3`, where the model codes the categories of `g` by their positions."""

from collections.abc import Iterator

from facsem.algebra.expressions import Expr, constant, walk
from facsem.data.categories import spell_number
from facsem.errors import listed
from facsem.language.syntax import Operation, names_in, spell
from facsem.model.reading.catalog import Catalog
from facsem.model.structure import Variable

EQUALITIES, INEQUALITIES = ("==", "!="), ("<", "<=", ">", ">=")
TESTS = ("eq", "lt", "le")


def compared_parts(*operands: Expr) -> list[Expr]:
    """Return the operands' subexpressions, but not those inside a nested comparison."""
    return walk(operands, lambda each: each.op in TESTS)


def _coded_by_position(value: Expr, catalog: Catalog) -> Iterator[tuple[Expr, Variable]]:
    """Yield each column in the value that is coded by position, or is a lag of one that is."""
    sources = {lag.column: lag.source for lag in catalog.lags.values()}
    for part in (each for each in compared_parts(value) if each.op == "column"):
        source = part
        while source in sources:
            source = sources[source]
        variable = catalog.known.get(source.key.name) if source.op == "column" else None
        if variable and variable.categories and variable.levels.are_positions:
            yield part, variable


def in_own_codes(node: Operation, values: list[Expr], catalog: Catalog) -> list[Expr]:
    """Return a comparison's two sides, with a category's number replaced by its code."""
    found = [pair for value in values for pair in _coded_by_position(value, catalog)]
    if not found:
        return values
    part, variable = found[0]
    levels = variable.levels
    if [each for each, _ in found] == values and found[1][1].levels == levels:
        return values
    if node.operator in EQUALITIES and part in values:
        other = 1 - values.index(part)
        is_number = values[other].op == "constant" and not any(names_in(node.operands[other]))
        words = [spell(node.operands[other]), spell_number(values[other].key)] if is_number else []
        for k in (each for each in map(levels.find, words) if each is not None):
            return [part, constant(levels.codes[k])]
    if variable.is_nominal:
        way_out = f"use its dummy codes: {listed([*variable.dummy_codes(0)])}"
    else:
        way_out = (
            "recode it as numbers that rise with its order, or declare it NOMINAL and use a dummy "
            f"code such as {variable.name}.{levels.names[-1]}"
        )
    raise node.at.error(
        f"'{variable.name}' has the categories {listed(levels.names)}, so this comparison would "
        f"see only their positions; {way_out}"
    )

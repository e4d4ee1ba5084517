"""SIMPLE: intercepts and slopes of a focal predictor, at chosen values of moderators."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ZERO,
    Expr,
    column,
    constant,
    leaves,
    sqrt,
    statistic,
    substitute,
    total,
    unnamed,
    walk,
)
from facsem.data.categories import spell_number
from facsem.language import syntax
from facsem.language.syntax import Name, Simple, spell
from facsem.model.centring import Centring
from facsem.model.reading.scope import Scope
from facsem.model.reading.terms import term_values
from facsem.model.reported.covariances import sample_variance
from facsem.model.structure import Equation, Model, Quantity, Variable

MOST_COMBINATIONS = 1000
_PERCENTILES = {"quartile": (25, 50, 75), "quantile": (16, 50, 84)}
_FOCAL = column("the focal predictor")

Setting = tuple[str, dict[Expr, Expr]]  # a moderator's value in words, and what it replaces


class ConditionalEffects:
    def __init__(self, model: Model, scope: Scope, centring: Centring) -> None:
        self._scope, self._centring = scope, centring
        outcomes = [each for each in model.submodels if not each.automatic]
        self._equations = [equation for each in outcomes for equation in each.equations]
        self._latents = {variable.column for variable in model.latents}
        self._used = set(walk(term.written for each in self._equations for term in each.terms))

    def rows(self, statement: Simple) -> Iterator[Quantity]:
        choices = [self._settings(moderator) for moderator in statement.moderators]
        replaced = [value for settings in choices for value in settings[0][1]]
        if len(set(replaced)) < len(replaced):
            raise statement.at.error("a moderator is named twice here; keep one")
        if prod(map(len, choices)) > MOST_COMBINATIONS:
            raise statement.at.error(f"this asks for over {MOST_COMBINATIONS:,} effects; use '@'")
        for combination in product(*choices):
            where = ", ".join(text for text, _ in combination)
            values = {key: value for _, each in combination for key, value in each.items()}
            if self._is_predictor(statement.focal):
                yield from self._lines(statement, where, values)
                continue
            value = substitute(self._scope.expression(statement.focal), values)
            if value.by_row:
                raise statement.focal.at.error("list each variable of this expression after '|'")
            yield Quantity("", "simple", f"{spell(statement.focal)} | {where}", unnamed(value))

    def _is_predictor(self, node: syntax.Node) -> bool:
        return isinstance(node, Name) and all(x.by_row for _, x in term_values(node, self._scope))

    def _lines(self, statement: Simple, where: str, values: dict[Expr, Expr]) -> Iterator[Quantity]:
        """Yield each equation's intercept and slope at one setting of the moderators."""
        focals = term_values(statement.focal, self._scope)
        if any(focal in values for _, focal in focals):
            raise statement.at.error("the focal predictor cannot be a moderator too")
        found = False
        for equation in self._equations:
            mean = self._written_mean(equation)
            for i, (name, focal) in enumerate(focals):
                line = _others_at_zero(substitute(mean, {**values, focal: _FOCAL}))
                if _FOCAL not in leaves("column", line):
                    continue
                found, at_zero = True, {_FOCAL: ZERO}
                if i == 0:
                    text = f"intercept for {spell(statement.focal)} | {where}"
                    yield Quantity(equation.name, "simple", text, substitute(line, at_zero))
                slope = substitute(derivative(line, _FOCAL), at_zero)
                yield Quantity(equation.name, "simple", f"{name} | {where}", slope)
        if focals and not found and not any(focal in self._used for _, focal in focals):
            raise statement.focal.at.error(f"'{spell(statement.focal)}' predicts nothing in MODEL")

    def _written_mean(self, equation: Equation) -> Expr:
        """Return the uncentred mean, with each random coefficient replaced by its own mean."""
        random = {term.random for term in equation.terms} & self._latents
        inner = {e.response: self._written_mean(e) for e in self._equations if e.response in random}
        return substitute(total(term.coefficient * term.written for term in equation.terms), inner)

    def _settings(self, moderator: syntax.Term) -> list[Setting]:
        """Return the values at which to hold a moderator: those after `@`, or else the defaults."""
        if not self._is_predictor(moderator.value):
            raise moderator.value.at.error(
                "a moderator is a variable, a dummy code or a definition"
            )
        name, variable = spell(moderator.value), self._scope.variable(moderator.value)
        nominal = variable is not None and variable.is_nominal
        value = variable.value if variable else self._scope.expression(moderator.value)
        if value not in self._used and not (variable and nominal and len(variable.levels) == 1):
            raise moderator.value.at.error(f"'{name}' predicts nothing in MODEL")
        if moderator.modifier and not (nominal or _names_category(variable, moderator.modifier)):
            return [
                (text, {value: at}) for text, at in self._chosen(name, value, moderator.modifier)
            ]
        if variable and variable.categories:
            levels = variable.levels
            codes = list(variable.dummy_codes(0).values()) if nominal else []
            wanted = (
                [levels.find(spell(moderator.modifier))]
                if moderator.modifier
                else range(len(levels))
            )
            if None in wanted:
                raise moderator.value.at.error(f"after '@', give one of the categories of '{name}'")
            return [
                (
                    f"{name} = {levels.names[k]}",
                    self._at_code([value, *codes], value, levels.codes[k]),
                )
                for k in wanted
                if k is not None
            ]
        if value.op == "named" and value.args[0].op == "eq":
            centre = self._centre(value)
            return [(f"{name} = {code}", {value: code - centre}) for code in (0, 1)]
        seen = np.unique(variable.values[~variable.unknown]).tolist() if variable else []
        if len(seen) == 2 and value.op == "column":  # binary, though not declared so
            return [(f"{name} = {spell_number(x)}", {value: x - self._centre(value)}) for x in seen]
        centred = self._centring.apply(value)
        mean = ZERO if value in self._centring.centres else statistic("mean", value.level, centred)
        steps = {"-1 SD": -1, "mean": 0, "+1 SD": 1}
        sd = sqrt(sample_variance(centred, value.level))
        return [(f"{name} = {text}", {value: mean + k * sd}) for text, k in steps.items()]

    def _at_code(self, values: list[Expr], code_column: Expr, code: float) -> dict[Expr, Expr]:
        fixed = {code_column: constant(code)}
        return {v: unnamed(substitute(v, fixed)) - self._centre(v) for v in values}

    def _centre(self, value: Expr) -> Expr:
        """Return what CENTER subtracts from a value. Cluster means are averaged over the rows."""
        centre = self._centring.centres.get(value, ZERO)
        return statistic("mean", value.level, centre) if centre.by_row else centre

    def _chosen(self, name: str, value: Expr, modifier: syntax.Node) -> list[tuple[str, Expr]]:
        if percentiles := _percentiles(modifier):
            centred = self._centring.apply(value)
            return [
                (f"{name} = {p}th percentile", statistic("quantile", value.level, centred, p / 100))
                for p in percentiles
            ]
        return [(f"{name} = {spell(modifier)}", self._scope.labels.expression(modifier))]


def _percentiles(modifier: syntax.Node) -> tuple[int, ...]:
    return _PERCENTILES.get(spell(modifier).lower().removesuffix("s"), ())


def _names_category(variable: Variable | None, modifier: syntax.Node) -> bool:
    """Whether the modifier names a category, as it must if the codes are only positions."""
    levels = variable.categories if variable else None
    return levels is not None and levels.are_positions and not _percentiles(modifier)


def _others_at_zero(line: Expr) -> Expr:
    """Set every predictor but the focal one to 0, except inside sample statistics."""
    zeros = {}
    for each in walk([line], lambda node: not node.by_row):
        if not each.by_row:
            zeros[each] = each
        elif each.op in ("column", "named") and _FOCAL not in leaves("column", each):
            zeros[each] = ZERO
    return unnamed(substitute(line, zeros))

"""Reading the measurement model of `invariance`, and the parameters that `partial` frees."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from facsem.errors import ScriptError, listed, suggestion
from facsem.language.commands import parse
from facsem.language.keywords import Statements, model_commands, override
from facsem.language.syntax import (
    Covariance,
    Loadings,
    ModelStatement,
    Name,
    Node,
    Number,
    Regression,
    Term,
    Thresholds,
    spell,
)
from facsem.translation.lavaan import grammar

_ONLY_MEASUREMENT = (
    "invariance takes only factors with their items, and correlations; add anything else to the "
    "scripts that it returns"
)
# A measurement parameter, by the step that makes it equal, its item, and its factor or threshold.
Parameter = tuple[str, str, str]


@dataclass
class Measurement:
    """A factor model. Items and factors are kept by their names in lower case."""

    factors: dict[str, Name] = field(default_factory=dict)
    items: dict[str, Name] = field(default_factory=dict)
    loadings: list[tuple[str, str]] = field(default_factory=list)  # an item and its factor
    correlated_items: list[tuple[str, str]] = field(default_factory=list)
    orthogonal: list[set[str]] = field(default_factory=list)  # pairs of factors


def _from_lavaan(model: str) -> Iterator[ModelStatement]:
    syntax = grammar.read(model)
    for at in (*syntax.headings.values(), *(each.at for each in syntax.formulas)):
        raise at.error(_ONLY_MEASUREMENT)
    for each in syntax.blocks["", ""].values():
        left, right = Name(each.lhs_at, each.lhs), Name(each.at, each.rhs)
        modifier: Node | None = None
        for given in each.modifiers.values():
            modifier = Number(given.at, 0.0) if given.values == (0,) else Name(given.at, "label")
        if each.op == "=~":
            yield Loadings(each.at, (Term(left),), (Term(right, modifier),))
        elif each.op == "~~":
            yield Covariance(each.at, left, right, modifier)
        else:
            raise each.at.error(_ONLY_MEASUREMENT)


def _statements(model: str) -> list[ModelStatement]:
    if isinstance(model, str) and re.search("= *~", model):
        return [*_from_lavaan(model)]
    commands = model_commands(model)
    for name, at in parse(commands).commands.items():
        if name not in ("model", "latent"):
            raise at.error(
                "invariance takes only a measurement model here; give the rest as keywords, or "
                "edit the scripts that it returns"
            )
    script = parse(commands)
    for at, _ in script.sections:
        raise at.error("every group has the same measurement model; free parameters with partial=")
    return script.model


def _name(node: Node) -> Name:
    if not isinstance(node, Name) or node.level:
        raise node.at.error("a factor or an item is a plain name")
    return node


def _add_loadings(found: Measurement, statement: Loadings) -> None:
    for rule in statement.rule:
        raise rule.at.error(
            "invariance takes confirmatory factors; compare groups on these with facsem.fit, and "
            "its group= and equal="
        )
    for term in (*statement.sources, *statement.targets):
        if term.modifier:
            raise term.modifier.at.error(
                "invariance fixes and labels the loadings itself; take this out"
            )
    for source in (_name(each.value) for each in statement.sources):
        found.factors.setdefault(source.key, source)
        for target in (_name(each.value) for each in statement.targets):
            found.items.setdefault(target.key, target)
            if (target.key, source.key) not in found.loadings:
                found.loadings.append((target.key, source.key))


def _add_covariance(found: Measurement, statement: Covariance) -> None:
    pair, value = {statement.left.key, statement.right.key}, statement.modifier
    is_zero = isinstance(value, Number) and not value.value
    of_factors = pair <= found.factors.keys()
    if not (of_factors or pair <= found.items.keys()):
        raise statement.at.error("'~~' here joins two items of the model, or two of its factors")
    if value and not (is_zero and len(pair) == 2):
        raise value.at.error(
            "invariance sets the variances itself, and a correlation is free or 0; take this out"
        )
    if of_factors and is_zero:
        found.orthogonal.append(pair)
    elif len(pair) == 2 and not (of_factors or is_zero):
        found.correlated_items.append((statement.left.key, statement.right.key))


def read_measurement(model: str) -> Measurement:
    statements, found = _statements(model), Measurement()
    for statement in statements:
        if isinstance(statement, Loadings):
            _add_loadings(found, statement)
        elif not isinstance(statement, Covariance):
            raise statement.at.error(_ONLY_MEASUREMENT)
    if not found.factors:
        raise ScriptError("the model needs a factor with its items, as in 'f -> a b c'")
    for name in (name for key, name in found.items.items() if key in found.factors):
        raise name.at.error("invariance takes no factor of factors; let these correlate instead")
    for statement in (each for each in statements if isinstance(each, Covariance)):
        _add_covariance(found, statement)
    return found


def _named(what: Name | ModelStatement) -> Iterator[tuple[str, Node, str]]:
    """Yield the parameters that a statement names. An empty part stands for any."""
    match what:
        case Name():
            yield "", what, ""
        case Loadings():
            for source in what.sources:
                yield from (("loadings", x.value, spell(source.value)) for x in what.targets)
        case Regression():
            for word in (spell(each.value) for each in what.terms):
                is_constant = word.lower() in ("1", "intercept")
                yield (
                    ("intercepts", what.outcome, "")
                    if is_constant
                    else ("loadings", what.outcome, word)
                )
        case Thresholds():
            yield from (("thresholds", what.variable, spell(x.value)) for x in what.terms)
        case Covariance() if what.left.key == what.right.key:
            yield "residuals", what.left, ""
        case _:
            raise what.at.error("correlations are never made equal here, so take this out")


def read_partial(
    partial: Statements | None, parameters: Sequence[Parameter], aliases: dict[str, str]
) -> set[Parameter]:
    """Return the parameters that `partial` names. `aliases` has each wave's names for things."""
    is_list = isinstance(partial, Iterable) and not isinstance(partial, str | Mapping)
    texts: list[Any] = [] if partial is None else [*partial] if is_list else [partial]
    if not all(isinstance(each, str) for each in texts):
        raise ScriptError("partial takes statements, such as ['x3 ~ 1', 'f -> x2']")
    try:
        entries = parse(override([], {"equal": [x.replace("=~", "->") for x in texts]})).equals
    except ScriptError as fault:
        raise ScriptError(re.sub("equal=|EQUAL", "partial", str(fault))) from None
    if any(each.is_exception for each in entries):
        raise ScriptError("partial lists what is free, and takes no 'except'")
    freed, items = set[Parameter](), list(dict.fromkeys(each[1] for each in parameters))
    for step, node, part in (each for entry in entries for each in _named(entry.what)):
        word = spell(node)
        item, part = (aliases.get(x.lower(), x.lower()) for x in (word, part))
        if item not in items:
            hint = suggestion(word, items) or f"; they are {listed(items, 12)}"
            raise ScriptError(f"partial names '{word}', which is no item of the model{hint}")
        chosen = {x for x in parameters if x == (step, item, part) or (x[1] == item and not step)}
        if not chosen:
            what = f"loading on '{part}'" if step == "loadings" else f"threshold '{part}'"
            raise ScriptError(
                f"partial frees a parameter that the model lacks: '{word}' has no {what}"
            )
        freed |= chosen
    return freed

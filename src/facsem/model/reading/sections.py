"""One group's script: the statements of MODEL, changed by those of `MODEL[group]`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from facsem.data.dataset import Dataset
from facsem.language.syntax import (
    Assignment,
    Covariance,
    Loadings,
    ModelStatement,
    Name,
    Node,
    Operation,
    Regression,
    Script,
    Term,
    Thresholds,
    names_in,
    spell,
)
from facsem.model.reading.membership import Membership, find_group

Place = tuple[str, ...]  # of a parameter or a definition, as a statement spells it


def group_scripts(script: Script, groups: Sequence[Membership], dataset: Dataset) -> list[Script]:
    """Return a script for each group, without the latents and dummy codes that only others have."""
    names = groups[0].names
    own: list[list[ModelStatement]] = [[] for _ in names]
    numbered = [(find_group(each[0], each[0].text, names), each) for each in script.sections]
    for number, (_, statements) in numbered:
        own[number] += statements
    latents = {name.key for name in script.names("latent")}

    def is_variable(modifier: Node) -> bool:
        return any(n.key in latents or dataset.find(n.word) for n in names_in(modifier))

    models = [
        [*_without_codes([*_yielding(script.model, each, is_variable), *each], group.lacks)]
        for group, each in zip(groups, own, strict=True)
    ]
    mentioned = [{x for n in names_in(each) for x in _stems(n.key)} for each in models]
    anywhere = set[str]().union(*mentioned)
    scripts = []
    for number, (model, used) in enumerate(zip(models, mentioned, strict=True)):
        others = [section for k, section in numbered if k != number]
        kept = [m for m in script.lists.get("latent", []) if m.name.key not in anywhere - used]
        simple = [x for x in script.simple if not groups[number].lacks(spell(x.focal))]
        lists = script.lists | {"latent": kept}
        scripts.append(replace(script, model=model, sections=others, lists=lists, simple=simple))
    return scripts


def _without_codes(
    statements: Sequence[ModelStatement], is_empty: Callable[[str], bool]
) -> Iterator[ModelStatement]:
    """Leave out the terms and equations of empty categories, and with them their labels."""

    def is_zero(node: Node) -> bool:
        if isinstance(node, Operation) and node.operator == "*":
            return any(map(is_zero, node.operands))
        return isinstance(node, Name) and is_empty(node.word)

    def kept(terms: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(each for each in terms if not is_zero(each.value))

    for each in statements:
        if isinstance(each, Loadings):
            yield replace(each, sources=kept(each.sources), targets=kept(each.targets))
        elif not isinstance(each, Regression):
            yield each
        elif not is_zero(each.outcome):
            yield replace(each, terms=kept(each.terms), random=each.random and kept(each.random))


def _stems(word: str) -> list[str]:
    """Return a word, and what is left as its suffixes are cut off one by one."""
    return [word, *(word[:k] for k, letter in enumerate(word) if letter == ".")]


def _word(node: Node) -> str:
    return "1" if spell(node).lower() == "intercept" else spell(node).lower()


def _outcome(node: Node) -> str:
    """Spell an outcome without the function that gives its family. `var(y)` stays whole."""
    return _word(node) if _word(node).startswith("var(") else _word(_innermost(node))


def _innermost(node: Node) -> Node:
    inside = [each for each in getattr(node, "operands", ()) if any(names_in(each))]
    return _innermost(inside[0]) if inside else node


def _changed(
    statement: ModelStatement, change: Callable[[Place, Node | None], Node | None]
) -> Iterator[ModelStatement]:
    """Yield the statement with each modifier replaced by what `change` makes of it."""

    def terms(prefix: Place, listed: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(
            replace(t, modifier=change((*prefix, _word(t.value)), t.modifier)) for t in listed
        )

    match statement:
        case Regression():
            outcome = _outcome(statement.outcome)
            random = statement.random and terms(("random", outcome), statement.random)
            yield replace(statement, terms=terms(("~", outcome), statement.terms), random=random)
        case Loadings() if statement.rule:  # it has no modifiers, and its sources go together
            yield statement
        case Loadings():
            for source in statement.sources:
                targets = []
                for target in statement.targets:
                    place = ("~", _outcome(target.value), _word(source.value))
                    modifier = change(place, target.modifier or source.modifier)
                    targets.append(replace(target, modifier=modifier))
                yield replace(statement, sources=(Term(source.value),), targets=tuple(targets))
        case Covariance():
            pair = sorted(map(_word, (statement.left, statement.right)))
            yield replace(statement, modifier=change(("~~", *pair), statement.modifier))
        case Thresholds():
            yield replace(statement, terms=terms(("|", statement.variable.key), statement.terms))
        case Assignment():
            if change(("=", statement.name.key), statement.value):
                yield statement


def _yielding(
    common: Sequence[ModelStatement],
    own: Sequence[ModelStatement],
    is_variable: Callable[[Node], bool],
) -> Iterator[ModelStatement]:
    """Yield the common statements, less the modifiers and definitions that the group restates.

    A variable after `@` is a random slope or an offset, and so a term of its own, which stays.
    """
    restated = set[Place]()

    def note(place: Place, modifier: Node | None) -> None:
        restated.add(place)

    def drop(place: Place, modifier: Node | None) -> Node | None:
        is_term = place[0] == "~" and modifier is not None and is_variable(modifier)
        return modifier if is_term or place not in restated else None

    for statement in own:
        list(_changed(statement, note))
    for statement in common:
        yield from _changed(statement, drop)

"""Random effects: those after a bar, and the default random intercept of a manifest outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from facsem.algebra.expressions import ONE, ZERO, Expr
from facsem.data.cells import folded
from facsem.language import syntax
from facsem.language.syntax import Name, Node, Operation, Script, spell
from facsem.levels import are_crossed, is_above, nests_in
from facsem.model.reading.scope import Scope
from facsem.model.reading.terms import TermList, term_values
from facsem.model.structure import Variable


@dataclass(frozen=True)
class RandomEffect:
    """A random effect that an equation is to have: of which term, and at which level."""

    name: str  # of its term
    value: Expr
    level: int
    variance: Node | None = None


def _without_level(node: Node) -> tuple[Node, Name | None]:
    """Split `a*b[id]` into `a*b` and `id`, since the brackets belong to the whole term."""
    if isinstance(node, Name) and not node.key.endswith(".mean"):
        return replace(node, level=None), node.level
    if isinstance(node, Operation):
        last, level = _without_level(node.operands[-1])
        return replace(node, operands=(*node.operands[:-1], last)), level
    return node, None


def _written(term: syntax.Term, own_level: int, scope: Scope) -> Iterator[RandomEffect]:
    """Yield the random effects that one term after a bar asks for."""
    node, identifier = _without_level(term.value)
    identifier, design = identifier or term.level, scope.catalog.design
    levels = [scope.catalog.level_named(identifier)] if identifier else design.above(own_level)
    if not levels or not is_above(levels[0], own_level):
        way_out = "this outcome has no clusters above it" if design.clusters else "add CLUSTERID"
        raise term.value.at.error(f"a random effect varies between clusters; {way_out}")
    for name, value in term_values(node, scope):
        below = [level for level in levels if value is ONE or not nests_in(level, value.level)]
        if not below:
            raise term.value.at.error(
                f"'{name}' does not vary within these clusters, so its slope cannot vary between "
                f"them; for a variance that depends on it, write '{name}@u' with a latent u"
            )
        yield from (RandomEffect(name, value, level, term.modifier) for level in below)


def random_effects_of(
    terms: TermList, variable: Variable, by_default: bool, scope: Scope
) -> list[RandomEffect]:
    """Return an equation's random effects. `by_default` adds intercepts even with no bar."""
    # A latent in the intercept's place replaces the random intercepts, except for crossed ones.
    replaced = [
        factor.level
        for value, factor in terms.entries
        if value is ONE
        and factor is not None
        and is_above(factor.level, variable.level)
        and scope.catalog.is_latent(factor)
    ]
    found: dict[tuple[Expr, int], RandomEffect] = {}
    for level in scope.catalog.design.above(variable.level) if by_default or terms.bar else ():
        if all(are_crossed(level, each) for each in replaced):
            found[ONE, level] = RandomEffect("intercept", ONE, level)
    for term in terms.bar:
        if term.modifier and spell(term.modifier) == "0" and len(scope.catalog.design.levels) == 1:
            continue  # there is none to remove
        found |= {(each.value, each.level): each for each in _written(term, variable.level, scope)}
    return [
        each
        for each in found.values()
        if each.variance is None or scope.labels.expression(each.variance) is not ZERO
    ]


def effect_names(script: Script, scope: Scope) -> dict[tuple[str, Expr, int], Name]:
    """Return the names that RANDOMEFFECT gives, keyed by outcome, term and level."""
    found = {}
    for name, statement in script.random_effects:
        level = scope.catalog.variable(name).level
        node, _ = _without_level(statement.moderators[0].value)
        found[folded(spell(statement.focal)), term_values(node, scope)[0][1], level] = name
    return found

"""Reading the rule in `f g -> a b c | rule`: a rotation, or a prior for the cross-loadings."""

import math
from collections.abc import Collection, Sequence

from facsem.errors import suggestion
from facsem.language.syntax import Call, Loadings, Name, Node, spell
from facsem.model.loading_rules import Criterion, CrossPrior, FactorSet
from facsem.model.reading.scope import Scope
from facsem.model.structure import Variable

ROTATIONS = ("geomin", "oblimin", "varimax", "target")
_PRIORS = ("normal", "shrinkage")
_EPSILON = 0.01
# With tails this heavy a large cross-loading is left alone, and the small ones are pulled to 0.
_SHRINKAGE_DF, _SHRINKAGE_SCALE = 2.0, 0.05


def _word(node: Node) -> str:
    return node.function.key if isinstance(node, Call) else spell(node).lower()


def _numbers(node: Node, scope: Scope) -> list[float]:
    """Return a rule's arguments, with NaN for any that is no number."""
    values = map(scope.expression, node.operands if isinstance(node, Call) else ())
    return [each.key if each.op == "constant" else math.nan for each in values]


def _positive(node: Node, scope: Scope, default: float, role: str) -> float:
    values = _numbers(node, scope) or [default]
    if len(values) > 1 or not 1e-6 <= values[0] <= 10:
        raise node.at.error(
            f"{_word(node)} takes one number from 1e-6 to 10, its {role}, as in "
            f"'{_word(node)}({default:g})'"
        )
    return values[0]


def read_rule(statement: Loadings, scope: Scope) -> Criterion | CrossPrior:
    first, *rest = statement.rule
    word, known = _word(first), (*ROTATIONS, *_PRIORS)
    if word not in known:
        hint = suggestion(word, known) or f"; choose from {', '.join(known)}"
        raise first.at.error(f"'{word}' is no rotation and no prior of cross-loadings{hint}")
    for each in (x for x in rest if word in _PRIORS or spell(x).lower() != "orthogonal"):
        raise each.at.error("the bar takes one rule, and after a rotation perhaps 'orthogonal'")
    if word == "shrinkage":
        return CrossPrior(_positive(first, scope, _SHRINKAGE_SCALE, "scale"), _SHRINKAGE_DF)
    if word == "normal":
        values = _numbers(first, scope)
        if len(values) != 2 or values[0] != 0 or not 1e-12 <= values[1] <= 100:
            raise first.at.error(
                "this prior has a mean of 0 and a small variance, as in 'normal(0, 0.01)'"
            )
        return CrossPrior(math.sqrt(values[1]))
    if word == "geomin":
        return Criterion(word, bool(rest), _positive(first, scope, _EPSILON, "epsilon"))
    if isinstance(first, Call):
        raise first.at.error(f"{word} takes no argument")
    return Criterion(word, bool(rest) or word == "varimax")


def factors_of_rule(statement: Loadings, scope: Scope) -> list[Variable]:
    """Return the latents on the left of a statement with a rule."""
    for each in (x for x in (*statement.sources, *statement.targets) if x.modifier):
        raise (each.modifier or each.value).at.error(
            "a statement with a rule takes no '@'; label a loading in a statement of its own"
        )
    found: dict[str, Variable] = {}
    for source in (each.value for each in statement.sources):
        factor = scope.variable(source) if isinstance(source, Name) else None
        if factor is None or not factor.is_latent:
            raise source.at.error(f"'{spell(source)}' is no latent; declare it under LATENT")
        if factor.name in found or any(factor.level != each.level for each in found.values()):
            raise source.at.error("list each factor once, and only factors of one level")
        found[factor.name] = factor
    return list(found.values())


def factor_set(
    statement: Loadings,
    criterion: Criterion,
    factors: Sequence[Variable],
    items: Sequence[str],
    written: Collection[object],
) -> FactorSet:
    """Return the exploratory factors. `written` has the (item, column) of each plain `->`."""
    count, size = len(factors), len(items)
    if size <= count:
        raise statement.at.error(f"{count} exploratory factors need more than {size} items")
    if criterion.name == "target":
        zeros = tuple(tuple((x, f.column) not in written for f in factors) for x in items)
        for factor, column in zip(factors, zip(*zeros, strict=True), strict=True):
            if all(column) or sum(column) < count - 1:
                raise statement.at.error(
                    f"a target needs the items expected on '{factor.name}', as in '{factor.name} "
                    f"-> {' '.join(items[:2])};', and {count - 1} or more that are not"
                )
        criterion = criterion._replace(zeros=zeros)
    return FactorSet(tuple(each.column for each in factors), tuple(items), criterion, statement.at)

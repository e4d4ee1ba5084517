"""What follows the `@` of a `~~` statement: a correlation, or within `cov()` a covariance."""

from collections import Counter
from dataclasses import dataclass, replace

from facsem.algebra.expressions import Expr
from facsem.language.syntax import Assignment, Call, Covariance, Node, Script, names_in


@dataclass(frozen=True)
class Pair:
    """A residual correlation between two variables, named by `~~` or implied."""

    left: str
    right: str
    correlation: Expr
    label: str = ""  # of the correlation
    # If the script sets the covariance, the correlation is computed from it.
    covariance: Expr | None = None
    covariance_label: str = ""


def covariance_operand(modifier: Node | None) -> Node | None:
    """Return the `x` of `cov(x)`, or None for any other modifier."""
    if not (isinstance(modifier, Call) and modifier.function.key == "cov"):
        return None
    if len(modifier.operands) != 1:
        raise modifier.at.error("cov() takes one number or label, as in 'a ~~ b@cov(0.3)'")
    return modifier.operands[0]


def without_cov(modifier: Node | None) -> Node | None:
    return covariance_operand(modifier) or modifier


def unrestricted_labels(script: Script) -> set[str]:
    """Return the labels that occur once, and on which no other parameter and no prior depends.

    Derived quantities and tests may use them, since those leave the posterior as it is.
    """
    if any(isinstance(each.what, Covariance) for each in script.equals):
        return set()
    assigned = {s.name.key: s.value for s in script.parameters if isinstance(s, Assignment)}
    others = [s for s in script.parameters if not isinstance(s, Assignment)]
    binding = replace(script, parameters=[*others], simple=[], wald_tests=[])
    waiting, uses = [*names_in([binding, *script.lists.values()])], Counter[str]()
    defined = set(assigned)
    while waiting:
        uses[key := waiting.pop().key] += 1
        waiting += [each for each in names_in(assigned.pop(key, None)) for _ in range(2)]
    return {key for key, count in uses.items() if count == 1} - defined

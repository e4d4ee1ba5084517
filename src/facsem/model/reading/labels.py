"""What the names in PARAMETERS stand for: labels, free parameters and computed ones."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

from facsem.algebra.expressions import (
    Expr,
    leaves,
)
from facsem.arrays import Vector
from facsem.errors import suggestion
from facsem.language.syntax import (
    Assignment,
    Call,
    Constraint,
    Covariance,
    Loadings,
    Name,
    Node,
    PriorStatement,
    Regression,
    Script,
    Thresholds,
    names_in,
    outcomes_of,
)
from facsem.model.families.registry import shape_operand
from facsem.model.reading.catalog import Catalog
from facsem.model.reading.covariances import without_cov
from facsem.model.reading.equalities import solve_equalities
from facsem.model.reading.translation import Translator

VARIANCE_SUFFIXES = ("totalvar", "coefvar", "residvar")
DEEPEST_DEFINITION = 60


class Assignments:
    """Names defined by `name = expression`, in any order. A circular definition is refused."""

    def __init__(self, statements: list[Assignment], translator: Translator) -> None:
        self.statements: dict[str, Assignment] = {}
        for statement in statements:
            if self.statements.setdefault(statement.name.key, statement) is not statement:
                raise statement.name.at.error(f"'{statement.name.word}' is defined twice; keep one")
        self._translator = translator
        self._open: list[str] = []
        self.values: dict[str, Expr] = {}

    def value(self, name: Name) -> Expr:
        if name.key in self._open:
            circle = " -> ".join([*self._open[self._open.index(name.key) :], name.key])
            raise name.at.error(f"'{name.word}' is defined in terms of itself: {circle}")
        if len(self._open) > DEEPEST_DEFINITION:
            raise name.at.error(
                f"these definitions nest too deeply, over {DEEPEST_DEFINITION} levels; put each "
                "after those it uses"
            )
        if name.key not in self.values:
            self._open.append(name.key)
            self.values[name.key] = self._translator.expression(self.statements[name.key].value)
            self._open.pop()
        return self.values[name.key]


def _modifiers(script: Script) -> Iterator[tuple[Node | None, bool]]:
    """Yield what follows each `@`, and whether a variable is allowed there."""
    for statement in script.model:
        for outcome in outcomes_of(statement):
            yield shape_operand(outcome), False
        if isinstance(statement, Regression | Thresholds):
            yield from ((t.modifier, isinstance(statement, Regression)) for t in statement.terms)
            yield from ((t.modifier, False) for t in getattr(statement, "random", None) or ())
        elif isinstance(statement, Loadings):
            yield from ((t.modifier, True) for t in (*statement.sources, *statement.targets))
        elif isinstance(statement, Covariance):
            yield without_cov(statement.modifier), False


class Labels(Translator):
    """The scope of PARAMETERS in one group: labels, free parameters, and what follows from them.

    A plain name means the group's own. If it has none, the name means the one that others have.
    """

    def __init__(self, script: Script, catalog: Catalog, groups: list["Labels"]) -> None:
        """`groups` is to hold the labels of every group, and these are added to it."""
        self._script, self._catalog, self._groups = script, catalog, groups
        groups.append(self)
        defined = {each.name.key for each in script.model if isinstance(each, Assignment)}
        self.in_model: dict[str, Name] = {}
        for modifier, multiplies in _modifiers(script):
            if isinstance(modifier, Name) and modifier.key not in defined:
                stem = re.sub(r"(\.(latent|mean|lag[0-9]*))+$", "", modifier.word)
                if not (multiplies and catalog.has(stem)) and self._owner(modifier) is self:
                    self.in_model.setdefault(modifier.key, modifier)
        # Gives `v.residvar` and its like. What it can give grows as the model is built.
        self.variance_part: Callable[[Name, str], Expr] | None = None
        self._aliases: dict[str, Expr] = {}
        self.solved: Mapping[Expr, Expr] = {}  # the parameters that equalities determine

    def constraints(self, *operators: str) -> list[tuple[Constraint, Expr]]:
        """Return the constraints with these operators, each with its larger side less the other."""
        found = []
        for each in self._script.parameters:
            if isinstance(each, Constraint) and each.operator in operators:
                if (names := [*names_in(each)]) and not any(map(self.concerns, names)):
                    continue
                difference = self.expression(each.left) - self.expression(each.right)
                found.append((each, -difference if "<" in each.operator else difference))
        return found

    def restricted(self) -> list[set[Expr]]:
        """Return the parameters that have priors, those that are no slopes, and bounded ones."""
        statements = self._script.parameters
        with_priors = [x for s in statements if isinstance(s, PriorStatement) for x in s.names]
        spreads = [modifier for modifier, is_slope in _modifiers(self._script) if not is_slope]
        bounded = [s for s in statements if isinstance(s, Constraint) and s.operator != "=="]
        return [
            {self.name(x) for x in names_in(each) if self.concerns(x) and self._is_parameter(x.key)}
            for each in (with_priors, spreads, bounded)
        ]

    def stand_for(self, label: Name, value: Expr) -> None:
        """Make a label the name of an expression, so that it is no parameter."""
        self._aliases[label.key] = value

    def _is_parameter(self, key: str) -> bool:
        return self._owns(key) and key not in self.assigned.statements

    def _owner(self, name: Name) -> "Labels | None":
        """Return the labels of the group in the name's brackets, or else these."""
        membership = self._catalog.membership
        if not (name.level and membership.name):
            return self
        number = membership.find(name.level.at, name.level.word)
        return self._groups[number] if number < len(self._groups) else None

    def concerns(self, name: Name) -> bool:
        """Whether a statement of PARAMETERS about this name holds in this group."""
        if name.level:
            return self._owner(name) is self
        return name.key in self.in_model or all(name.key not in x.in_model for x in self._groups)

    @cached_property
    def assigned(self) -> Assignments:
        statements = [x for x in self._script.parameters if isinstance(x, Assignment)]
        return Assignments([each for each in statements if self.concerns(each.name)], self)

    @cached_property
    def free(self) -> dict[str, Name]:
        """The names that have a prior, and label nothing."""
        return {
            name.key: name
            for statement in self._script.parameters
            if isinstance(statement, PriorStatement)
            for name in statement.names
            if self.concerns(name) and not (self._is_set(name.key) or self._catalog.has(name.word))
        }

    def _is_set(self, key: str) -> bool:
        return key in self.in_model or key in self.assigned.statements

    def _owns(self, key: str) -> bool:
        return self._is_set(key) or key in self.free

    def has(self, key: str) -> bool:
        return any(each._owns(key) for each in self._groups)

    @cached_property
    def by_parameter(self) -> dict[Expr, Name]:
        """The label of each of the group's parameters that has one."""
        names = (*self.in_model.values(), *self.free.values())
        return {self._catalog.parameter(name.word): name for name in names}

    @property
    def words(self) -> list[str]:
        given = [statement.name for statement in self.assigned.statements.values()]
        return [name.word for name in (*self.in_model.values(), *self.free.values(), *given)]

    def _own(self, name: Name) -> Expr:
        if name.key in self.assigned.statements:
            return self.assigned.value(name)
        if name.key in self._aliases:
            return self._aliases[name.key]
        value = self._catalog.parameter((self.in_model.get(name.key) or self.free[name.key]).word)
        return self.solved.get(value, value)

    def _of_others(self, name: Name, owners: Sequence["Labels"]) -> Expr:
        values = {each._own(name) for each in owners if each._owns(name.key)}
        if not values:
            raise name.at.error(f"this group has no label '{name.word}'")
        if len(values) > 1:
            example = next(x for x in owners if x._owns(name.key))._catalog.membership.name
            raise name.at.error(
                f"'{name.word}' is not in this group, and differs among the others; say which is "
                f"meant, as in '{name.word}[\"{example}\"]'"
            )
        if leaves("column", *values):
            raise name.at.error(
                f"'{name.word}' depends on its group's rows, so it cannot be used in another; "
                "compute it from labels alone"
            )
        return values.pop()

    def name(self, name: Name) -> Expr:
        if (owner := self._owner(name)) is self and self._owns(name.key):
            return self._own(name)
        if self.has(name.key):
            return self._of_others(name, [owner] if name.level and owner else self._groups)
        stem, _, suffix = name.word.rpartition(".")
        if suffix.lower() in VARIANCE_SUFFIXES and self.variance_part:
            return self.variance_part(Name(name.at, stem), suffix.lower())
        if suffix.lower() in VARIANCE_SUFFIXES:
            raise name.at.error(f"'{name.word}' cannot stand in an equality; label the variance")
        if self._catalog.has(name.word):
            raise name.at.error(
                f"'{name.word}' is a variable, not a label; label its coefficient in MODEL with a "
                f"name that no column has, as in '{name.word}@slope'"
            )
        hint = suggestion(name.word, self.words) or "; label a term in MODEL, as in 'x@b1'"
        raise name.at.error(f"unknown label '{name.word}'{hint}")

    def observed(self, node: Node) -> Vector:
        if not isinstance(node, Name):
            raise node.at.error("in PARAMETERS, a statistic takes the name of one variable")
        return self._catalog.dataset.coded(self._catalog.column_name(node)).values

    def missingness(self, node: Call) -> Expr:
        raise node.at.error(f"{node.function.key}() belongs in TRANSFORM")


def solve_constraints(groups: Sequence[Labels]) -> None:
    """Solve all groups' equalities, if possible for coefficients, which have no bounds to break."""
    if not (equalities := [each for labels in groups for each in labels.constraints("==")]):
        return
    by_group = [labels.restricted() for labels in groups]
    given, *others = (set[Expr]().union(*each) for each in zip(*by_group, strict=True))
    solved = solve_equalities(equalities, given, lambda x: sum(x in each for each in others))
    for labels in groups:
        labels.solved = solved
        labels.assigned.values.clear()

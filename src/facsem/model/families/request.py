"""What a script says about one variable's distribution, as a family reads it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, column
from facsem.arrays import Vector
from facsem.data.design import Design
from facsem.errors import ScriptError
from facsem.language.syntax import CENSORED, Call, Declaration, Name, Node
from facsem.model.equations import Scale, Variable

ARGUMENT = column("the argument")  # the input of a transformation, or of its inverse


@dataclass(frozen=True)
class Request:
    variable: Variable
    wrapper: Node | None  # the left side of `~`, if it is more than the variable's name
    declarations: tuple[Declaration, ...]  # its entries under a family's command
    states_thresholds: bool  # whether a statement such as `y | t1@0` names them
    design: Design  # which can name the rows in an error
    warn: Callable[[str], None]
    # Gives a function of the variable and its inverse, both in ARGUMENT, or raises a ScriptError.
    transformation: Callable[[Node], tuple[Expr, Expr]]

    @property
    def command(self) -> str:
        """The command that gives its family, if any. CENSORED leaves that open."""
        return next((x.command for x in self.declarations if x.command != CENSORED), "")

    @property
    def needs_thresholds(self) -> bool:
        """Whether it is ordinal, and one intercept cannot stand for its thresholds."""
        variable = self.variable
        return variable.is_ordinal and (len(variable.levels) > 2 or self.states_thresholds)

    @property
    def function(self) -> str:
        """The name of the outermost function on the left side, in lower case, if there is one."""
        return self.wrapper.function.key if isinstance(self.wrapper, Call) else ""

    @property
    def operands(self) -> tuple[Node, ...]:
        return tuple(self.wrapper.operands) if isinstance(self.wrapper, Call) else ()

    @property
    def wraps_name(self) -> bool:
        """Whether the function's first argument is the bare variable, as in `logit(y)`."""
        return bool(self.operands) and isinstance(self.operands[0], Name)

    @property
    def seen(self) -> Vector:
        """The variable's observed values."""
        return np.asarray(self.variable.values[~self.variable.unknown])

    def error(self, text: str) -> ScriptError:
        """Return an error that points at the function, or else at the declaration."""
        return (self.wrapper or self.declarations[0].name).at.error(text)

    def require_plain(self, scales: Sequence[Scale], asked: str) -> None:
        """Refuse a variable of another scale, and a function beside a command."""
        name = self.variable.name
        if self.variable.scale not in scales:
            kinds = " or ".join(scales)
            article = "an" if kinds[0] in "aeiou" else "a"
            way_out = f"; declare it {kinds.upper()}" * self.variable.is_continuous
            raise self.error(
                f"{asked} takes {article} {kinds} variable, and '{name}' is not one{way_out}"
            )
        if self.wrapper and self.command:
            raise self.error(f"'{name}' is {asked}, so it takes no function; remove one of them")

    def require_continuous(self) -> None:
        if not self.variable.is_continuous:
            raise self.error(
                f"'{self.variable.name}' is not a continuous column, so it cannot be transformed"
            )

    def needs_categories(self) -> ScriptError:
        """Return the error for a link around a variable that is not declared categorical."""
        return self.error(f"declare '{self.variable.name}' ORDINAL or NOMINAL to use this link")

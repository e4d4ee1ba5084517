"""What a script says about one variable's distribution, as a family reads it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, column
from facsem.arrays import Vector
from facsem.data.design import Design
from facsem.errors import ScriptError
from facsem.language.syntax import Call, Declaration, Name, Node
from facsem.model.equations import Variable

ARGUMENT = column("the argument")  # the input of a transformation, or of its inverse


@dataclass(frozen=True)
class Request:
    variable: Variable
    wrapper: Node | None  # the left side of `~`, if it is more than the variable's name
    declarations: tuple[Declaration, ...]  # its entries under a family's command
    design: Design  # which can name the rows in an error
    # Gives an expression of the data in each row, with NaN where it is missing.
    observed: Callable[[Node], Vector]
    # Gives a function of the variable and its inverse, both in ARGUMENT, or raises a ScriptError.
    transformation: Callable[[Node], tuple[Expr, Expr]]

    @property
    def command(self) -> str:
        return self.declarations[0].command if self.declarations else ""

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

    def require_continuous(self) -> None:
        if not self.variable.is_continuous:
            raise self.error(
                f"'{self.variable.name}' is not a continuous column, so it cannot be transformed"
            )

    def needs_categories(self) -> ScriptError:
        """Return the error for a link around a variable that is not declared categorical."""
        return self.error(f"declare '{self.variable.name}' ORDINAL or NOMINAL to use this link")
